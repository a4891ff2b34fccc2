"""How the blended basis goes from level to level, and its iterative solver for solids."""

import numpy as np
import pytest
import skfem
from problems import relative, spread

import rbfpde as rp
from rbfpde.bases.blended import iterating, layout, solving

HELD = rp.Dirichlet(0, "left")


def block(cells, size=(2, 1, 1)):
    axes = [np.linspace(0, length, count + 1) for length, count in zip(size, cells, strict=True)]
    return rp.Domain.from_mesh(skfem.MeshTet.init_tensor(*axes).with_defaults())


@pytest.fixture
def iterations(monkeypatch):
    """Small systems are solved as large ones are. It lists each iteration's start and result."""
    runs = []

    def recorded(system, start, *others):
        dofs, square = iterating.iterated(system, start, *others)
        runs.append((system, start, dofs))
        return dofs, square

    def force():
        monkeypatch.setattr(solving, "iterated", recorded)
        monkeypatch.setattr(solving, "_SMALL", 0)
        monkeypatch.setattr(solving, "STEP_COST", 1e-3)
        monkeypatch.setattr(layout, "_CACHED", 0)
        return runs

    return force


@pytest.mark.parametrize("aggregates", [False, True])
@pytest.mark.parametrize("equation", [rp.Elasticity(1, 0.3, force=(0, 0, -1)), rp.Poisson(1)])
def test_iteration_agrees_with_factorisation(equation, aggregates, iterations, monkeypatch):
    problem, options = (equation, block((8, 4, 4)), HELD), {"spacing": 0.5, "degree": 2}
    factorised = rp.solve(*problem, basis="blended", **options)
    runs = iterations()
    monkeypatch.setattr(iterating, "_COARSE_STEPS", 0 if aggregates else np.inf)
    iterated = rp.solve(*problem, basis="blended", **options)
    points = spread(factorised)
    assert len(runs) == 2
    assert relative(iterated(points), factorised(points)) < 1e-4
    assert iterated.reaction("left") == pytest.approx(factorised.reaction("left"), abs=1e-8)


def test_each_iteration_starts_close_to_its_answer(iterations):
    runs = iterations()
    solution = rp.solve(rp.Elasticity(1, 0.3, force=(0, 0, -1)), block((4, 2, 2)), HELD, tol=3e-3)
    assert solution.report.converged
    assert len({system.layout for system, _, _ in runs}) > 1
    for system, start, dofs in runs[1:]:
        assert (dofs - start) @ (system.blocks @ (dofs - start)) < 0.1 * system.energy(dofs)


def levels(caplog):
    return sum("degree up to" in record.message for record in caplog.records)


def test_a_fine_mesh_needs_one_level(caplog):
    caplog.set_level("DEBUG", "rbfpde")
    problem = rp.Poisson(1), block((8, 4, 4)), HELD
    solution = rp.solve(*problem, basis="blended")
    assert levels(caplog) == 1
    assert solution((2, 0.3, 0.4)) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_limp_fin_on_a_loaded_block_is_right(dim):
    """Its load does next to none of the work, and yet its tip moves the most."""
    axes = [np.r_[np.linspace(0, 1, 7), 1.5, 2, 2.5, 3], np.r_[0, 0.02, np.linspace(0.2, 1, 6)]]
    kind = skfem.MeshTri if dim == 2 else skfem.MeshTet
    mesh = kind.init_tensor(*axes, *[np.linspace(0, 0.3, 3)] * (dim - 2))
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda p: (p[0] > 1) & (p[1] > 0.02)))
    sides = {"left": lambda p: p[0] == 0, "top": lambda p: p[1] == 1, "tip": lambda p: p[0] == 3}
    domain = rp.Domain.from_mesh(mesh.with_boundaries(sides))
    down = -np.eye(dim)[1]
    equation = rp.Elasticity(1, 0.0, "stress" if dim == 2 else None)
    tip, stress = (3, 0.01, 0.15)[:dim], 1e-4
    body, light = rp.Traction(down, "top"), rp.Traction(stress * down, "tip")
    both = rp.solve(equation, domain, [HELD, body, light])
    apart = [rp.solve(equation, domain, [HELD, load])(tip)[1] for load in (body, light)]
    assert apart[1] == pytest.approx(-4 * stress * 2**3 / 0.02**2, rel=0.05)
    assert both(tip)[1] == pytest.approx(sum(apart), rel=5 * both.report.tol)


def test_a_load_that_fades_out_at_a_corner_is_not_singular():
    beam = rp.Domain.box((0, -1), (6, 1))

    def shear(points):
        return np.c_[0 * points[:, 0], 1 - points[:, 1] ** 2]

    conditions = [rp.Dirichlet(0, "xmin"), rp.Traction(shear, "xmax")]
    solution = rp.solve(rp.Elasticity(1, 0.3, "stress"), beam, conditions, basis="blended")
    assert {point[0] for point in np.round(solution.report.singular_points, 9)} == {0}
