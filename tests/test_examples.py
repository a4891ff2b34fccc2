"""The example scripts, and the Python in the README and the docs."""

import re
import runpy
import shutil

import numpy as np
import pytest
from problems import ROOT


def run(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def test_cook_membrane():
    assert run("cook_membrane.py")["deflection"] == pytest.approx(23.9677, abs=1e-4)


def test_locking():
    errors = run("locking.py")["errors"]
    assert errors[0.499999, "matched"] < 3 * errors[0.3, "matched"] < 1e-2
    assert errors[0.499999, 1] > 10 * errors[0.499999, "matched"]


def test_multigrid():
    example = run("multigrid.py")
    assert example["error"] < 1e-4
    assert len(example["residuals"]) < 60


def test_curl_curl():
    assert run("curl_curl.py")["error"] < 1e-6


def test_gradient_field():
    errors = run("gradient_field.py")["errors"]
    assert [errors[rho] for rho in (1e-8, 1, 1e8)] == pytest.approx([0.06, 0.12, 0.51], abs=0.01)
    assert errors["auto"] < 1.01 * errors[1e-8]


def test_landau_jet():
    example = run("landau_jet.py")
    point, steps = np.array([3, 1, 2]), 1e-5 * np.eye(3)
    gradient = example["jet"](point + steps) - example["jet"](point - steps)
    assert abs(np.trace(gradient)) < 1e-8 * np.abs(gradient).max()
    assert example["errors"][100] < 0.9 * example["errors"][1]
    assert 0 < example["divergences"][np.inf] < 1e-7
    assert example["divergences"][1] > 1e-2


def test_unknown_inlet():
    example = run("unknown_inlet.py")
    assert example["errors"]["with the equation"] < 0.5 * example["errors"]["data alone"]
    assert example["drops"][0] == pytest.approx(example["drops"][1], rel=0.02)


def test_problems_a_and_b(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    slopes = run("problems_a_and_b.py")["slopes"]
    assert abs(slopes["normal"]) < 1e-5 * abs(slopes["laplacian"])


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_submodel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("submodel.py")["difference"] < 0.01


def test_piv_vortex():
    example = run("piv_vortex.py")
    assert example["spin"] == pytest.approx(2, abs=3 * example["doubt"])
    assert example["drop"] == pytest.approx(0.5, rel=0.02)


def test_plate_with_hole():
    example = run("plate_with_hole.py")
    assert example["whole"] == pytest.approx(0.00126532, rel=1e-5)
    assert example["shape"].report.converged


def test_b_splines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("b_splines.py")
    assert (tmp_path / "b-splines.png").read_bytes().startswith(b"\x89PNG")


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    for folder in ("meshes", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(compile(code, str(page), "exec"), {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == promised
