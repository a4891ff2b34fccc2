"""The Laplacian's weights on random points, against treverhines-rbf at equal stencil size.

The peer runs with its default kernel r³. An argument sets the number of
points. Times include the search for neighbours.
"""

import math
import sys
from functools import partial

import numpy as np
from numpy.linalg import norm
from rbf.pde.fd import weight_matrix
from timing import best_time

import rbfpde as rp
from rbfpde.operators import laplacian

WAVE = np.array([7.0, 5.0, 3.0])
REQUIRED_RATIO = 2


def compare(dim, degree, count):
    """Print both times and errors, and return the ratio of the times."""
    points = np.random.default_rng(0).random((count, dim))
    size = 2 * math.comb(degree + dim, dim)
    values = np.sin(points @ WAVE[:dim])
    exact = -(WAVE[:dim] ** 2).sum() * values
    ours = partial(rp.weights, points, laplacian, degree=degree, size=size)
    theirs = partial(weight_matrix, points, points, size, 2 * np.eye(dim, dtype=int), order=degree)
    ours(at=points[:1])  # compiles, or loads the compiled loops
    repeats = 3 if size < 60 else 1  # the peer takes minutes on the largest stencils
    runs = [best_time(method, repeats=repeats) for method in (ours, theirs)]
    results = [
        f"{time:.2f} s (error {norm(matrix @ values - exact) / norm(exact):.1e})"
        for time, matrix in runs
    ]
    ratio = runs[1][0] / runs[0][0]
    print(
        f"{dim}-D, degree {degree}, {size} points a stencil: rbfpde {results[0]}, "
        f"treverhines-rbf {results[1]}, {ratio:.1f} times as long",
        flush=True,
    )
    return ratio


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    ratios = [compare(dim, degree, count) for dim in (2, 3) for degree in (2, 4, 6)]
    if min(ratios) < REQUIRED_RATIO:
        sys.exit(f"rbfpde should be at least {REQUIRED_RATIO} times as fast")


if __name__ == "__main__":
    main()
