"""`solve` with the B-spline basis."""

import pickle

import numpy as np
import pytest
import sympy as sp
from problems import (
    SMOOTH,
    SQUARE,
    checked_error,
    continuum,
    cook,
    div,
    function,
    nearly_incompressible,
    relative,
    spread,
    x,
    y,
    z,
)

import rbfpde as rp
from rbfpde.operators import identity, laplacian

WAVE = sp.sin(3 * x) * sp.exp(y)
DISK = rp.Domain.disk(1)
POISSON = rp.Poisson(function(8 * WAVE)), DISK, rp.Dirichlet(function(WAVE))


def plain(problem, **options):
    return rp.solve(*problem, basis="bspline", enrich=False, **options)


def test_the_plain_space_converges_and_does_not_lock():
    errors = []
    for poisson in (0.3, 0.4999):
        problem, exact, _ = nearly_incompressible(poisson)
        solution = plain(problem, tol=1e-5)
        assert solution.report.basis == "bspline"
        errors.append(checked_error(solution, exact))
    assert errors[1] < 3 * errors[0]
    assert max(errors) < 1e-5
    assert checked_error(plain(POISSON, tol=1e-5), function(WAVE)) < 1e-5


@pytest.mark.parametrize("poisson", [None, 0.3, 0.4999])
def test_the_slope_at_order_four(poisson):
    problem, exact = nearly_incompressible(poisson)[:2] if poisson else (POISSON, function(WAVE))
    coarse, fine = (checked_error(plain(problem, spacing=h, order=4), exact) for h in (0.2, 0.1))
    assert np.log2(coarse / fine) > 5.5


@pytest.mark.parametrize("enrich", [False, True])
def test_three_dimensions(enrich):
    u = [sp.sin(y + z), sp.cos(x * z), sp.exp(x / 2) * y]
    exact, _, force = continuum(u, div(u))
    problem = rp.Elasticity(2.5, 0.25, force=force), rp.Domain.ball(1), rp.Dirichlet(exact)
    assert checked_error(rp.solve(*problem, basis="bspline", enrich=enrich), exact) < 1e-3


@pytest.mark.parametrize("ripple", [0, 0.5])
def test_cook_under_its_own_weight(ripple):
    weight = function([0, -1 - ripple * sp.sin(x / 5) * sp.cos(y / 7)])
    problem = rp.Elasticity(1e3, 1 / 3, "stress", weight), cook()[1], rp.Dirichlet(0, "left")
    solution, expected = rp.solve(*problem, basis="bspline"), rp.solve(*problem, tol=1e-6)
    points = spread(expected)
    assert relative(solution(points), expected(points)) < 1e-4
    assert solution.reaction() == pytest.approx(expected.reaction(), rel=1e-5, abs=1e-2)
    assert (pickle.loads(pickle.dumps(solution))(points) == solution(points)).all()


def test_stokes_flow_and_its_pressure():
    problem, exact, stress = nearly_incompressible(0.5)
    solution = rp.solve(*problem, basis="bspline", tol=1e-7)
    assert checked_error(solution, exact) < 1e-7
    assert relative(solution.stress(points := spread(solution)), stress(points)) < 1e-5


def test_a_load_too_fine_for_a_dense_matrix():
    bump = sp.exp(-30 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    u = [bump * sp.sin(200 * x + 70 * y) + x * y / 10, bump * sp.cos(180 * y - 60 * x)]
    exact, _, force = continuum(u, div(u))
    problem = rp.Elasticity(2.5, 0.25, "strain", force), SQUARE, rp.Dirichlet(exact)
    solution = rp.solve(*problem, basis="bspline", tol=1e-5)
    assert checked_error(solution, exact) < 1e-5
    assert solution.report.unknowns > 100_000


def test_loads_that_have_no_values_outside():
    def inside_only(points):
        return np.where((points**2).sum(axis=1) < 1.001, function(8 * WAVE)(points), np.nan)

    solution = rp.solve(rp.Poisson(inside_only), *POISSON[1:], basis="bspline", tol=1e-5)
    assert checked_error(solution, function(WAVE)) < 1e-5
    pole = 1 / (x * x + y * y)
    problem = (
        rp.Poisson(function(-4 * pole**2)),
        rp.Domain.annulus(0.3, 1),
        rp.Dirichlet(function(pole)),
    )
    assert checked_error(rp.solve(*problem, basis="bspline", tol=1e-6), function(pole)) < 1e-6


def test_a_general_equation():
    rhs = function([u - u.diff(x, 2) - u.diff(y, 2) for u in SMOOTH])
    problem = rp.Equation(identity - laplacian, rhs), SQUARE, rp.Dirichlet(function(SMOOTH))
    assert checked_error(rp.solve(*problem, basis="bspline"), function(SMOOTH)) < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 1e-6}, "GB of memory"),
        ({"order": 2}, "order must be from 3"),
        ({"ratio": 1}, "need basis"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(*POISSON, basis="bspline", **options)
