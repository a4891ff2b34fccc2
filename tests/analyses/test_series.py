"""Modes and histories in files, pictures and case files."""

import json
import pickle

import numpy as np
import pytest
from PIL import Image
from problems import ROOT, imported

import rbfpde as rp
from rbfpde import plot
from rbfpde.cli import main

STRIP = rp.Domain.box([0, 0], [2, 1])
POINTS = np.random.default_rng(0).random((9, 2))
RAMP = """
[domain]
type = "disk"
radius = 1
[equation]
type = "poisson"
source = "6*t"
capacity = 3
[analysis]
type = "evolve"
times = { end = 2, count = 4 }
initial = 5
[[probes]]
name = "A"
point = [0.5, 0]
quantity = "u"
"""


@pytest.fixture(scope="module", params=["modes", "waves", "heat"])
def series(request):
    law, clamp = rp.Elasticity(1, 0.3, "stress", density=1), rp.Dirichlet(0, "xmin")
    if request.param == "modes":
        return rp.modes(law, STRIP, clamp, 3, tol=1e-2)
    if request.param == "heat":
        return rp.evolve(rp.Poisson(1), STRIP, clamp, [0.5, 1, 1.5], tol=1e-2)
    pull = rp.Traction(lambda p, t: (t**2, 0), "xmax")
    return rp.evolve(law, STRIP, [clamp, pull], [0.5, 1, 1.5], tol=0.1)


def test_saved_and_pickled(series, tmp_path):
    rp.save(series, tmp_path / "a.npz")
    derived = "stress_xy" if series[0].value_shape else "flux"
    for copy in (rp.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(series))):
        assert (type(copy), copy.report) == (type(series), series.report)
        assert np.array_equal(copy.probe(POINTS, derived), series.probe(POINTS, derived))
        for name in ("eigenvalues", "effective_masses", "times"):
            assert np.array_equal(getattr(copy, name, 0), getattr(series, name, 0))
        if isinstance(series, rp.History) and derived != "flux":
            assert np.array_equal(copy.velocities[1](POINTS), series.velocities[1](POINTS))


def test_a_stored_history_and_modes_still_open():
    modes = rp.load(ROOT / "tests/formats/saved/series/modes.npz")
    assert modes.eigenvalues == pytest.approx(np.pi**2 * np.array([2, 5]), rel=0.01)
    assert modes[0]([0.5, 0.5]) == pytest.approx(2, rel=0.01)
    fall = rp.load(ROOT / "tests/formats/saved/series/history.npz")
    assert fall.probe([0.5, 0.5], "displacement_y") == pytest.approx(-(fall.times**2) / 2)
    assert fall.velocities[1]([0.5, 0.5]) == pytest.approx([0, -2], abs=1e-8)


def test_a_pvd_series(series, tmp_path):
    from xml.etree.ElementTree import parse

    import meshio

    rp.export(series, None, tmp_path / "a b.pvd", "result")
    frames = parse(tmp_path / "a b.pvd").findall("Collection/DataSet")
    times = [float(frame.get("timestep")) for frame in frames]
    assert times == list(getattr(series, "times", [1, 2, 3]))
    last = meshio.read(tmp_path / frames[-1].get("file"))
    inside = (last.points[:, 0] > 0.1) & (last.points[:, 0] < 1.9)
    found = last.point_data["result"][inside]
    assert (found if found.ndim == 1 else found[:, :2]) == pytest.approx(
        series[-1](last.points[inside, :2])
    )
    with pytest.raises(rp.InputError, match=r"must end in \.pvd or \.xdmf"):
        rp.export(series, None, tmp_path / "a.vtu")


def test_vtk_plays_an_xdmf_series(series, tmp_path):
    reader = imported("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    to_numpy = imported("vtkmodules.util.numpy_support").vtk_to_numpy
    rp.export(series, None, tmp_path / "a.xdmf", "result")
    reader.SetFileName(str(tmp_path / "a.xdmf"))
    reader.UpdateInformation()
    reader.UpdateTimeStep(getattr(series, "times", [1, 2, 3])[1])
    grid = reader.GetOutputDataObject(0)
    points, values = (
        to_numpy(a) for a in (grid.GetPoints().GetData(), grid.GetPointData().GetArray("result"))
    )
    expected = series[1](points[:, :2]).reshape(len(points), -1)
    assert values.reshape(len(points), -1)[:, 0] == pytest.approx(expected[:, 0], abs=1e-6)


def test_pictures(series, tmp_path):
    titles = [ax.get_title() for ax in plot.sheet(series).axes[:3]]
    assert titles[1].startswith("t = 1" if isinstance(series, rp.History) else "mode 2: frequency")
    if isinstance(series, rp.History):
        plot.save(series, tmp_path / "a.gif")
        with Image.open(tmp_path / "a.gif") as image:
            assert image.n_frames == 3
        line = plot.curve(series, [1, 0.5], ax=plot.sheet(series).add_subplot()).lines[0]
        assert line.get_ydata() == pytest.approx(series.probe([1, 0.5]).reshape(3, -1)[:, 0])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *options):
        (tmp_path / "case.toml").write_text(text.replace("../meshes", (ROOT / "meshes").as_posix()))
        return main(["solve", "case.toml", *options]), *capsys.readouterr()

    return run


def test_a_case_in_time(run, tmp_path):
    status, out, _ = run(RAMP, "--json", "-o", "a.pvd", "--plot", "a.png")
    summary = json.loads(out)
    assert (status, summary["times"]) == (0, [0, 0.5, 1, 1.5, 2])
    assert summary["probes"][0]["values"]["u"] == pytest.approx([5, 5.25, 6, 7.25, 9], rel=1e-5)
    assert len(list((tmp_path / "a_frames").iterdir())) == 5
    assert "u = 9, between 5 and 9" in run(RAMP)[1]


def test_the_examples(run):
    status, out, _ = run((ROOT / "examples/bracket_modes.toml").read_text())
    assert status == 0
    assert "mode 6" in out
    assert run((ROOT / "examples/plume.toml").read_text())[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"evolve"\ntimes = { end = 2, count = 4 }\ninitial = 5', '"modes"', "source uses t"),
        ("capacity = 3", 'capacity = "1 + t"', "capacity uses t"),
        ("initial = 5", 'initial = "t"', "initial uses t"),
        ("count = 4", "count = 1000000000", "count must be from 1 to"),
        ("{ end = 2, count = 4 }", "[2, 1]", "times must rise"),
        ('"evolve"', '"evolv"', 'did you mean "evolve"'),
    ],
)
def test_bad_cases(run, old, new, message):
    status, _, error = run(RAMP.replace(old, new))
    assert status == 2
    assert message in error


def test_the_stored_modes_of_a_plate_still_open():
    """A clamped disk of unit radius, rigidity and mass per area has ω = 10.2158."""
    modes = rp.load(ROOT / "tests/formats/saved/series/plate_modes.npz")
    assert modes.eigenvalues[0] == pytest.approx(10.2158**2, rel=1e-4)
    assert modes[0]([1, 0]) == pytest.approx(0, abs=1e-6)
