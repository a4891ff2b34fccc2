"""The stencil basis on awkward parts, against scikit-fem and beam theory."""

import meshio
import numpy as np
import pytest
import skfem
from problems import checked_error, plane, relative
from skfem.helpers import ddot, div, sym_grad

import rbfpde as rp


def finite_elements(mesh, young, held, load):
    """Cubic triangles in plane stress with ν = 0.3. `held` lists predicates with components."""
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP3()))

    def form(u, v, w):
        return young(w.x) / 1.3 * (ddot(sym_grad(u), sym_grad(v)) + 0.3 / 0.7 * div(u) * div(v))

    fixed = np.concatenate([basis.get_dofs(where).all(names) for where, names in held])
    rhs = skfem.LinearForm(lambda v, _: load[1] * v[1]).assemble(basis.boundary(load[0]))
    return rp.from_skfem(
        basis, skfem.solve(*skfem.condense(skfem.BilinearForm(form).assemble(basis), rhs, D=fixed))
    )


def graded(mesh, *points):
    for k in range(10):
        middles = mesh.p[:, mesh.t].mean(axis=1).T
        apart = np.linalg.norm(middles[:, None] - points, axis=2).min(axis=1)
        mesh = mesh.refined(np.flatnonzero(apart < 0.3 * 0.5**k))
    return mesh


def rectangle(width, height, cells):
    return skfem.MeshTri.init_tensor(
        np.linspace(*width, cells[0] + 1), np.linspace(*height, cells[1] + 1)
    )


def test_an_edge_crack():
    mesh = rectangle((0, 1), (-1, 1), (10, 20))
    points, cells = mesh.p.T, mesh.t.T.copy()
    twin = (
        (np.abs(points[cells, 1]) < 1e-9)
        & (points[cells, 0] < 0.39)
        & (points[cells, 1].mean(axis=1) < 0)[:, None]
    )
    cells[twin] += len(points)
    domain = rp.Domain.from_mesh(meshio.Mesh(np.vstack([points] * 2), [("triangle", cells)]))
    conditions = [rp.Dirichlet(0, plane(1, -1)), rp.Traction((0, 1), lambda p: p[:, 1] > 1 - 1e-12)]
    solution = rp.solve(rp.Elasticity(1, 0.3, "stress"), domain, conditions, basis="stencil")
    used, cells = np.unique(cells, return_inverse=True)
    cracked = graded(
        skfem.MeshTri(np.vstack([points] * 2)[used].T, cells.reshape(-1, 3).T),
        (0.4, 0),
        (0, -1),
        (1, -1),
    )
    reference = finite_elements(
        cracked, lambda p: 1, [(lambda p: p[1] == -1, None)], (lambda p: p[1] == 1, 1)
    )
    places = np.vstack(
        [np.random.default_rng(0).uniform((0, -1), 1, (500, 2)), [(0, 1e-3), (0, -1e-3)]]
    )
    assert relative(solution(places), reference(places)) < min(
        1e-2, 10 * solution.report.error_estimate
    )
    assert solution.reaction() == pytest.approx([0, -1], abs=1e-6)
    assert np.isclose(solution.report.singular_points, (0.4, 0)).all(axis=1).any()


@pytest.mark.parametrize("meshed", [False, True])
def test_a_slender_strip(meshed):
    mesh = rectangle((0, 100), (0, 1), (25, 1)).with_defaults()
    domain = rp.Domain.from_mesh(mesh) if meshed else rp.Domain.box((0, 0), (100, 1))
    near, far = ("left", "right") if meshed else ("xmin", "xmax")
    solution = rp.solve(
        rp.Elasticity(1, 0.3, "stress"),
        domain,
        [rp.Dirichlet(0, near), rp.Traction((0, 1), far)],
        basis="stencil",
    )
    error = abs(solution([100, 0.5])[1] / 4e6 - 1)  # P L³ / 3 E I, which is right to 2e-4
    assert error < min(1e-2, 10 * solution.report.error_estimate + 2e-4)
    assert solution.reaction(near) == pytest.approx([0, -1], abs=1e-6)


def bar():
    mesh = rectangle((0, 4), (0, 1), (16, 4)).with_defaults()
    return mesh.with_subdomains({"steel": lambda p: p[0] < 2, "resin": lambda p: p[0] > 2})


def test_two_materials(tmp_path):
    equation = rp.Elasticity({"steel": 20, "resin": 1}, 0.3, "stress")
    solution = rp.solve(
        equation,
        rp.Domain.from_mesh(bar()),
        [rp.Dirichlet(0, "left"), rp.Traction((0, 1), "right")],
    )
    mesh = graded(skfem.MeshTri(bar().p, bar().t), (0, 0), (0, 1), (2, 0), (2, 1))
    reference = finite_elements(
        mesh,
        lambda p: np.where(p[0] < 2, 20, 1),
        [(lambda p: p[0] == 0, None)],
        (lambda p: p[0] == 4, 1),
    )
    assert checked_error(solution, reference) < 1e-2
    assert solution.reaction() == pytest.approx([0, -1], abs=1e-6)
    assert solution.report.reason == "the material differs between regions"
    # Tractions are continuous, and each point of the interface is given to one side.
    across = solution.stress([[2 - 1e-6, 0.3], [2, 0.3], [2 + 1e-6, 0.3]])[:, 0]
    assert relative(across, across[[1]]) < 0.02
    rp.export(solution, None, tmp_path / "bar.vtu")


@pytest.mark.parametrize(("basis", "within"), [("stencil", 1e-6), ("auto", 1e-4)])
def test_layers_conduct_in_series(basis, within):
    conditions = [rp.Dirichlet(0, "left"), rp.Neumann(1, "right")]
    layers = rp.Poisson(0, {"steel": 1000, "resin": 1})
    solution = rp.solve(layers, rp.Domain.from_mesh(bar()), conditions, basis)
    assert solution([[2, 0.5], [4, 0.1]]) == pytest.approx([0.002, 2.002], abs=2e-8)
    assert solution.flux([[1, 0.5], [2, 0.5], [3, 0.5]])[:, 0] == pytest.approx(-1, rel=within)
    again = rp.solve(solution.equation, solution.domain, conditions)
    assert again([4, 0.1]) == pytest.approx(2.002, rel=1e-8)
    with pytest.raises(rp.InputError, match='needs basis="stencil"'):
        rp.solve(rp.Poisson(0, {"steel": 2, "resin": 1}), solution.domain, conditions, "spline")


def test_a_load_narrower_than_a_facet_is_found():
    load = rp.Traction((0, 100), lambda p: (np.abs(p[:, 0] - 3.065) < 0.005) & (p[:, 1] > 0.5))
    problem = (
        rp.Elasticity(1, 0.3, "stress"),
        rp.Domain.from_mesh(bar()),
        [rp.Dirichlet(0, "left"), load],
    )
    solution = rp.solve(*problem, basis="stencil")
    assert checked_error(solution, rp.solve(*problem)) < 3e-3
    with pytest.warns(rp.AccuracyWarning, match="error estimate"):
        rp.solve(*problem, basis="stencil", spacing=0.25)


def with_points(**names):
    mesh = bar()
    sets = {name: np.flatnonzero((place == mesh.p.T).all(axis=1)) for name, place in names.items()}
    return rp.Domain.from_mesh(meshio.Mesh(mesh.p.T, [("triangle", mesh.t.T)], point_sets=sets))


def test_pins_that_carry_nothing_are_silent():
    conditions = [rp.Dirichlet(0, "a"), rp.Dirichlet(0, "b", "y"), rp.Pressure(1)]
    solution = rp.solve(
        rp.Elasticity(1, 0.3, "stress"), with_points(a=(0, 0), b=(4, 0)), conditions
    )
    assert solution([4, 1]) == pytest.approx([-2.8, -0.7])


def test_three_point_bending():
    conditions = [rp.Dirichlet(0, "a"), rp.Dirichlet(0, "b", "y"), rp.Traction((0, -8), "c")]
    domain = with_points(a=(0, 0), b=(4, 0), c=(1, 1))
    with pytest.warns(rp.AccuracyWarning, match="load on no area"):
        solution = rp.solve(rp.Elasticity(1, 0.3, "stress"), domain, conditions)
    assert [*solution.reaction("a"), *solution.reaction("b")] == pytest.approx(
        [0, 6, 0, 2], abs=1e-6
    )
    assert solution.stress([2.5, 0])[0, 0] == pytest.approx(6 * 2 * 1.5, rel=0.01)
    with pytest.raises(rp.InputError, match="has no normal"):
        rp.solve(solution.equation, domain, [*conditions, rp.Pressure(1, "c")])


def test_a_solid_cantilever_under_its_own_weight():
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, 20, 9), [0.0, 1], [0.0, 1]).with_defaults()
    solution = rp.solve(
        rp.Elasticity(1, 0, force=(0, 0, -1)), rp.Domain.from_mesh(mesh), rp.Dirichlet(0, "left")
    )
    error = abs(solution([20, 0.5, 0.5])[2] / -(1.5 * 20**4 + 1.2 * 20**2) - 1)  # Timoshenko
    assert error < min(0.02, 10 * solution.report.error_estimate)
    assert solution.reaction() == pytest.approx([0, 0, 20], abs=1e-6)
    assert solution.report.reason == "the part has sharp edges in 3-D"


def test_a_polygon_with_a_slit():
    outline = [(0, 0), (1, 0), (2, 0), (2, 2), (1, 2), (1, 1), (1, 2), (0, 2)]
    equation, pull = rp.Elasticity(1, 0.3, "stress"), rp.Pressure(-1, ["edge2", "edge7"])
    whole = rp.solve(equation, rp.Domain.polygon(outline), pull, basis="stencil")
    half = rp.Domain.polygon(outline[1:6])
    half = rp.solve(equation, half, [rp.Dirichlet(0, "edge4", "x"), rp.Pressure(-1, "edge1")])
    places = np.array([[1.001, 2], [2, 2], [2, 0]])
    assert relative(whole(places), half(places)) < 3e-3
