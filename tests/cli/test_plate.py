import json

import meshio
import numpy as np
import pytest
from problems import ROOT

from rbfpde.cli import main

MIRROR = (ROOT / "examples" / "mirror.toml").read_text()


def run(capsys, case, *options):
    status = main(["plate", str(case), *map(str, options)])
    return status, *capsys.readouterr()


def test_the_mirror(capsys, tmp_path):
    files = ["-o", tmp_path / "a.vtu", "--plot", tmp_path / "a.png"]
    status, out, errors = run(capsys, ROOT / "examples" / "mirror.toml", "--json", *files)
    summary, load, rigidity = json.loads(out), 2.23e-6 * 9.81 * 20, 63e3 * 20**3 / (12 * 0.9375)
    assert (status, errors) == (0, "")
    assert summary["deflection"]["rms"] == pytest.approx(
        6.264e-3 * load * 200**4 / rigidity, rel=1e-3
    )
    assert [s["force"] for s in summary["supports"]] == pytest.approx(
        [-load * np.pi * 200**2 / 3] * 3
    )
    data = meshio.vtu.read(tmp_path / "a.vtu").point_data
    assert data["stress"] == pytest.approx(6 / 20**2 * data["moments"])
    assert np.isfinite(data["deflection"]).all()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_wafer(capsys, tmp_path):
    status, out, errors = run(capsys, ROOT / "examples" / "wafer.toml", "-o", tmp_path / "a.vtu")
    assert (status, errors, "61 kept" in out) == (0, "", True)
    mesh = meshio.vtu.read(tmp_path / "a.vtu")
    assert mesh.point_data["film_stress"] == pytest.approx(200 + 0.2 * mesh.points[:, 0], rel=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MIRROR.replace("supports =", "suports ="), 'did you mean "supports"'),
        (MIRROR.replace('"free"', '"unknown"'), "needs an edge"),
        (MIRROR + "[measurements]\nfile = 'a.csv'", "either"),
        (MIRROR + "[[forces]]\nat = [300, 0]\nvalue = 1", "outside the disk"),
        (
            MIRROR.split("[loads]")[0] + f"[measurements]\nfile = '{ROOT}/examples/wafer_bow.csv'",
            "mixes the units",
        ),
    ],
)
def test_bad_cases(capsys, tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text)
    status, out, errors = run(capsys, tmp_path / "case.toml")
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert message in errors
