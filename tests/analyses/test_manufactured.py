import meshio
import numpy as np
import problems
import pytest
import skfem
import sympy as sp
from problems import SMOOTH, SQUARE, checked_error, continuum, function, relative, spread, x, y, z
from skfem.io.meshio import to_meshio

import rbfpde as rp
from rbfpde.operators import curl, div, grad, identity, laplacian, partial

SOLID = [
    sp.sin(sp.pi * x) * sp.cos(2 * y) * sp.exp(z / 2),
    sp.cos(2 * x + z) * sp.sin(sp.pi * y),
    sp.sin(x * y + 2 * z),
]
DISK = rp.Domain.disk(1)


@pytest.mark.parametrize("shape", ["ball", "box"])
@pytest.mark.parametrize("fluid", [False, True])
def test_three_dimensions(fluid, shape):
    if fluid:
        exact, stress, force = continuum(problems.curl(SOLID), z * sp.sin(x + 2 * y))
        equation = rp.Stokes(1, force)
    else:
        exact, stress, force = continuum(SOLID, problems.div(SOLID))
        equation = rp.Elasticity(2.5, 0.25, force=force)
    domain, conditions = rp.Domain.ball(0.8), [rp.Dirichlet(exact)]
    if shape == "box":
        domain = rp.Domain.box((0, 0, 0), (1, 1, 1))
        conditions.append(rp.Traction(lambda p: stress(p)[:, 0], "xmax"))
    solution = rp.solve(equation, domain, conditions, tol=1e-4)
    assert checked_error(solution, exact) < 1e-4
    if fluid:
        # Large weights round the values on the ball, which a long step magnifies less.
        inside = problems.inner_points(domain, 0.03)
        assert problems.measured_divergence(solution, inside, step=1e-2) < 2e-7


@pytest.mark.parametrize(("basis", "tol", "count"), [("auto", 1e-3, 7), ("stencil", 3e-2, 5)])
def test_a_tube_from_a_hexahedral_mesh(basis, tol, count):
    grid = skfem.MeshHex.init_tensor(*np.linspace([1, 0, 0], [2, np.pi / 2, 1], count).T)
    r, angle, height = grid.p
    mesh = to_meshio(grid)
    mesh = meshio.Mesh(np.column_stack([r * np.cos(angle), r * np.sin(angle), height]), mesh.cells)
    planes = [problems.plane(*where) for where in ((0, 0), (1, 0), (2, 0), (2, 1))]
    conditions = [rp.Dirichlet(0, where, "normal") for where in planes]
    conditions.append(rp.Pressure(1, lambda p: np.hypot(p[:, 0], p[:, 1]) < 1.00001))
    solution = rp.solve(
        rp.Elasticity(3, 0.5), rp.Domain.from_mesh(mesh), conditions, basis, tol=tol
    )
    assert (
        checked_error(solution, function([2 * c / (3 * (x**2 + y**2)) for c in (x, y, 0)], 3)) < tol
    )
    assert solution.reaction(planes[0]) == pytest.approx([-1, 0, 0], abs=2 * tol)


@pytest.mark.parametrize(
    ("domain", "component"),
    [(SQUARE, "normal"), (problems.ELL, "tangential"), (rp.Domain.annulus(0.4, 1), None)],
)
def test_div_curl(domain, component):
    u = [sp.sin(2 * x + y) * sp.exp(y / 2), sp.cos(x * y) + x]
    equation = rp.DivCurl(function(problems.div(u)), function(problems.curl(u)))
    solution = rp.solve(equation, domain, rp.Dirichlet(function(u), component=component), tol=1e-5)
    assert checked_error(solution, function(u)) < 1e-5


def test_div_curl_in_three_dimensions():
    u = [sp.sin(y) + x * z, sp.exp(x / 2) * z, sp.cos(x - y)]
    equation = rp.DivCurl(function(problems.div(u), 3), function(problems.curl(u), 3))
    solution = rp.solve(
        equation, rp.Domain.ball(1), rp.Dirichlet(function(u, 3), component="normal")
    )
    assert checked_error(solution, function(u, 3)) < 1e-3


@pytest.mark.parametrize(("weight", "component"), [(3, None), (0, "tangential")])
def test_curl_curl_with_variable_coefficients(weight, component):
    a, k = 2 + sp.sin(x * y), 1 + x**2 + y / 2
    spin, swell = a * problems.curl(SMOOTH), weight * problems.div(SMOOTH)
    rhs = [
        sp.diff(spin, y) - sp.diff(swell, x) + k * SMOOTH[0],
        -sp.diff(spin, x) - sp.diff(swell, y) + k * SMOOTH[1],
    ]
    operator = curl @ (function(a) * curl) - weight * grad @ div + function(k) * identity
    condition = rp.Dirichlet(function(SMOOTH), component=component)
    solution = rp.solve(rp.Equation(operator, function(rhs)), SQUARE, condition, tol=1e-5)
    assert checked_error(solution, function(SMOOTH)) < 1e-5


@pytest.mark.parametrize(
    ("operator", "rho"),
    [
        (curl @ curl - 3 * grad @ div + identity, 3),
        (function(1 + x) * (2 * curl @ curl - grad @ div), 0.5),
        (-laplacian - 4 * grad @ div, 5),
        (-laplacian - partial("xx"), 1),
    ],
)
def test_matched_rho_of_a_general_equation(operator, rho):
    solution = rp.solve(rp.Equation(operator), SQUARE, rp.Dirichlet((0, 0)))
    assert solution.report.rho == pytest.approx(rho)


def test_several_wavelengths():
    wave = function(sp.cos(12 * x + 9 * y))
    solution = rp.solve(rp.Equation(laplacian + 225 * identity), DISK, rp.Dirichlet(wave))
    assert checked_error(solution, wave) < 1e-4


def test_fourth_order_equation():
    solution = rp.solve(
        rp.Equation(laplacian @ laplacian, 64), DISK, [rp.Dirichlet(0), rp.Neumann(0)]
    )
    assert checked_error(solution, function((1 - x**2 - y**2) ** 2)) < 1e-8


@pytest.mark.parametrize("k", [3, 2 + sp.sin(x + 2 * y)])
def test_poisson_with_every_condition(k):
    u = SMOOTH[0]
    flux = [k * sp.diff(u, x), k * sp.diff(u, y)]
    conditions = [
        rp.Neumann(function(flux[0]), "xmax"),
        rp.Robin(function(1 + x), function(flux[1] + (1 + x) * u), "ymax"),
        rp.Dirichlet(function(u)),
    ]
    equation = rp.Poisson(function(-problems.div(flux)), 3 if k == 3 else function(k))
    solution = rp.solve(equation, SQUARE, conditions, tol=1e-7)
    assert checked_error(solution, function(u)) < 1e-7
    assert relative(solution.flux(spread(solution)), -function(flux)(spread(solution))) < 1e-5
    assert solution.report.rho is None


def test_a_material_that_varies():
    young, poisson = 2 + x * y, 0.3 + 0.1 * x
    shear = young / (2 + 2 * poisson)
    isotropic = 2 * shear * poisson / (1 - 2 * poisson) * problems.div(SMOOTH)
    exact, stress, force = continuum(SMOOTH, isotropic, shear)
    equation = rp.Elasticity(function(young), function(poisson), "strain", force)
    conditions = [rp.Traction(lambda p: stress(p)[:, 1], "ymax"), rp.Dirichlet(exact)]
    solution = rp.solve(equation, SQUARE, conditions, tol=1e-6)
    assert checked_error(solution, exact) < 1e-6
    assert relative(solution.stress(spread(solution)), stress(spread(solution))) < 1e-5


def test_a_narrow_load_needs_the_kernels():
    u = [sp.exp(-((x - 0.4) ** 2 + (y - 0.55) ** 2) / 0.01), x * y]
    exact, _, force = continuum(u, problems.div(u))
    solution = rp.solve(
        rp.Elasticity(2.5, 0.25, "strain", force), SQUARE, rp.Dirichlet(exact), tol=1e-6
    )
    assert checked_error(solution, exact) < 1e-6


@pytest.mark.parametrize(("order", "slope"), [(4, 6), (5, 8)])
def test_convergence_slope_of_the_plain_space(order, slope):
    """Away from a lattice's edge, splines of order m fit a second derivative within h^(2m − 2)."""
    problem, exact, _ = problems.nearly_incompressible(0.3)
    spacings = np.geomspace(0.24, 0.09, 4)
    solutions = [rp.solve(*problem, spacing=h, order=order, enrich=False) for h in spacings]
    errors = [checked_error(solution, exact) for solution in solutions]
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] > slope


def test_ratios_in_the_report():
    stretch_and_spin = function([x - 3 * y, y + 3 * x])  # div 2, curl 6
    equation = rp.Elasticity(1, 0.3, "strain")
    report = rp.solve(equation, DISK, rp.Dirichlet(stretch_and_spin)).report
    assert (report.l2_ratio, report.ratio) == (pytest.approx(1 / 3), None)
    problem, *_ = problems.nearly_incompressible(0.3)
    ratios = [
        rp.solve(*problem, rho=rho, spacing=0.2, order=4, enrich=False, tol=0.5).report.ratio
        for rho in (0.1, 3.5, 100)
    ]
    assert ratios[0] > ratios[1] > ratios[2] > 0
