"""The blended basis, against exact solutions and the spline basis."""

import meshio
import numpy as np
import pytest
import skfem
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    CUBE,
    ELL,
    SMOOTH,
    SOLID,
    SQUARE,
    cavity,
    continuum,
    cook,
    div,
    function,
    loaded_box,
    nearly_incompressible,
    plane,
    relative,
    spread,
    x,
    y,
    z,
)
from scipy.sparse.linalg import eigsh, spsolve

import rbfpde as rp
from rbfpde.bases.blended.corners import Wedge, singular_solutions
from rbfpde.operators import grad, laplacian


def solve(*problem, **options):
    return rp.solve(*problem, basis="blended", **options)


def error_of(solution, exact):
    """The true error, which must be within the tolerance or three times the estimate."""
    points, report = spread(solution), solution.report
    error = relative(solution(points), exact(points))
    assert error <= max(3 * report.error_estimate, min(report.tol, 1e-2))
    return error


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (2, 4), (3, 1), (3, 2)])
def test_slopes(dim, degree):
    exact, force, conditions = loaded_box(SMOOTH if dim == 2 else SOLID)
    equation = rp.Elasticity(2.5, 0.25, "strain" if dim == 2 else None, force)
    conditions = [rp.Dirichlet(exact)] if degree > 2 else conditions  # no corner functions
    errors, points = [], np.random.default_rng(0).random((2000, dim))
    for cells in (4, 8) if dim == 2 else (3, 6):
        mesh = [skfem.MeshTri, skfem.MeshTet][dim - 2].init_tensor(
            *[np.linspace(0, 1, cells + 1)] * dim
        )
        sides = {
            a + end: lambda p, k=k, at=at: p[k] == at
            for k, a in enumerate("xyz"[:dim])
            for end, at in (("min", 0), ("max", 1))
        }
        domain = rp.Domain.from_mesh(mesh.with_boundaries(sides))
        solution = solve(equation, domain, conditions, degree=degree, spacing=1, tol=0.9)
        errors.append(np.linalg.norm(solution(points) - exact(points)))
    # The hats add one degree to that of the local functions.
    assert np.log2(errors[0] / errors[1]) > degree + 2 - 0.4


@pytest.mark.parametrize("poisson", [0.3, 0.47, 0.4999, 0.5])
def test_nothing_locks(poisson):
    problem, exact, stress = nearly_incompressible(poisson)
    solution = solve(*problem)
    assert error_of(solution, exact) < 1e-4
    points = problem[1].interior_points(0.2)
    assert relative(solution.stress(points), stress(points)) < 5e-3


@pytest.mark.parametrize("stokes", [False, True])
def test_a_material_that_varies(stokes):
    shear, stream = 1 + sp.sin(2 * x + y) / 2, sp.sin(2 * x) * sp.exp(y)
    u = [sp.diff(stream, y), -sp.diff(stream, x)] if stokes else SMOOTH
    exact, force, conditions = loaded_box(u, sp.cos(x * y) if stokes else None, shear)
    solid = rp.Elasticity(function(2.5 * shear), 0.25, "strain", force)
    equation = rp.Stokes(function(shear), force) if stokes else solid
    assert error_of(solve(equation, SQUARE, conditions, tol=1e-6), exact) < 3e-6


@pytest.mark.parametrize("domain", [rp.Domain.annulus(0.4, 1), rp.Domain.ball(1)], ids=["2", "3"])
def test_robin_conditions_on_curved_boundaries(domain):
    dim = domain.dim
    u, k = sp.exp(x) * sp.cos(y + z * (dim - 2)), 2 + x * y
    flux = [k * sp.diff(u, axis) for axis in (x, y, z)[:dim]]
    exact = function(u, dim)
    radial = function(sum(f * a for f, a in zip(flux, (x, y, z), strict=False)), dim)
    conditions = [rp.Robin(3, lambda p: radial(p) + 3 * exact(p), "outer" if dim == 2 else "rim")]
    conditions += [rp.Dirichlet(exact, "inner")] * (dim == 2)
    solution = solve(rp.Poisson(function(-div(flux), dim), function(k, dim)), domain, conditions)
    assert error_of(solution, exact) < 2 * solution.report.tol


def test_stokes_flow_in_a_cube():
    exact, _, force = continuum([sp.sin(y + z), sp.cos(x - z), x * y], x * z)
    solution = solve(rp.Stokes(1, force), CUBE, rp.Dirichlet(exact))
    assert error_of(solution, exact) < 1e-3
    assert solution.pressure([0.2, 0.5, 0.3]) == pytest.approx(0.25 - 0.06, abs=1e-2)


def test_williams_exponents():
    eye = np.eye(2)
    stiffness = np.einsum("ij,kl->ijkl", eye, eye) + np.einsum("ik,jl->ijkl", eye, eye)
    stiffness += np.einsum("il,jk->ijkl", eye, eye)
    free = np.zeros((2, 2, 2))
    for opening, expected in [(1.5 * np.pi, [0.544483737, 0.908529190]), (2 * np.pi, [0.5, 0.5])]:
        exponents = singular_solutions([Wedge(0.3, opening, stiffness)], free)[0]
        assert np.sort(exponents.real) == pytest.approx(expected, abs=1e-5)
    # Kellogg's checkerboard: tan²(λπ/4) is the ratio of the conductivities.
    quadrants = [
        Wedge(k * np.pi / 2, np.pi / 2, 3 ** (k % 2) * eye[None, :, None]) for k in range(4)
    ]
    assert singular_solutions(quadrants, None)[0].real.min() == pytest.approx(2 / 3, abs=1e-6)


def test_the_corner_of_an_l_needs_few_unknowns():
    def exact(p):
        angles = np.arctan2(1 - p[:, 0], p[:, 1] - 1) % (2 * np.pi)
        return np.hypot(*(p - 1).T) ** (2 / 3) * np.sin(2 / 3 * np.where(angles > 5, 0, angles))

    solution = solve(rp.Poisson(0), ELL, rp.Dirichlet(exact), tol=1e-5)
    assert error_of(solution, exact) < 2e-5
    assert solution.report.unknowns < 2500
    assert solution.report.singular_points == ((1, 1),)
    assert np.linalg.norm(solution.flux([1 - 1e-4, 1])) == pytest.approx(
        2 / 3 * 1e4 ** (1 / 3), rel=2e-3
    )


def test_cooks_membrane():
    solution = solve(*cook())
    assert solution([48, 52])[1] == pytest.approx(23.9677, rel=1e-4)
    assert solution.reaction("left") == pytest.approx([0, -1], abs=1e-7)
    assert solution.reaction("top") == pytest.approx([0, 0])


def test_cooks_membrane_in_rubber():
    problem = rp.Elasticity(1, 0.5, "strain"), *cook()[1:]
    assert error_of(solve(*problem), rp.solve(*problem, basis="spline", tol=1e-5)) < 2e-4


def test_the_cavity():
    solution, heights = solve(*cavity(), tol=1e-3), np.linspace(0, 1, 2001)
    speeds = solution(np.column_stack([0 * heights + 0.5, heights]))[:, 0]
    assert (np.cumsum(speeds[1:] + speeds[:-1]) / 4000).min() == pytest.approx(-0.100076, rel=1e-3)
    assert error_of(solution, rp.solve(*cavity(), basis="spline")) < 3e-3
    with pytest.warns(rp.AccuracyWarning, match="infinite reaction"):
        solution.reaction("ymax")


def test_a_free_body_is_given_no_rigid_motion():
    ring = rp.Domain.annulus(1, 2)
    solution = solve(rp.Elasticity(1, 0, "stress"), ring, rp.Pressure(3, "inner"))
    assert error_of(solution, lambda p: p * (1 + 4 / (p**2).sum(axis=1, keepdims=True))) < 1e-4
    assert solution.stress([1, 0])[1, 1] == pytest.approx(5, rel=3e-3)


def test_a_fluid_at_rest_and_a_body_with_no_load():
    still = solve(rp.Stokes(1, (0, -1)), SQUARE, rp.Dirichlet(0))
    assert still.pressure([[0.3, 0.2], [0.5, 0.9]]) == pytest.approx([0.3, -0.4])
    moved = solve(rp.Elasticity(1, 0.3, "stress"), ELL, rp.Dirichlet((1, 2), "edge0"))
    assert moved([0.5, 1.5]) == pytest.approx([1, 2])
    assert not solve(rp.Poisson(0), ELL, rp.Dirichlet(0))([0.5, 0.5])


def bar():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 4, 17), np.linspace(0, 1, 5)).with_defaults()
    return mesh.with_subdomains({"steel": lambda p: p[0] < 2, "resin": lambda p: p[0] > 2})


def test_layers_in_series():
    domain = rp.Domain.from_mesh(bar())
    conditions = [rp.Dirichlet(0, "left"), rp.Neumann(1, "right")]
    heat = solve(rp.Poisson(0, {"steel": 1e6, "resin": 1}), domain, conditions)
    assert heat([[2, 0.5], [4, 0.1]]) == pytest.approx([2e-6, 2 + 2e-6], rel=1e-6)
    assert heat.flux([[1, 0.5], [2, 0.5], [3, 0.5]])[:, 0] == pytest.approx(-1, rel=1e-4)


def test_the_pressure_may_jump_between_two_fluids():
    """Plane extension of two layers. The normal stress is continuous, so the pressure is not."""
    equation = rp.Stokes({"steel": 5, "resin": 1})
    solution = solve(equation, rp.Domain.from_mesh(bar()), rp.Dirichlet(lambda p: p * [1, -1]))
    assert np.diff(solution.pressure([[1.99, 0.3], [2.01, 0.3]])) == pytest.approx(-8, rel=1e-5)


def test_a_load_narrower_than_a_facet():
    load = rp.Traction((0, 100), lambda p: (np.abs(p[:, 0] - 3.065) < 0.005) & (p[:, 1] > 0.5))
    problem = (
        rp.Elasticity(1, 0.3, "stress"),
        rp.Domain.from_mesh(bar()),
        [rp.Dirichlet(0, "left"), load],
    )
    solution = solve(*problem)
    assert error_of(solution, rp.solve(*problem, basis="spline", tol=1e-5)) < 1e-4
    assert solution.reaction() == pytest.approx([0, -1], abs=1e-6)


def test_a_narrow_source():
    def source(p):
        return np.exp(-((p - 0.0) ** 2).sum(axis=1) / 0.01**2) / (np.pi * 0.01**2)

    solution = solve(rp.Poisson(source), rp.Domain.disk(1), rp.Dirichlet(0))
    assert solution([0.3, 0.4]) == pytest.approx(np.log(2) / (2 * np.pi), rel=5e-4)
    assert solution.reaction() == pytest.approx(-1, rel=2e-4)


def test_a_load_that_ends_within_the_facets_of_a_solid():
    patch = rp.Neumann(1, lambda p: (p[:, 0] == 1) & (p[:, 1] < 0.37) & (p[:, 2] < 0.61))
    solution = solve(rp.Poisson(0), CUBE, [rp.Dirichlet(0, "xmin"), patch], tol=0.03)
    assert solution.reaction() == pytest.approx(-0.37 * 0.61, rel=0.04)


def with_points(**names):
    mesh = bar()
    sets = {name: np.flatnonzero((place == mesh.p.T).all(axis=1)) for name, place in names.items()}
    return rp.Domain.from_mesh(meshio.Mesh(mesh.p.T, [("triangle", mesh.t.T)], point_sets=sets))


def test_pins_that_carry_nothing_are_silent():
    conditions = [rp.Dirichlet(0, "a"), rp.Dirichlet(0, "b", "y"), rp.Pressure(1)]
    solution = solve(rp.Elasticity(1, 0.3, "stress"), with_points(a=(0, 0), b=(4, 0)), conditions)
    assert solution([4, 1]) == pytest.approx([-2.8, -0.7])


def test_three_point_bending():
    conditions = [rp.Dirichlet(0, "a"), rp.Dirichlet(0, "b", "y"), rp.Traction((0, -8), "c")]
    domain = with_points(a=(0, 0), b=(4, 0), c=(1, 1))
    with pytest.warns(rp.AccuracyWarning, match="load on no area"):
        solution = solve(rp.Elasticity(1, 0.3, "stress"), domain, conditions)
    assert solution.report.converged
    reactions = [*solution.reaction("a"), *solution.reaction("b")]
    assert reactions == pytest.approx([0, 6, 0, 2], abs=1e-6)
    assert solution.stress([2.5, 0])[0, 0] == pytest.approx(6 * 2 * 1.5, rel=0.01)


@pytest.mark.parametrize(("length", "basis"), [(100, "blended"), (1000, "auto")])
def test_a_slender_strip(length, basis):
    strip = rp.Domain.box((0, 0), (length, 1))
    conditions = [rp.Dirichlet(0, "xmin"), rp.Traction((0, 1), "xmax")]
    solution = rp.solve(rp.Elasticity(1, 0, "stress"), strip, conditions, basis)
    timoshenko = 4 * length**3 + 2.4 * length
    assert solution([length, 0.5])[1] == pytest.approx(timoshenko, rel=1e-4)


@pytest.mark.parametrize("kind", [skfem.MeshHex, skfem.MeshTet, skfem.MeshHex2])
def test_a_solid_cantilever_one_cell_thick(kind):
    lines = np.linspace(0, 20, 9), [0.0, 1], [0.0, 1]
    mesh = (
        skfem.MeshHex2.from_mesh(skfem.MeshHex.init_tensor(*lines))
        if kind is skfem.MeshHex2
        else kind.init_tensor(*lines)
    )
    equation = rp.Elasticity(1, 0, force=(0, 0, -1))
    solution = solve(equation, rp.Domain.from_mesh(mesh), rp.Dirichlet(0, plane(0, 0)))
    assert solution([20, 0.5, 0.5])[2] == pytest.approx(-(1.5 * 20**4 + 1.2 * 20**2), rel=2e-3)
    assert solution.stress([10, 0.5, 1])[0, 0] == pytest.approx(3 * 10**2, rel=0.01)
    assert solution.reaction() == pytest.approx([0, 0, 20], abs=1e-6)


@settings(max_examples=5)
@given(angle=st.floats(0, 6), scale=st.sampled_from([1e-6, 1, 1e5]), seed=st.integers(0, 99))
def test_placement_units_and_numbering_change_little(angle, scale, seed):
    mesh = skfem.MeshTri.init_lshaped().refined(2)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    order, results = np.random.default_rng(seed).permutation(mesh.nvertices), []
    for matrix, numbers in ((np.eye(2), np.arange(mesh.nvertices)), (scale * turn, order)):
        moved = skfem.MeshTri(matrix @ (mesh.p[:, numbers] + 7), np.argsort(numbers)[mesh.t])
        back = np.linalg.inv(matrix)
        held = rp.Dirichlet(0, lambda p, back=back: (p @ back.T)[:, 0] < 6 + 1e-9)
        equation = rp.Elasticity(1, 0.3, "stress", back.T @ [1, 2])
        solution = solve(equation, rp.Domain.from_mesh(moved), held)
        results.append(solution((mesh.p.T + 7) @ matrix.T) @ back.T)
    assert relative(*results) < 2e-4


def test_second_derivatives():
    u = sp.sin(2 * x + y)
    solution = solve(
        rp.Poisson(function(5 * u)), rp.Domain.disk(1), rp.Dirichlet(function(u)), tol=1e-6
    )
    points = solution.domain.interior_points(0.1)
    assert relative(laplacian(solution, points), function(-5 * u)(points)) < 5e-3


def test_assemble():
    rectangle = rp.Domain.box((0, 0), (3, 2))
    system = rp.assemble(rp.Poisson(1), rectangle, rp.Dirichlet(0), "blended", spacing=0.5)
    dofs, points = spsolve(system.matrix, system.rhs), rectangle.interior_points(0.3)
    solution = solve(rp.Poisson(1), rectangle, rp.Dirichlet(0), spacing=0.5)
    assert relative(system.field(dofs)(points), solution(points)) < 1e-8
    assert relative(system.probe(points, grad) @ dofs, solution.gradient(points).ravel()) < 1e-6
    lowest = 1 / eigsh(system.mass, 2, system.matrix, v0=system.rhs)[0][::-1]
    assert lowest == pytest.approx(np.pi**2 * (np.array([1, 4]) / 9 + 1 / 4), rel=1e-5)
    free = rp.assemble(rp.Elasticity(1, 0.3), rp.Domain.ball(1), basis="blended", degree=1)
    assert np.abs(free.matrix @ free.near_null).max() < 1e-7 * np.abs(free.near_null).max()
    assert free.block_size == 12


def test_the_users_solver():
    solution = solve(*cook(), linear_solver=spsolve)
    assert solution([48, 52])[1] == pytest.approx(23.9677, rel=1e-4)
    assert solution.matrix.shape == (solution.report.unknowns,) * 2
    with pytest.warns(rp.AccuracyWarning, match="linear solver did not converge"):
        solve(*cook(), linear_solver=lambda a, b: spsolve(a, b) * 1.01)


def test_a_tolerance_out_of_reach_says_where_the_error_lies():
    with pytest.warns(rp.AccuracyWarning, match=r"spacing fixes.*near \("):
        solution = solve(*cook(), spacing=15, degree=1, tol=1e-6)
    assert solution([48, 52])[1] == pytest.approx(23.9677, rel=1e-2)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (cook(), {"spacing": 1e-4}, "GB of memory"),
        (cook(), {"degree": 8}, "degree must be from 1 to 7"),
        (cook(), {"stress_tol": 0}, "stress_tol"),
        ((rp.Equation(laplacian), SQUARE, rp.Dirichlet(0)), {}, "Equation has none"),
    ],
)
def test_bad_input(problem, options, message):
    with pytest.raises(rp.InputError, match=message):
        solve(*problem, **options)
