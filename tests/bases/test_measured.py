"""Measured data in a solve, and a chosen div/rot ratio."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
from problems import (
    SMOOTH,
    SQUARE,
    checked_error,
    continuum,
    cook,
    curl,
    div,
    function,
    nearly_incompressible,
    relative,
    x,
    y,
    z,
)

import rbfpde as rp
from rbfpde.operators import identity, laplacian, strain

RNG = np.random.default_rng(0)
POINTS, NOISE = RNG.random((50, 2)), RNG.normal(size=(50, 2))
EXACT, STRESS, FORCE = continuum(SMOOTH, div(SMOOTH))
SOLID = rp.Elasticity(2.5, 0.25, "strain", FORCE)
DATA = rp.Measured(POINTS, EXACT(POINTS))
NOISY = rp.Measured(POINTS, EXACT(POINTS) + 0.01 * NOISE, sigma=0.01)
WALLS = rp.Dirichlet(0, ["ymin", "ymax"])


def poiseuille(points):
    return np.column_stack([4 * points[:, 1] * (1 - points[:, 1]), 0 * points[:, 0]])


def test_data_stand_in_for_the_whole_boundary():
    solution = rp.solve(SOLID, SQUARE, [DATA])
    assert checked_error(solution, EXACT) < 2e-3
    assert relative(solution(POINTS), DATA.values) < 1e-7
    assert relative(solution.stress(POINTS), STRESS(POINTS)) < 5e-3
    assert (pickle.loads(pickle.dumps(solution))(POINTS) == solution(POINTS)).all()


def test_an_unnamed_boundary_is_unknown_and_the_pressure_is_recovered():
    flow = rp.solve(rp.Stokes(2.0), SQUARE, [WALLS, rp.Measured(POINTS, poiseuille(POINTS))])
    assert checked_error(flow, poiseuille) < 1e-10
    assert flow.pressure([[0, 0.3], [1, 0.6]]) == pytest.approx([8, -8])
    assert flow.reaction("xmin") == pytest.approx([8, 0], abs=1e-6)


def test_a_named_boundary_is_free_in_its_other_direction():
    stretch = function([x, -y / 3])
    conditions = [
        rp.Dirichlet(0, "ymin", "normal"),
        rp.Measured(POINTS, stretch(POINTS) + 0.01 * NOISE, 0.01),
    ]
    solution = rp.solve(rp.Elasticity(2.5, 0.25, "strain"), SQUARE, conditions)
    assert abs(solution.stress([0.4, 0])[0, 1]) < 1e-4
    assert checked_error(solution, stretch) < 0.05


def test_noise_is_filtered_and_counted_in_the_estimate():
    solution = rp.solve(SOLID, SQUARE, [NOISY])
    assert np.std(solution(POINTS) - EXACT(POINTS)) < 0.008
    assert 0.2 < checked_error(solution, EXACT) / solution.report.error_estimate < 4
    with pytest.warns(rp.AccuracyWarning, match="data leave that much open"):
        assert not rp.solve(SOLID, SQUARE, [NOISY], tol=1e-4).report.converged


def test_an_optimistic_sigma_is_noticed_and_does_no_harm():
    with pytest.warns(rp.AccuracyWarning, match=r"by (9|10|11)\S* times their sigma"):
        solution = rp.solve(SOLID, SQUARE, [rp.Measured(POINTS, NOISY.values, 0.001)])
    assert checked_error(solution, EXACT) < 0.06


def test_noise_without_a_sigma_warns():
    data = rp.Measured(POINTS, poiseuille(POINTS) + 0.03 * NOISE)
    with pytest.warns(rp.AccuracyWarning, match="sigma"):
        rp.solve(rp.Stokes(1.0), SQUARE, [WALLS, data])


@pytest.mark.parametrize("conditions", [[DATA], [NOISY], [rp.Dirichlet(EXACT)]])
def test_a_ratio_is_met_and_falls_with_rho(conditions):
    solutions = [rp.solve(SOLID, SQUARE, conditions, ratio=ratio) for ratio in (1.5, 0.6, 0.3)]
    assert [s.report.ratio for s in solutions] == pytest.approx([1.5, 0.6, 0.3], rel=1e-4)
    assert solutions[0].report.rho < solutions[1].report.rho < solutions[2].report.rho
    for solution in solutions:
        checked_error(solution, EXACT)


def test_the_ratio_is_that_of_the_spline_when_the_equation_adds_nothing():
    # Off the domain a spline's extension decides its seminorms, so dense data fix them both.
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 15)] * 2), axis=-1).reshape(-1, 2)
    solution = rp.solve(SOLID, SQUARE, [rp.Measured(grid, EXACT(grid))], rho=2, order=4)
    spline = rp.VectorSpline(grid, EXACT(grid), order=4, rho=2)
    assert solution.report.ratio == pytest.approx(spline.ratio, rel=0.03)


def test_a_ratio_out_of_reach_gives_the_range():
    problem = rp.DivCurl(function(div(SMOOTH)), function(curl(SMOOTH))), SQUARE
    conditions = [rp.Dirichlet(EXACT, component="normal")]
    with pytest.raises(rp.InputError, match="out of reach") as caught:
        rp.solve(*problem, conditions, ratio=1e-3)
    low, high = map(float, re.search(r"from (\S+) to (\S+)", str(caught.value)).groups())
    for ratio in (1.05 * low, 0.95 * high):
        solution = rp.solve(*problem, conditions, ratio=ratio, tol=1e-3)
        assert solution.report.ratio == pytest.approx(ratio, rel=1e-3)
        assert checked_error(solution, EXACT) < 1e-2


@pytest.mark.parametrize("sigma", [None, 0.01])
def test_the_limits_are_exact(sigma):
    potential = sp.exp(x) * sp.sin(2 * y)
    for rho, u in (
        (0, [potential.diff(x), potential.diff(y)]),
        (np.inf, [potential.diff(y), -potential.diff(x)]),
    ):
        exact = function(u)
        equation = rp.Equation(identity - laplacian, lambda p, exact=exact: 4 * exact(p))
        data = rp.Measured(POINTS, exact(POINTS) + (sigma or 0) * NOISE, sigma)
        solution = rp.solve(equation, SQUARE, [data], rho=rho)
        vanishing = solution.div(POINTS) if rho else solution.curl(POINTS)
        assert np.abs(vanishing).max() < 1e-10 * np.abs(solution.gradient(POINTS)).max()
        assert checked_error(solution, exact) < 0.02


@pytest.mark.parametrize("poisson", [0.4999, 0.5])
def test_nothing_locks(poisson):
    (equation, disk, conditions), exact, _ = nearly_incompressible(poisson)
    data = rp.Measured(POINTS - 0.5, exact(POINTS - 0.5))
    assert checked_error(rp.solve(equation, disk, [*conditions, data]), exact) < 1e-3


def test_a_scalar_and_a_solid_problem():
    harmonic = function(sp.exp(x) * sp.sin(y))
    conditions = [rp.Dirichlet(harmonic, "xmin"), rp.Measured(POINTS, harmonic(POINTS))]
    assert checked_error(rp.solve(rp.Poisson(0), SQUARE, conditions), harmonic) < 1e-4
    exact, _, force = continuum([sp.sin(y + z), sp.cos(x * z), sp.exp(x / 2) * y], x * y)
    points = np.random.default_rng(1).random((60, 3))
    cube = rp.Domain.box((0, 0, 0), (1, 1, 1))
    flow = rp.solve(rp.Stokes(1.0, force), cube, [rp.Measured(points, exact(points))])
    assert checked_error(flow, exact) < 5e-3


def test_units_and_origin_change_nothing():
    def solved(length, offset, speed):
        box = rp.Domain.box([offset] * 2, [offset + length] * 2)
        values = (poiseuille(POINTS) + 0.02 * NOISE) * speed
        data = rp.Measured(offset + length * POINTS, values, 0.02 * speed)
        return rp.solve(rp.Stokes(speed**-2), box, [WALLS, data])(offset + length * POINTS) / speed

    assert relative(solved(1e-3, 100, 1e-6), solved(1, 0, 1)) < 1e-3


def test_a_corner_is_not_passed_over():
    with pytest.warns(rp.AccuracyWarning, match="corner"):
        rp.solve(*cook(), ratio=1)


@pytest.mark.parametrize(
    ("equation", "conditions", "options", "message"),
    [
        (SOLID, [rp.Measured(POINTS[:4], NOISE[:4])], {}, "undetermined"),
        (SOLID, [rp.Measured(POINTS + 0.1, NOISE)], {}, "lie outside the box"),
        (SOLID, [rp.Measured(POINTS, NOISE[:, 0])], {}, "has 1 values at each point"),
        (SOLID, [DATA, rp.Measured(POINTS[:1], NOISE[:1])], {}, "rows 0 and 50 .* sigma"),
        (SOLID, [DATA], {"ratio": 1, "rho": 2}, "only one"),
        (SOLID, [DATA], {"order": 3}, "order must be from 4"),
        (SOLID, [DATA], {"spacing": 1e-4}, "GB of memory"),
        (rp.Stokes(1.0), [DATA], {"ratio": 0.5}, "only the ratio 0"),
        (rp.Poisson(1), [rp.Dirichlet(0)], {"ratio": 0.5}, "scalar"),
    ],
)
def test_refusals(equation, conditions, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(equation, SQUARE, conditions, **options)


def many(field, domain, count, sigma):
    rng = np.random.default_rng(3)
    points = rng.uniform(*domain.bounds, (count, domain.dim))
    values = field(points := points[domain.contains(points)])
    return rp.Measured(points, values + sigma * rng.normal(size=values.shape), sigma or None)


def test_the_error_falls_as_the_root_of_the_number_of_data():
    solutions = [rp.solve(SOLID, SQUARE, many(EXACT, SQUARE, n, 0.01)) for n in (400, 25_600)]
    few, most = (checked_error(solution, EXACT) for solution in solutions)
    assert 3.5 < few / most < 16
    assert 0.2 < most / solutions[1].report.error_estimate < 3


def test_many_exact_data_and_an_equation_without_sources():
    def wave(p):
        return np.sin(p @ [3, 4])

    equation = rp.Equation(laplacian - (2 * identity), lambda p: -27 * wave(p))
    assert checked_error(rp.solve(equation, SQUARE, many(wave, SQUARE, 2000, 0)), wave) < 2e-3


def test_many_data_give_a_pressure_of_zero_mean_and_notice_a_wrong_sigma():
    data = many(poiseuille, SQUARE, 1000, 0.01)
    flow = rp.solve(rp.Stokes(2.0), SQUARE, [WALLS, data])
    assert flow.pressure([[0, 0.3], [1, 0.6]]) == pytest.approx([8, -8], rel=0.01)
    with pytest.warns(rp.AccuracyWarning, match=r"by (9\.\d|10) times their sigma"):
        rp.solve(rp.Stokes(2.0), SQUARE, [WALLS, rp.Measured(data.points, data.values, 0.001)])


def test_sources_resolve_the_corners_of_a_lid():
    lid, sides = rp.Dirichlet([1, 0], "ymax"), rp.Dirichlet(0, ["xmin", "xmax"])
    cavity = rp.solve(rp.Stokes(1.0), SQUARE, [lid, rp.Dirichlet(0)])
    flow = rp.solve(rp.Stokes(1.0), SQUARE, [lid, sides, many(cavity, SQUARE, 80, 0.003)])
    near = np.array([[0.02, 0.98], [0.99, 0.995], [0.5, 0.9]])
    assert flow(near) == pytest.approx(cavity(near), abs=2e-3)


@pytest.mark.parametrize("count", [60, 900])
def test_components_and_strains_stand_in_for_a_boundary(count):
    rng = np.random.default_rng(4)
    points, along = rng.random((count, 2)), rng.normal(size=(count, 2))
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    strains = (STRESS(points) - np.einsum("nii,jk->njk", STRESS(points), np.eye(2)) / 4) / 2
    gauges = np.einsum("ni,nij,nj->n", along, strains, along)
    for data in (
        [rp.Measured(points, (EXACT(points) * along).sum(axis=1), along=along)],
        [rp.Measured(points, gauges, along=along, operator=strain), rp.Dirichlet(EXACT, "xmin")],
    ):
        assert checked_error(rp.solve(SOLID, SQUARE, data), EXACT) < 0.01
