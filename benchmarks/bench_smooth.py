"""Time to reach an error on a smooth elasticity problem, against scikit-fem's P2 and P4.

Unit square, plane strain, λ = μ = 1, prescribed displacement, and the body force of
u = (sin πx cos 2πy, cos 2πx sin πy). The error is the largest at 2000 random points, over the
largest value. rbfpde gets the target as its tol; scikit-fem is timed on the coarsest mesh that
meets it, and the search for that mesh is not counted.
"""

import numpy as np
import skfem
from skfem.models.elasticity import linear_elasticity
from timing import best_time, solve_symmetric

import rbfpde as rp

POINTS = np.random.default_rng(0).random((2000, 2))

# A mesh that takes longer than this is not refined further.
PATIENCE = 8.0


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


def finite_elements(element, cells):
    grid = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(grid, grid), skfem.ElementVector(element))
    load = np.moveaxis(force(np.moveaxis(np.array(basis.global_coordinates()), 0, -1)), -1, 0)
    rhs = skfem.LinearForm(lambda v, w: (load * v).sum(axis=0)).assemble(basis)
    values = exact(basis.doflocs.T)[np.arange(basis.N), np.arange(basis.N) % 2]
    stiffness = linear_elasticity(1.0, 1.0).assemble(basis)
    system = skfem.condense(stiffness, rhs, x=values, D=basis.get_dofs())
    return basis, skfem.solve(*system, solver=solve_symmetric)


def finite_element_error(basis, dofs):
    parts = [basis.probes(chunk.T) @ dofs for chunk in np.split(POINTS, 20)]
    return error(np.vstack([part.reshape(2, -1).T for part in parts]))


def time_finite_elements(element, degree, target):
    """The seconds on the coarsest mesh that meets the target, and whether one did."""
    cells = 16
    while True:
        seconds, result = best_time(finite_elements, element, cells, repeats=1)
        reached = finite_element_error(*result)
        if reached <= target:
            return min(seconds, best_time(finite_elements, element, cells, repeats=4)[0]), True
        if seconds > PATIENCE:
            return seconds, False
        cells = int(cells * min(0.98 * (reached / target) ** (1 / (degree + 1)), 1.6)) + 1


def main():
    for target in (1e-6, 1e-8):
        ours, solution = best_time(spline, target, repeats=15)
        print(f"error {target:.0e}: rbfpde {ours:.3f} s, reaching {error(solution(POINTS)):.0e}")
        for element, degree in ((skfem.ElementTriP4(), 4), (skfem.ElementTriP2(), 2)):
            seconds, met = time_finite_elements(element, degree, target)
            over = "" if met else "over "
            print(f"    P{degree} {over}{seconds:.2f} s, {over}{seconds / ours:.1f} times as long")


if __name__ == "__main__":
    main()
