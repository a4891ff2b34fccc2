"""Time against error on a smooth elasticity problem, with NGSolve and scikit-fem at any order.

Unit square, plane strain, λ = μ = 1, prescribed displacement, and the body force of
u = (sin πx cos 2πy, cos 2πx sin πy). The error is the largest at 400 random points, over the
largest value. Each program has one thread. rbfpde gets the target as its tol, and its refinement
and estimate are timed. The peers get the best of three square meshes. Their "rising" time
counts an estimate too: the mesh, then orders 2, 3, … up to one past the first that is good enough.

With a path as its argument, it also draws the figure of docs/performance.md.
"""

import os
import sys

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import ngsolve as ng
import numpy as np
import skfem
from scipy.sparse import block_array
from smooth_peer import elasticity, unit_mesh
from timing import best_time, solve_symmetric

import rbfpde as rp

POINTS = np.random.default_rng(0).random((400, 2))

# An order that takes so many seconds ends its ladder.
PATIENCE = 1.5

TARGETS = (1e-4, 1e-6, 1e-8)


def exact(p):
    x, y = np.pi * p[..., 0], np.pi * p[..., 1]
    return np.stack([np.sin(x) * np.cos(2 * y), np.cos(2 * x) * np.sin(y)], axis=-1)


def force(p):
    x, y = np.pi * p[..., 0], np.pi * p[..., 1]
    mixed = np.stack([np.sin(2 * x) * np.cos(y), np.cos(x) * np.sin(2 * y)], axis=-1)
    return np.pi**2 * (7 * exact(p) + 4 * mixed)


def error(values):
    return np.abs(values - exact(POINTS)).max() / np.abs(exact(POINTS)).max()


def spline(tol):
    equation = rp.Elasticity(young=2.5, poisson=0.25, plane="strain", force=force)
    return rp.solve(equation, rp.Domain.box((0, 0), (1, 1)), [rp.Dirichlet(exact)], tol=tol)


def with_ngsolve(mesh, order):
    x, y = ng.pi * ng.x, ng.pi * ng.y
    given = ng.CF((ng.sin(x) * ng.cos(2 * y), ng.cos(2 * x) * ng.sin(y)))
    load = ng.pi**2 * (
        7 * given + 4 * ng.CF((ng.sin(2 * x) * ng.cos(y), ng.cos(x) * ng.sin(2 * y)))
    )
    solution = elasticity(mesh, order, given, load)
    return lambda: solution(POINTS)


def with_skfem(mesh, order):
    """From scalar matrices, which assemble several times faster than the vector element."""
    element = skfem.ElementQuadP(order) if order > 2 else skfem.ElementQuad2()
    basis = skfem.Basis(mesh, element, intorder=2 * order + 2)
    xx, yy, xy = (
        skfem.BilinearForm(lambda u, v, _, i=i, j=j: u.grad[j] * v.grad[i]).assemble(basis)
        for i, j in ((0, 0), (1, 1), (0, 1))
    )
    matrix = block_array([[3 * xx + yy, xy + xy.T], [xy + xy.T, xx + 3 * yy]], format="csr")
    rim, held = basis.boundary(intorder=2 * order + 2), basis.get_dofs().all()

    def integrals(function, where):
        values = function(np.moveaxis(np.array(where.global_coordinates()), 0, -1))
        form = skfem.LinearForm(lambda v, w: w.given * v)
        return np.array([form.assemble(where, given=values[..., k]) for k in range(2)])

    given, mass = np.zeros((2, basis.N)), skfem.BilinearForm(lambda u, v, _: u * v).assemble(rim)
    given[:, held] = solve_symmetric(mass[held][:, held], integrals(exact, rim)[:, held].T).T
    rhs, held = integrals(force, basis).ravel(), np.append(held, held + basis.N)
    dofs = skfem.solve(
        *skfem.condense(matrix, rhs, x=given.ravel(), D=held), solver=solve_symmetric
    )
    return lambda: (
        skfem.Basis(mesh, type(element)(*[order] * (order > 2))).probes(POINTS.T)
        @ dofs.reshape(2, -1).T
    )


def squares(cells):
    return skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)


def ladder(make_mesh, solve, cells, repeats):
    """For each order from 2, until one past the last target: (seconds with the mesh, error)."""
    meshing, mesh = best_time(make_mesh, cells)
    steps = []
    while len(steps) < 2 or (steps[-2][1] > min(TARGETS) and steps[-1][0] < PATIENCE):
        seconds, values = best_time(solve, mesh, len(steps) + 2, repeats=repeats)
        steps.append((seconds, error(values())))
    return meshing, np.array(steps)


def costs(ladders, target):
    """The least time of one sufficient solve, and of rising orders."""
    found = [
        (meshing + steps[k, 0], meshing + steps[: k + 2, 0].sum())
        for meshing, steps in ladders
        for k in np.flatnonzero(steps[:-1, 1] <= target)[:1]
    ]
    return np.min(found, axis=0)


def draw(path, ours, peers):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.4), layout="constrained")
    ax = figure.subplots()
    ax.loglog(*np.transpose(ours), "o-", color="C3", label="rbfpde, with its estimate")
    targets = np.geomspace(1e-3, 1e-8, 11)
    for colour, (name, ladders) in zip(("C0", "C2"), peers.items(), strict=True):
        single, rising = np.transpose([costs(ladders, target) for target in targets])
        ax.loglog(rising, targets, color=colour, label=f"{name}, rising orders")
        ax.loglog(single, targets, ":", color=colour, label=f"{name}, one solve")
    ax.set(xlabel="time (s)", ylabel="relative error")
    figure.legend(fontsize="small", loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=110)


def main():
    ng.SetNumThreads(1)
    peers = {
        "NGSolve": [ladder(lambda n: unit_mesh(2, n), with_ngsolve, n, 7) for n in (1, 2, 4)],
        "scikit-fem": [ladder(squares, with_skfem, n, 1) for n in (4, 8, 16)],
    }
    ours = []
    for target in TARGETS:
        seconds, solution = best_time(spline, target, repeats=25)
        ours.append((seconds, error(solution(POINTS))))
        print(f"error {target:.0e}: rbfpde {seconds:.3f} s, reaching {ours[-1][1]:.0e}")
        for name, ladders in peers.items():
            single, rising = costs(ladders, target)
            print(
                f"    {name}: one solve {single:.3f} s ({single / seconds:.2f} times ours); "
                f"rising orders {rising:.3f} s ({rising / seconds:.2f} times)"
            )
    if len(sys.argv) > 1:
        draw(sys.argv[1], ours, peers)


if __name__ == "__main__":
    main()
