"""A body force with 35 waves across the domain: B-splines against NGSolve's high orders."""

import ngsolve as ng
import numpy as np
from bench_smooth import POINTS
from smooth_peer import elasticity, unit_mesh
from timing import best_time, peak_memory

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


def with_ngsolve(cells, order):
    given = ng.CF(tuple(ng.sin(a * ng.x + b * ng.y + 1) for a, b in WAVES.tolist()))
    mixing = np.diag((WAVES**2).sum(axis=1)) + 2 * np.diag(WAVES)[:, None] * WAVES
    load = ng.CF(tuple(a * given[0] + b * given[1] for a, b in mixing.T.tolist()))
    seconds, solution = best_time(
        lambda: elasticity(unit_mesh(2, cells), order, given, load), repeats=1
    )
    return seconds, np.abs(solution(POINTS) - exact(POINTS)).max(), 2 * (cells * order + 1) ** 2


def main():
    runs = [("B-splines, spacing 1/316", fixed), ("B-splines, tol 1e-5", adaptive)]
    runs += [
        (f"NGSolve, {n}² squares of order {p}", with_ngsolve, n, p)
        for n, p in ((62, 9), (48, 10), (39, 11))
    ]
    for name, *call in runs:
        (seconds, error, unknowns), memory = peak_memory(*call)
        print(
            f"{name}: {unknowns} unknowns, error {error:.0e}, {seconds:.1f} s, "
            f"{memory / 1e9:.1f} GB"
        )


if __name__ == "__main__":
    main()
