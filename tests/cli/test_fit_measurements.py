"""`rbfpde fit` on stations, stereo vectors and spurious ones, and its uncertainties."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest

from rbfpde.cli import main

FAULTS = Path(__file__).parents[1] / "faults"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, *options):
        assert main(["fit", str(table), "--json", "-o", "a.vtu", "--grid", "30x30", *options]) == 0
        mesh = meshio.read("a.vtu")
        near = mesh.point_data["extrapolated"] == 0
        data = {name: values[near] for name, values in mesh.point_data.items()}
        return json.loads(capsys.readouterr().out), mesh.points[near, :2], data

    return run


def save(header, *columns):
    np.savetxt("data.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return "data.csv"


@pytest.mark.parametrize(
    "words", [["rigid-plate.txt"], ["rigid-plate-unnamed.txt", "--geographic"]]
)
def test_a_rigid_plate_has_no_strain(run, words):
    summary, _, data = run(FAULTS / words[0], *words[1:])
    assert summary["weighted"]
    assert np.abs(data["strain"]).max() < 0.01 * np.abs(data["curl"] / 2).min()


def test_unnamed_degrees_get_a_hint(run, capsys):
    table = FAULTS / "rigid-plate-unnamed.txt"
    assert main(["fit", str(table)]) == 2
    assert "may be degrees: --geographic" in capsys.readouterr().err
    columns = "--coordinates", "0,1", "--values", "2,3"
    assert "--geographic" in run(table, *columns)[0]["warnings"][0]
    assert not run(table, *columns, "--no-geographic")[0]["warnings"]


def test_strain_across_the_date_line_has_the_terms_of_the_sphere(run):
    """Uniform east and north components strain by −tan(latitude) / R times (v, u/2)."""
    places = np.random.default_rng(0).uniform((170, 55), (190, 68), (500, 2))
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    table = save("lon,lat,ve,vn", places, np.tile([30, 20], (500, 1)))
    _, nodes, data = run(table, "--order", "4", "--rho", "1", "--smoothing", "0")
    sine = np.sin(np.radians(nodes[:, 1]))
    bend = np.tan(np.arcsin(sine)) * np.sqrt(1 - 0.00669438 * sine**2) / 6378.137
    exact = np.outer(bend, [-20, 0, 0, 15, 0, 0])
    assert np.abs(data["strain"] - exact).max() < 0.01 * np.abs(exact).max()
    assert data["curl"] == pytest.approx(30 * bend, rel=0.01)


def test_three_components_over_a_plane(run):
    summary, nodes, data = run(FAULTS / "stereo.csv", "--plot", "a.png")
    x, y = nodes.T
    assert (summary["values"], summary["warnings"]) == (["u", "v", "w"], [])
    assert data["u"] == pytest.approx(np.column_stack([y / 100, -x / 100, 1 + x / 500]), abs=1e-9)


def test_strain_comes_with_its_uncertainty(run):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 2, (500, 2))
    values = np.sin(2 * points) + 0.02 * rng.normal(size=points.shape)
    values[::50] += 3
    table = save("x,y,u,v,T", points, values, rng.random(500))
    summary, nodes, data = run(table, "--robust", "--rho", "1", "--plot", "a.png")
    assert (summary["spurious_lines"], summary["unused"]) == ([*range(2, 502, 50)], ["T"])
    misses = np.abs(data["strain"][:, :2] - 2 * np.cos(2 * nodes))
    assert 0.9 < np.mean(misses < 2 * data["strain_std"][:, :2]) < 0.99
    assert 0.9 < np.mean(np.abs(data["curl"]) < 2 * data["curl_std"]) < 0.995
    assert "curl_std" not in run(table, "--robust", "--no-std")[2]
