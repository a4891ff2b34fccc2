import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from problems import ROOT

import rbfpde as rp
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


MESHED = """
[plate]
mesh = "square.msh"
thickness = 1
young = 10.92
poisson = 0.3
edge = "simply-supported"
"""


def summary_of(text, capsys, *options):
    Path("case.toml").write_text(text)
    assert main(["plate", "case.toml", "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_mesh_with_loads_and_with_modes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    square = rp.Domain.polygon([(0, 0), (1, 0), (1, 1), (0, 1)])
    rp.export(rp.Plate.on(square, 1, 1, 0.3).deflect(1), None, "square.msh")
    loaded = summary_of(MESHED + "[loads]\npressure = 1", capsys, "-o", "a.vtu", "--plot", "a.png")
    assert loaded["deflection"]["max"] == pytest.approx(0.00406235, rel=1e-3)
    modes = summary_of(MESHED + "[modes]\ndensity = 1", capsys, "-o", "a.pvd", "--plot", "b.png")
    assert modes["frequencies"][:2] == pytest.approx([np.pi, 2.5 * np.pi], rel=1e-5)
    assert len(list(Path("a_frames").iterdir())) == 6


@pytest.mark.parametrize("layout", ['values = "all"', 'by = "lot"\nvalues = "z"'])
def test_a_file_of_several_wafers(layout, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sites = np.random.default_rng(0).uniform(-0.7, 0.7, (30, 2))
    bows = [k * (sites**2).sum(axis=1) + sites[:, 0] for k in (1, 2)]
    header, rows = "x,y,a,b", np.column_stack([sites, *bows])
    if "by" in layout:
        header, rows = "x,y,z,lot", np.vstack([np.c_[sites, bows[k], [k] * 30] for k in (0, 1)])
    np.savetxt("wafers.csv", rows, delimiter=",", header=header, comments="")
    text = '[plate]\nradius = 1\nthickness = 1\nyoung = 3\npoisson = 0\nedge = "unknown"\n'
    text += f'[film]\nthickness = 1\n[measurements]\nfile = "wafers.csv"\n{layout}'
    plates = summary_of(text, capsys, "--plot", "bow.png")["plates"]
    assert [own["film_stress"]["mean"] for own in plates] == pytest.approx([1, 2])
    assert plates[1]["tilt"] == pytest.approx([1, 0], abs=1e-9)
    assert all(Path(f"bow-{own['name']}.png").exists() for own in plates)
