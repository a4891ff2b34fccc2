import meshio
import numpy as np
import problems
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import COOK, COOK_NAMES, ROOT, relative
from scipy.stats import ortho_group

import rbfpde as rp
from rbfpde.operators import identity, laplacian

INSIDE = np.array([(48, 52), (24, 40), (10, 30), (48, 60)])
TOL = 1e-5


@pytest.fixture(scope="module")
def cook():
    return rp.solve(*problems.cook(), tol=1e-7)(INSIDE)


@settings(max_examples=12)
@given(st.integers(0, 999), st.floats(-6, 6), st.floats(-9, 12), st.sampled_from([0, 1e6]))
def test_cook_in_any_position_and_units(cook, seed, length, stress, diameters):
    turn, length, stress = ortho_group.rvs(2, random_state=seed), 10**length, 10**stress

    def placed(points):
        return (points @ turn + 77 * diameters) * length

    domain = rp.Domain.polygon(np.roll(placed(COOK), seed, axis=0), np.roll(COOK_NAMES, seed))
    equation, _, conditions = problems.cook(young=stress, traction=stress / 16 * turn[1])
    solution = rp.solve(equation, domain, conditions[::-1], tol=TOL)
    assert relative(solution(placed(INSIDE)) @ turn.T / length, cook) < TOL
    assert relative(solution.reaction("left") / (stress * length), -turn[1]) < 10 * TOL


@pytest.mark.parametrize(("length", "stress", "offset"), [(1, 1e6, 0), (1e3, 1, 0), (1, 1, 4.3e6)])
def test_le1_in_any_position_and_units(length, stress, offset):
    mesh = meshio.gmsh.read(ROOT / "meshes/le1.msh")
    mesh.points = mesh.points[:, :2] * length + offset
    problem = problems.le1(rp.Domain.from_mesh(mesh), 210e3 * stress, -10 * stress)
    solution, points = rp.solve(*problem, tol=1e-6), np.array([[2, 0], [0, 1], [2, 2]])
    plain = rp.solve(*problems.le1(rp.Domain.from_mesh(ROOT / "meshes/le1.msh")), tol=1e-8)
    assert relative(solution(points * length + offset) / length, plain(points)) < 1e-6
    peak = solution.stress(points[0] * length + offset)[1, 1]
    assert peak / stress == pytest.approx(92.6582, rel=1e-5)


@pytest.mark.parametrize(("length", "offset"), [(1e-6, 0), (1e3, 1.5e9)])
def test_varying_data_in_any_position_and_units(length, offset):
    def solutions(length, offset):
        def local(p):
            return (p - offset) / length

        domain = rp.Domain.disk(length, (offset, offset))
        heated = rp.Poisson(lambda p: np.cos(3 * local(p)[:, 0]) / length**2)
        screened = rp.Equation(
            -laplacian + (lambda p: (2 + local(p)[:, 1]) / length**2) * identity, length**-2
        )
        graded = rp.Poisson(length**-2, lambda p: 2 + np.sin(local(p)[:, 0]))
        part = rp.Dirichlet(0, lambda p: local(p)[:, 1] < 0.3)
        points = offset + length * np.array([[0, 0], [0.5, 0.7]])
        cases = ((heated, part), (screened, rp.Dirichlet(0)), (graded, rp.Dirichlet(0)))
        return np.array([rp.solve(e, domain, c, tol=TOL)(points) for e, c in cases])

    assert relative(solutions(length, offset), solutions(1, 0)) < TOL
