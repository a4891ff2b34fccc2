"""Time to reach an error with a varying stiffness, against NGSolve, scikit-fem and treverhines-rbf.

Elasticity on the clamped unit square and cube, with λ = μ = 1 + sin(2x + y + z) / 2 and the body
force of a known field. The error is the largest at random points, over the largest value. Each
method is timed on the coarsest mesh that meets the target, and the search for it is not counted.
rbfpde's times include its error estimate, which is a second solve.
"""

import ngsolve as ng
import numpy as np
import pyamg
import skfem
import sympy as sp
from scipy.sparse import bmat, kron
from smooth_peer import elasticity, unit_mesh
from timing import best_time, solve_symmetric

import rbfpde as rp
from rbfpde.physics.motions import affine, rigid_motions

# A method that takes this many times as long as the best so far is given up.
PATIENCE = 4.0


class Problem:
    def __init__(self, dim):
        self.dim, axes = dim, sp.symbols("x y z")[:dim]
        bump = sp.prod(sp.sin(sp.pi * axis) for axis in axes)
        u = sp.Matrix([bump * sp.exp(axes[k - 1]) * sp.cos(axes[k]) for k in range(dim)])
        shear, gradient = 1 + sp.sin(axes[0] + sum(axes)) / 2, u.jacobian(axes)
        stress = shear * (gradient + gradient.T + gradient.trace() * sp.eye(dim))
        force = [-stress[k, :].jacobian(axes).trace() for k in range(dim)]
        self.functions = [sp.lambdify(axes, e, cse=True) for e in (list(u), force, shear)]
        names, places = (
            {"sin": ng.sin, "cos": ng.cos, "exp": ng.exp, "pi": ng.pi},
            (ng.x, ng.y, ng.z),
        )
        load, self.shear = sp.lambdify(axes, (force, shear), [names], cse=True)(*places[:dim])
        self.load = ng.CF(tuple(load)).Compile()
        self.points = np.random.default_rng(0).random((1000, dim))

    def exact(self, p):
        return np.stack(self.functions[0](*p.T), axis=-1)

    def force(self, p):
        return np.stack(self.functions[1](*p.T), axis=-1)

    def young(self, p):
        return 2.5 * self.functions[2](*p.T)

    def error(self, field):
        expected = self.exact(self.points)
        return np.abs(field(self.points) - expected).max() / np.abs(expected).max()

    def with_ngsolve(self, cells, order):
        zero = ng.CF((0,) * self.dim)
        return elasticity(
            unit_mesh(self.dim, cells), order, zero, self.load, self.shear, self.shear
        )

    def stencils(self, cells, degree):
        equation = rp.Elasticity(self.young, 0.25, "strain" if self.dim == 2 else None, self.force)
        box = rp.Domain.box([0] * self.dim, [1] * self.dim)
        return rp.solve(equation, box, rp.Dirichlet(0), spacing=1 / cells, degree=degree, tol=0.5)

    def elements(self, cells, mesh, element, multigrid):
        grid = mesh.init_tensor(*[np.linspace(0, 1, cells + 1)] * self.dim)
        scalar = skfem.Basis(grid, element(), intorder=2 * DEGREES[element])
        points, span = np.array(scalar.global_coordinates()), range(self.dim)
        shear, load = self.functions[2](*points), self.functions[1](*points)
        # Blocks of scalar forms assemble several times faster than one vector form.
        blocks = {}
        for i in span:
            for j in span[i:]:
                form = skfem.BilinearForm(lambda u, v, _, i=i, j=j: shear * v.grad[i] * u.grad[j])
                blocks[i, j] = form.assemble(scalar)
                blocks[j, i] = blocks[i, j].T
        inner, trace = scalar.complement_dofs(scalar.get_dofs()), sum(blocks[i, i] for i in span)
        matrix = sum(
            kron(
                (blocks[i, j] + blocks[j, i] + trace * (i == j)).tocsr()[inner][:, inner],
                np.outer(*np.eye(self.dim)[[i, j]]),
                "csr",
            )
            for i in span
            for j in span
        )
        matrix.eliminate_zeros()
        rhs = np.column_stack(
            [skfem.LinearForm(lambda v, _, f=f: f * v).assemble(scalar) for f in load]
        )[inner].ravel()
        if multigrid:
            modes = affine(rigid_motions(self.dim, self.dim), scalar.doflocs.T[inner])
            levels = pyamg.smoothed_aggregation_solver(
                matrix.tobsr((self.dim,) * 2), modes.reshape(len(rhs), -1)
            )
            solution = levels.solve(rhs, tol=1e-7, accel="cg")
        else:
            solution = solve_symmetric(matrix, rhs)
        dofs = np.zeros((scalar.N, self.dim))
        dofs[inner] = solution.reshape(-1, self.dim)
        return lambda p: np.vstack([scalar.probes(part.T) @ dofs for part in np.split(p, 50)])


def quadrilateral(degree):
    def element():
        return skfem.ElementQuadP(degree)

    element.__name__ = f"ElementQuadP({degree})"
    return element


QUADRILATERALS = {quadrilateral(degree): degree for degree in (4, 6, 8)}
DEGREES = {skfem.ElementTriP4: 4, skfem.ElementHex2: 2, skfem.ElementTetP2: 2} | QUADRILATERALS
PEERS = {
    2: [(skfem.MeshQuad, element, False) for element in QUADRILATERALS]
    + [(skfem.MeshTri, skfem.ElementTriP4, multigrid) for multigrid in (False, True)],
    3: [
        (skfem.MeshHex, skfem.ElementHex2, True),
        (skfem.MeshHex, skfem.ElementHex2, False),
        (skfem.MeshTet, skfem.ElementTetP2, True),
    ],
}


def coarsest(problem, method, options, degree, cells, target, limit):
    """The seconds on the coarsest mesh that meets the target, or None beyond the limit."""
    while True:
        seconds, field = best_time(method, cells, *options, repeats=1)
        if (reached := problem.error(field)) <= target:
            return min(
                seconds, best_time(method, cells, *options, repeats=1 if seconds > 2 else 5)[0]
            )
        if seconds > limit:
            return None
        cells = int(cells * np.clip(0.97 * (reached / target) ** (1 / (degree + 1)), 1, 1.5)) + 1


def against_elements(dim, target, degrees):
    problem, ours, theirs = Problem(dim), np.inf, np.inf
    problem.stencils(8, 2)
    print(f"{dim}-D, error {target:.0e}")
    for degree in degrees:
        seconds = coarsest(problem, problem.stencils, [degree], degree, 8, target, np.inf)
        ours = min(ours, seconds)
        print(f"    rbfpde, degree {degree}: {seconds:.2f} s", flush=True)
    trials = [coarsest(problem, problem.with_ngsolve, [p], p, 1, target, 5) for p in (4, 6, 8)]
    seconds = min(filter(None, trials))
    print(f"    NGSolve: {seconds:.3f} s, {seconds / ours:.2f} times as long", flush=True)
    for options in PEERS[dim]:
        name = options[1].__name__ + (", pyamg" if options[2] else ", SuperLU")
        seconds = coarsest(
            problem,
            problem.elements,
            options,
            DEGREES[options[1]],
            2,
            target,
            PATIENCE * min(theirs, 20),
        )
        theirs = min(theirs, seconds or np.inf)
        print(
            f"    {name}: "
            + (f"{seconds:.2f} s, {seconds / ours:.1f} times as long" if seconds else "given up"),
            flush=True,
        )


def pointwise_peer(problem, count, degree):
    """treverhines-rbf on jittered nodes, with stencils of the same size."""
    from rbf.pde.fd import weight_matrix

    line = np.linspace(0, 1, count)
    nodes = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    inner = np.flatnonzero(((nodes > 0) & (nodes < 1)).all(axis=1))
    nodes[inner] += np.random.default_rng(0).uniform(-0.25, 0.25, (len(inner), 2)) / count
    x, size = nodes[inner], (degree + 1) * (degree + 2)
    m, slope = problem.functions[2](*x.T), np.cos(2 * x[:, 0] + x[:, 1]) / 2
    terms = {
        (0, 0): ([(2, 0), (0, 2), (1, 0), (0, 1)], [3 * m, m, 6 * slope, slope]),
        (0, 1): ([(1, 1), (1, 0), (0, 1)], [2 * m, slope, 2 * slope]),
        (1, 1): ([(2, 0), (0, 2), (1, 0), (0, 1)], [m, 3 * m, 2 * slope, 3 * slope]),
    }
    blocks = {
        key: weight_matrix(x, nodes, size, *terms[key], phi="phs5", order=degree).tocsr()[:, inner]
        for key in terms
    }
    matrix = bmat([[blocks[0, 0], blocks[0, 1]], [blocks[0, 1], blocks[1, 1]]])
    values = solve_symmetric(-matrix, problem.force(x).T.ravel()).reshape(2, -1).T
    return np.abs(values - problem.exact(x)).max() / np.abs(values).max()


def against_pointwise():
    problem = Problem(2)
    for degree in (2, 4, 6):
        ours, solution = best_time(problem.stencils, 139, degree, repeats=2)
        theirs, error = best_time(
            pointwise_peer, problem, round(len(solution.nodes) ** 0.5), degree, repeats=2
        )
        print(
            f"{len(solution.nodes)} nodes, degree {degree}: rbfpde {ours:.2f} s (error "
            f"{problem.error(solution):.0e}), "
            f"treverhines-rbf {theirs:.2f} s (error {error:.0e}), {theirs / ours:.1f} times as "
            "long",
            flush=True,
        )


if __name__ == "__main__":
    against_elements(2, 1e-6, (6, 8))
    against_elements(3, 1e-4, (4, 5))
    against_pointwise()
