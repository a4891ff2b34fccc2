"""Principal stresses, energies and resultants; and assemblies in files of every kind."""

import pickle

import meshio
import numpy as np
import pytest
from problems import ELL, ROOT, SQUARE, blocks, cook, rollers

import rbfpde as rp
from rbfpde.cli import main

SHEET = rp.Elasticity(1e3, 0.25, "stress")


@pytest.mark.parametrize("basis", ["spline", "stencil", "blended"])
def test_the_measures_of_a_uniform_stress(basis):
    stress = np.array([[1.0, 4], [4, -5]])
    loads = [
        rp.Traction(s * stress[k], a + e)
        for k, a in enumerate("xy")
        for s, e in ((-1, "min"), (1, "max"))
    ]
    solution, point = rp.solve(SHEET, SQUARE, loads, basis), [0.3, 0.6]
    assert solution.principal_stresses(point) == pytest.approx([3, 0, -7], abs=1e-6)
    directions = np.array([[2, 1, 0], [0, 0, 5**0.5], [-1, 2, 0]]) / 5**0.5
    assert solution.principal_directions(point) == pytest.approx(directions, abs=1e-6)
    energy = (9 + 49 + 2 * 0.25 * 21) / 2e3
    assert solution.strain_energy() == pytest.approx(energy, rel=1e-6)
    expected = {
        "tresca": 10,
        "max_principal": 3,
        "min_principal": -7,
        "strain_energy_density": energy,
    }
    for name, value in expected.items():
        assert solution.peak(name).value == pytest.approx(value, rel=1e-5)
    assert solution.tresca([point, [5, 5]]) == pytest.approx([10, np.nan], nan_ok=True)
    force, moment = solution.resultant("xmax", about=(0, 0))
    assert [*force, moment] == pytest.approx([1, 4, 3.5], rel=1e-6)


def test_the_largest_principal_stress_peaks_in_tension():
    law = rp.Elasticity(1e3, 0.3, "strain")
    loads = [
        rp.Pressure(10, ["xmin", "xmax", "ymin", "ymax"]),
        rp.Force(0, "xmin", -2),
        rp.Force(0, "xmax", 2),
    ]
    peak = rp.solve(law, SQUARE, loads).peak("max_principal")
    assert (peak.value, peak.point[1]) == pytest.approx((2, 0), abs=1e-4)


@pytest.mark.parametrize("basis", ["spline", "blended"])
def test_the_energy_is_half_the_work_of_the_loads_despite_singular_corners(basis):
    solution = rp.solve(*cook(), basis)
    along, weights = np.polynomial.legendre.leggauss(12)
    work = weights @ solution(np.column_stack([48 + 0 * along, 52 + 8 * along]))[:, 1] / 2
    assert solution.strain_energy() == pytest.approx(work / 2, rel=3e-4)
    assert solution.reaction_moment("left") == pytest.approx(-48, rel=2e-4)


def test_what_a_law_does_not_have():
    heat = rp.solve(rp.Poisson(1), SQUARE, rp.Dirichlet(0, "xmin"))
    assert heat.resultant("xmin") == (pytest.approx(-1), None)
    for read in (heat.strain_energy, heat.reaction_moment, lambda: heat.tresca([0, 0])):
        with pytest.raises(rp.InputError, match="Poisson has no"):
            read()


@pytest.mark.filterwarnings("ignore:.*on no area")
def test_an_assembly_is_saved_pickled_and_exported(tmp_path):
    domain, tie = blocks(2), rp.Tie("a", "b")
    walls = [rp.Dirichlet(20, "left"), rp.Dirichlet(90, "right"), tie]
    heat = rp.solve(rp.Poisson(0, {"one": 1, "two": [[2, 1], [1, 3]]}), domain, walls, tol=1e-2)
    law = rp.Elasticity.orthotropic(
        {"one": (9, 2), "two": (3, 4)}, 0.2, 1, "stress", [[0.6, 0.8], [-0.8, 0.6]],
        expansion=(1e-3, 2e-3), temperature=heat, reference_temperature=20,
    )  # fmt: skip
    conditions = [
        rp.Spring((5, 1), "left"),
        tie,
        rp.Force((0, 0.1), "right", 0.2),
        rp.Force((0.1, 0), (3, 0.5)),
    ]
    solution = rp.solve(law, domain, conditions, tol=1e-2)
    rp.save(solution, tmp_path / "a.npz")
    points = [[1, 0.3], [3.5, 0.8]]
    for copy in (rp.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(solution))):
        assert np.array_equal(copy.stress(points), solution.stress(points))
        assert copy.resultant("a").force == pytest.approx([0.1, 0.1], rel=1e-6)
        assert copy.conditions[2].moment == 0.2
    rp.export(solution, None, tmp_path / "a.vtu")
    result = meshio.read(tmp_path / "a.vtu")
    inner = np.abs(result.points[:, 0] - 1) < 0.6
    places, data = result.points[inner, :2], {k: v[inner] for k, v in result.point_data.items()}
    assert data["temperature"] == pytest.approx(heat(places))
    apart = data["max_principal"] - data["mid_principal"] > 1e-2 * data["tresca"].max()
    directions = solution.principal_directions(places[apart])[:, 0]
    assert apart.any()
    assert data["max_principal_direction"][apart] == pytest.approx(directions, abs=1e-6)


def test_an_axisymmetric_deck_has_ring_elements(tmp_path):
    solution = rp.solve(rp.Elasticity(1, 0.3, "axisymmetric"), ELL, [rollers(2)[1], rp.Pressure(1)])
    rp.export(solution, None, tmp_path / "a.inp")
    assert "TYPE=CAX3" in (tmp_path / "a.inp").read_text()


def test_a_solution_of_version_1_has_energy_but_no_resultants():
    solution = rp.load(ROOT / "tests/formats/saved/format1/elasticity.npz")
    assert solution.strain_energy() > 0
    with pytest.raises(rp.InputError, match="saved in version 1"):
        solution.resultant(None)


CASE = """
[domain]
type = "box"
lower = [1, 0]
upper = [2, 1]
[equation]
type = "orthotropic"
young = [100, 100, "50 + 50"]
poisson = [0, 0, 0]
shear = [50, 50, 50]
axes = [["cos(y)", "sin(y)"], ["-sin(y)", "cos(y)"]]
plane = "axisymmetric"
expansion = 0.01
reference_temperature = 20
[heat]
conductivity = [[2, 0], [0, 1]]
[[heat.conditions]]
type = "robin"
coefficient = 1
value = 23
[[conditions]]
type = "spring"
on = "ymin"
stiffness = [0, 4]
[[conditions]]
type = "force"
on = "ymax"
value = [0, "6 * pi"]
[[probes]]
name = "top"
point = [1.5, 1]
quantity = "displacement_y"
[[probes]]
name = "middle"
point = [1.5, 0.5]
quantity = "max_principal"
"""


def test_one_case_file_solves_heat_and_then_stress(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(CASE)
    assert main(["solve", str(tmp_path / "a.toml")]) == 0
    printed = capsys.readouterr().out
    assert f"displacement_y = {2 / 4 + 2 / 100 + 0.03:g}\n" in printed
    assert "max_principal = 2\n" in printed
    assert "-18.8496" in printed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("expansion = 0.01", "", "must be one with an expansion"),
        ("[0, 1]]\n[[heat", "[0]]\n[[heat", "rows have one length"),
        ('type = "robin"', 'type = "robn"', "[[heat.conditions]] 1: unknown type"),
        ('on = "ymax"', 'on = [2, "ymax"]', "a point or a list of points"),
        ('on = "ymax"', "on = [2, 1]\nmoment = 1", "single point"),
        ('type = "force"', 'type = "tie"', "unknown key"),
    ],
)
def test_bad_case_files(old, new, message, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(CASE.replace(old, new))
    assert main(["solve", str(tmp_path / "a.toml")]) == 2
    assert message in capsys.readouterr().err
