import numpy as np
import problems
import pytest
import sympy as sp
from problems import SQUARE, checked_error, continuum, function, relative, spread, x, y

import rbfpde as rp


@pytest.mark.parametrize(
    "options", [{"tol": 1e-4}, {"tol": 1e-6}, {"spacing": 0.16, "enrich": False}]
)
def test_nothing_locks(options):
    errors = []
    for poisson in (0.3, 0.4999, 0.499999, 0.5):
        problem, exact, stress = problems.nearly_incompressible(poisson)
        solution = rp.solve(*problem, **options)
        errors.append(checked_error(solution, exact))
        assert relative(solution.stress(spread(solution)), stress(spread(solution))) < 1e-3
    assert max(errors) < min(3 * errors[0], options.get("tol", 1e-4))


def test_independent_components_lock_and_say_so():
    problem, exact, _ = problems.nearly_incompressible(0.499999)
    with pytest.warns(rp.AccuracyWarning, match='rho="matched"'):
        locked = rp.solve(*problem, rho=1, spacing=0.16, enrich=False, tol=1e-4)
    assert locked.report.rho == 1
    assert checked_error(locked, exact) > 30 * checked_error(
        rp.solve(*problem, spacing=0.16, enrich=False), exact
    )


def test_the_users_own_rho_serves_a_compressible_material():
    problem, exact, stress = problems.nearly_incompressible(0.3)
    solution = rp.solve(*problem, rho=1, tol=1e-5)
    assert checked_error(solution, exact) < 1e-5
    assert relative(solution.stress(spread(solution)), stress(spread(solution))) < 1e-4


def test_pressurised_tube():
    tube = rp.Domain.annulus(1, 2)
    solution = rp.solve(rp.Elasticity(3, 0.5, "strain"), tube, rp.Pressure(1, "inner"), tol=1e-6)
    assert checked_error(solution, lambda p: 2 / 3 * p / (p**2).sum(axis=1, keepdims=True)) < 1e-6
    on_axis = np.array([[1.0, 0], [1.4, 0], [2, 0]])
    k = 4 / on_axis[:, 0] ** 2
    lame = np.column_stack([1 - k, 1 + k, np.ones(3)]) / 3
    assert relative(np.einsum("nii->ni", solution.stress(on_axis, full=True)), lame) < 1e-6
    assert relative(solution.pressure(on_axis), -1 / 3) < 1e-5
    assert relative(solution.von_mises(on_axis), k / 3**0.5) < 1e-6


def test_enclosed_flow_has_zero_mean_pressure():
    stream, pressure = sp.sin(2 * x) * sp.exp(y), x**3 + sp.cos(sp.pi * y) - 0.25
    exact, _, force = problems.continuum([sp.diff(stream, y), -sp.diff(stream, x)], -pressure, 5)
    solution = rp.solve(rp.Stokes(5, force), problems.SQUARE, rp.Dirichlet(exact), tol=1e-8)
    points = spread(solution)
    assert relative(solution.pressure(points), problems.function(pressure)(points)) < 1e-5
    assert solution.report.rho == np.inf
    assert solution.report.l2_ratio < 1e-8
    inside = problems.inner_points(solution.domain, 0.01)
    assert problems.measured_divergence(solution, inside, step=1e-3) < 1e-10


def test_a_confined_rubber_block_has_the_pressure_of_its_change_of_volume():
    equation = rp.Elasticity(1, 0.499999, "strain")
    squeeze = rp.Dirichlet(lambda p: -1e-6 * p + p[:, ::-1] ** 2)
    solution = rp.solve(equation, rp.Domain.disk(1), squeeze)
    # By symmetry, the squeeze alone sets the pressure at the centre.
    assert solution.pressure([0, 0]) == pytest.approx(2e-6 / (3 * 2e-6), rel=1e-3)


def test_fluid_at_rest():
    solution = rp.solve(rp.Stokes(1e-3, (0, -9810)), problems.ELL, rp.Dirichlet(0))
    assert solution.pressure([0.5, 0]) == pytest.approx(9810 * 5 / 6)


def test_channel_flow_driven_by_pressure():
    conditions = [
        rp.Pressure(8, "xmin"),
        rp.Dirichlet(0, ["xmin", "xmax"], "tangential"),
        rp.Dirichlet(0),
    ]
    solution = rp.solve(rp.Stokes(0.5), rp.Domain.box((0, 0), (4, 1)), conditions, tol=1e-7)
    assert checked_error(solution, problems.function([2 * y * (1 - y), 0])) < 1e-7
    assert solution.reaction(["ymin", "ymax"]) == pytest.approx([-8, 0], abs=1e-6)


@pytest.mark.parametrize("basis", ["spline", "stencil", "blended"])
def test_the_pressure_of_an_enclosed_fluid_whose_viscosity_varies(basis):
    exact, _, force = continuum([y**2, x**2], -3 * x, shear=1 + x + y**2)
    equation = rp.Stokes(function(1 + x + y**2), force)
    solution = rp.solve(equation, SQUARE, rp.Dirichlet(exact), basis)
    points = SQUARE.interior_points(0.2)
    assert np.ptp(solution.pressure(points) - 3 * points[:, 0]) < 1e-2
