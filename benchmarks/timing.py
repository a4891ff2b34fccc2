"""What the benchmarks share."""

import time

from scipy.sparse.linalg import splu


def best_time(function, *arguments, repeats=3):
    """The least wall time of several calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), result


def solve_symmetric(matrix, rhs):
    """SuperLU in its symmetric mode, which is several times faster than scikit-fem's default."""
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return factors.solve(rhs)
