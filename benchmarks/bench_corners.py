"""Time to a benchmark's answer on NAFEMS LE1 and Cook's membrane, against graded finite elements.

Each code is timed at its cheapest setting from which on the answer stays within the target.
scikit-fem has mapped meshes graded towards the corners that matter, with curved elements for LE1.
NGSolve has a coarse mesh with geometric layers at those corners, and any order.
"""

from pathlib import Path

import ngsolve as ng
import numpy as np
import skfem
from netgen.geom2d import SplineGeometry
from ngsolve.meshes import MakeStructured2DMesh
from skfem.models.elasticity import linear_elasticity
from timing import best_time, solve_symmetric

import rbfpde as rp

MESH = Path(__file__).parent.parent / "meshes" / "le1.msh"
LE1, COOK = 92.65818, 23.967741
SIDES = {
    "left": lambda p: p[0] == 0,
    "right": lambda p: p[0] == 1,
    "bottom": lambda p: p[1] == 0,
    "top": lambda p: p[1] == 1,
}


def spline_le1(tol):
    conditions = [rp.Dirichlet(0, ["left", "bottom"], "normal"), rp.Pressure(-10, "outer")]
    equation = rp.Elasticity(210e3, 0.3, "stress")
    return rp.solve(equation, rp.Domain.from_mesh(MESH), conditions, tol=tol).stress([2, 0])[1, 1]


def spline_cook(tol):
    domain = rp.Domain.polygon([(0, 0), (48, 44), (48, 60), (0, 44)])
    conditions = [rp.Dirichlet(0, "edge3"), rp.Traction((0, 1 / 16), "edge1")]
    return rp.solve(rp.Elasticity(1, 1 / 3, "stress"), domain, conditions, tol=tol)([48, 52])[1]


def plane_stress(young, poisson):
    return young * poisson / (1 - poisson**2), young / (2 + 2 * poisson)


def mapped(kind, first, second, mapping):
    """The image of a grid on the unit square, and the facets of its sides."""
    square = skfem.MeshTri.init_tensor(first, second).with_boundaries(SIDES)
    mesh = kind.from_mesh(square)
    return kind(mapping(*mesh.doflocs), mesh.t), square.boundaries


def elements_le1(element, cells):
    def ellipses(s, t):
        return np.array(
            [(2 + 1.25 * s) * np.cos(np.pi / 2 * t), (1 + 1.75 * s) * np.sin(np.pi / 2 * t)]
        )

    grid = np.linspace(0, 1, cells + 1) ** 2.5
    mesh, sides = mapped(skfem.MeshTri2, grid, grid, ellipses)
    basis = skfem.Basis(mesh, skfem.ElementVector(element))
    pull = skfem.LinearForm(lambda v, w: 10 * (v * w.n).sum(axis=0))
    held = [basis.get_dofs(sides["top"]).all("u^1"), basis.get_dofs(sides["bottom"]).all("u^2")]
    lame = plane_stress(210e3, 0.3)
    matrix, load = (
        linear_elasticity(*lame).assemble(basis),
        pull.assemble(basis.boundary(sides["right"])),
    )
    dofs = skfem.solve(
        *skfem.condense(matrix, load, D=np.concatenate(held)), solver=solve_symmetric
    )
    cells_at_d = np.flatnonzero(mesh.t[0] == 0)
    vertex = (np.zeros((2, 1)), np.ones(1))
    there = skfem.Basis(mesh, basis.elem, elements=cells_at_d, quadrature=vertex)
    gradient = there.interpolate(dofs).grad.mean(axis=(2, 3))
    return lame[0] * np.trace(gradient) + 2 * lame[1] * gradient[1, 1]


def elements_cook(element, cells):
    s = np.linspace(0, 1, 2 * (cells // 2) + 1)
    grid = s**3 / (s**3 + (1 - s) ** 3)
    mesh, sides = mapped(
        skfem.MeshTri, grid, grid, lambda s, t: np.array([48 * s, 44 * s + (44 - 28 * s) * t])
    )
    basis = skfem.Basis(mesh, skfem.ElementVector(element))
    load = skfem.LinearForm(lambda v, w: v[1] / 16).assemble(basis.boundary(sides["right"]))
    matrix = linear_elasticity(*plane_stress(1, 1 / 3)).assemble(basis)
    dofs = skfem.solve(
        *skfem.condense(matrix, load, D=basis.get_dofs(sides["left"])), solver=solve_symmetric
    )
    return dofs[basis.nodal_dofs[1, np.hypot(mesh.p[0] - 48, mesh.p[1] - 52).argmin()]]


def with_ngsolve(space, material, load):
    (u, v), result, (lame, shear) = space.TnT(), ng.GridFunction(space), plane_stress(*material)

    def stress(w):
        return 2 * shear * ng.Sym(ng.grad(w)) + lame * ng.div(w) * ng.Id(2)

    matrix = (
        ng.BilinearForm(ng.InnerProduct(stress(u), ng.grad(v)) * ng.dx, symmetric=True)
        .Assemble()
        .mat
    )
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    result.vec.data = inverse * ng.LinearForm(load(v)).Assemble().vec
    return result, stress(result)


def ngsolve_le1(order):
    def ellipses(s, t):
        return (2 + 1.25 * s) * ng.cos(np.pi / 2 * t), (1 + 1.75 * s) * ng.sin(np.pi / 2 * t)

    mesh = MakeStructured2DMesh(nx=3, ny=4, mapping=lambda s, t: (s**2, t**2))
    bend = ng.GridFunction(ng.VectorH1(mesh, order=order))
    bend.Set(ng.CF(ellipses(ng.x, ng.y)) - ng.CF((ng.x, ng.y)), dual=True)
    mesh.SetDeformation(bend)
    space = ng.VectorH1(mesh, order=order, dirichletx="top", dirichlety="bottom")
    stress = with_ngsolve(
        space, (210e3, 0.3), lambda v: 10 * ng.specialcf.normal(2) * v * ng.ds("right")
    )[1]
    return stress(mesh(0, 0))[3]


def ngsolve_cook(order):
    outline = SplineGeometry()
    corners = [outline.AppendPoint(*p, hpref=1) for p in ((0, 0), (48, 44), (48, 60), (0, 44))]
    for k, name in enumerate(("bottom", "right", "top", "left")):
        outline.Append(["line", corners[k], corners[(k + 1) % 4]], bc=name)
    mesh = ng.Mesh(outline.GenerateMesh(maxh=20))
    mesh.RefineHP(order // 2 + 1, 0.2)
    space = ng.VectorH1(mesh, order=order, dirichlet="left")
    return with_ngsolve(space, (1, 1 / 3), lambda v: v[1] / 16 * ng.ds("right"))[0](mesh(48, 52))[1]


def sweep(function, settings, reference):
    """(seconds, relative error) at each setting, coarsest first."""
    runs = [best_time(function, *setting) for setting in settings]
    return [(seconds, abs(answer / reference - 1)) for seconds, answer in runs]


def cheapest(runs, target):
    times = [t for k, (t, _) in enumerate(runs) if all(error <= target for _, error in runs[k:])]
    return f"{min(times):.3f} s" if times else f"over {runs[-1][0]:.1f} s"


def main():
    for name, spline, elements, peer, reference in (
        ("LE1", spline_le1, elements_le1, ngsolve_le1, LE1),
        ("Cook", spline_cook, elements_cook, ngsolve_cook, COOK),
    ):
        runs = {"rbfpde": sweep(spline, [(10.0**-k,) for k in range(2, 8)], reference)}
        runs["NGSolve"] = sweep(peer, [(order,) for order in range(2, 12)], reference)
        for label, element, sizes in (
            ("P2", skfem.ElementTriP2(), (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)),
            ("P4", skfem.ElementTriP4(), (4, 6, 8, 12, 16, 24, 32, 48)),
        ):
            runs[label] = sweep(elements, [(element, n) for n in sizes], reference)
        for target in (1e-3, 1e-4, 1e-5):
            times = ", ".join(f"{label} {cheapest(run, target)}" for label, run in runs.items())
            print(f"{name} within {target:.0e}: {times}")


if __name__ == "__main__":
    main()
