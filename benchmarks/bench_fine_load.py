"""A body force with 35 waves across the domain: B-splines against scikit-fem's P4."""

import numpy as np
import skfem
from bench_smooth import POINTS
from skfem.models.elasticity import linear_elasticity
from timing import best_time, peak_memory, solve_symmetric

import rbfpde as rp

WAVES = np.array([[200.0, 70.0], [-60.0, 180.0]])  # of each component


def exact(points):
    return np.sin(points @ WAVES.T + 1)


def force(points):
    """−Δu − 2 grad div u, for λ = μ = 1."""
    return exact(points) @ (np.diag((WAVES**2).sum(axis=1)) + 2 * np.diag(WAVES)[:, None] * WAVES)


def b_splines(**options):
    problem = rp.Elasticity(2.5, 0.25, "strain", force), rp.Domain.box((0, 0), (1, 1))
    seconds, solution = best_time(
        lambda: rp.solve(*problem, rp.Dirichlet(exact), "bspline", **options), repeats=2
    )
    return seconds, np.abs(solution(POINTS) - exact(POINTS)).max(), solution.report.unknowns


def fixed():
    return b_splines(spacing=1 / 316)


def adaptive():
    return b_splines(tol=1e-5)


def quartic(cells):
    def solve():
        grid = np.linspace(0, 1, cells + 1)
        mesh = skfem.MeshTri.init_tensor(grid, grid)
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP4()))
        load = np.moveaxis(force(np.moveaxis(np.array(basis.global_coordinates()), 0, -1)), -1, 0)
        rhs = skfem.LinearForm(lambda v, w: (load * v).sum(axis=0)).assemble(basis)
        values = exact(basis.doflocs.T)[np.arange(basis.N), np.arange(basis.N) % 2]
        stiffness = linear_elasticity(1.0, 1.0).assemble(basis)
        system = skfem.condense(stiffness, rhs, x=values, D=basis.get_dofs())
        return basis, skfem.solve(*system, solver=solve_symmetric)

    seconds, (basis, dofs) = best_time(solve, repeats=1)
    values = [(basis.probes(chunk.T) @ dofs).reshape(2, -1).T for chunk in np.split(POINTS, 100)]
    return seconds, np.abs(np.vstack(values) - exact(POINTS)).max(), basis.N


def main():
    runs = [("B-splines, spacing 1/316", fixed), ("B-splines, tol 1e-5", adaptive)]
    runs += [(f"P4, {cells}² squares", quartic, cells) for cells in (100, 200)]
    for name, *call in runs:
        (seconds, error, unknowns), memory = peak_memory(*call)
        print(
            f"{name}: {unknowns} unknowns, error {error:.0e}, {seconds:.1f} s, "
            f"{memory / 1e9:.1f} GB"
        )


if __name__ == "__main__":
    main()
