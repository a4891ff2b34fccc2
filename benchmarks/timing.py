"""What the benchmarks share."""

import multiprocessing
import resource
import sys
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


def _measured(function, arguments):
    result = function(*arguments)
    if sys.platform == "linux":  # there getrusage would count the parent's memory too
        with open("/proc/self/status") as status:
            return result, 1024 * next(int(s.split()[1]) for s in status if s.startswith("VmHWM"))
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def peak_memory(function, *arguments):
    """The result of a call in a new process, and that process's peak memory in bytes."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (function, arguments))


def solve_symmetric(matrix, rhs):
    """SuperLU in its symmetric mode, which is several times faster than scikit-fem's default."""
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)
    return factors.solve(rhs)
