import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import problems
import pytest
import sympy as sp
from problems import SMOOTH, SQUARE, function, relative, spread, x, y

import rbfpde as rp
from rbfpde.operators import div, grad, laplacian

POINTS = np.random.default_rng(0).random((3000, 2))


def plate(**options):
    exact, _, force = problems.continuum(SMOOTH, problems.div(SMOOTH))  # λ = 1 in the plane
    equation = rp.Elasticity(8 / 3, 1 / 3, "stress", force)
    return rp.solve(equation, SQUARE, [rp.Dirichlet(exact)], **options)


@pytest.fixture(scope="module")
def solution():
    return plate(tol=1e-9)


def test_derivatives_are_those_of_the_exact_solution(solution):
    third = function([sp.diff(u, x, x, y) for u in SMOOTH])
    inner = 0.1 + 0.8 * POINTS
    assert relative(solution.derivative(inner, (2, 1)), third(inner)) < 1e-6
    assert relative(solution.div(POINTS), function(problems.div(SMOOTH))(POINTS)) < 1e-7
    navier = -laplacian - 2 * grad @ div
    assert relative(navier(solution, inner), solution.equation.force(inner)) < 1e-7


def test_plane_stress_has_none_across_the_plane(solution):
    (xx, xy), (_, yy) = solution.stress(POINTS).T
    assert not solution.stress(POINTS, full=True)[:, 2].any()
    assert relative(solution.pressure(POINTS), -(xx + yy) / 3) < 1e-14
    assert (
        relative(solution.von_mises(POINTS), np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)) < 1e-14
    )


def test_points_outside_give_nan(solution):
    points = [[[0.5, 0.5], [1.1, 0.5]], [[1 + 1e-4, 0.5], [-1e9, 1e9]]]
    expected = [[False, True], [False, True]]
    assert np.isnan(solution(points)).all(axis=-1).tolist() == expected
    assert np.isnan(solution.von_mises(points)).tolist() == expected
    assert solution.stress(np.zeros((0, 2))).shape == (0, 2, 2)


def test_it_is_deterministic_immutable_and_safe_in_threads(solution):
    np.testing.assert_array_equal(plate(tol=1e-9)(POINTS), solution(POINTS))
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(solution.stress, [POINTS] * 8):
            np.testing.assert_array_equal(values, solution.stress(POINTS))
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.report = None


def test_it_pickles_although_its_loads_are_closures(solution):
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy.stress(POINTS), solution.stress(POINTS))
    np.testing.assert_array_equal(copy.reaction("xmin"), solution.reaction("xmin"))
    with pytest.raises(rp.InputError, match="was not stored"):
        copy.equation.force(POINTS)


def test_the_plain_space_has_limited_smoothness():
    with pytest.raises(rp.InputError, match="up to order 5"):
        plate(spacing=0.1, order=4, enrich=False).derivative(POINTS, (6, 0))


def test_meaningless_numbers_come_with_a_warning():
    cavity = rp.solve(*problems.cavity())
    with pytest.warns(rp.AccuracyWarning, match=r"corner \(1, 1\)"):
        cavity.pressure([1, 1])
    with pytest.warns(rp.AccuracyWarning, match="infinite reaction"):
        cavity.reaction("ymax")
    assert np.isfinite(cavity.pressure(spread(cavity))).all()
    assert np.isfinite(cavity.reaction("ymin")).all()


def test_quantities_that_the_equation_lacks(solution):
    with pytest.raises(rp.InputError, match="no flux"):
        solution.flux(POINTS)
    with pytest.raises(rp.InputError, match="no boundary named"):
        solution.reaction("left")
    with pytest.raises(rp.InputError, match="no stress"):
        rp.solve(rp.Poisson(0), SQUARE, rp.Dirichlet(1)).stress(POINTS)


def test_it_prints_only_when_asked(capfd):
    plate()
    assert capfd.readouterr() == ("", "")
    plate(progress=True)
    assert "refining" in capfd.readouterr().err
