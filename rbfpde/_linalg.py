"""Dense linear algebra, and the check that a dense matrix fits in memory."""

import contextlib
import math
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError

# Assumed where the operating system does not tell.
_DEFAULT_MEMORY = 8 * 2**30


@cache
def memory_limit() -> float:
    """The bytes that one dense system may take: half of the machine's or container's memory."""
    total = _DEFAULT_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
    return total / 2


def dense_bytes(rows: float, columns: float) -> float:
    """The memory that `ridge_solve` needs, its matrix included."""
    return 8.0 * columns * (rows + 2 * columns)


def require_memory(rows: float, columns: float, remedy: str) -> None:
    """Refuse a dense least-squares problem that is too big, before it is allocated."""
    require_bytes(dense_bytes(rows, columns), f"a dense system of {columns:.3g} unknowns", remedy)


def require_bytes(needed: float, work: str, remedy: str) -> None:
    """Refuse work that needs more memory than the limit."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{work} needs about {needed / 1e9:.3g} GB of memory, "
            f"and the limit here is {limit / 1e9:.3g} GB; {remedy}"
        )


def rms(rows: Array) -> float:
    """The root mean square length of (n, k) rows, safe from overflow."""
    largest = float(np.abs(rows).max())
    return largest and largest * math.sqrt(((rows / largest) ** 2).sum(axis=1).mean())


def product(left: Array, right: Array) -> Array:
    """left @ right for matrices, in Fortran order, by SciPy's BLAS.

    NumPy's and SciPy's wheels each bring their own pool of spinning BLAS threads. Alternating
    between the two makes small solves several times slower, so large products go through here.
    """
    from scipy.linalg.blas import dgemm

    if not (left.size and right.size):
        return np.zeros((len(left), right.shape[1]), order="F")
    (a, flip_a), (b, flip_b) = ((m, 0) if m.flags.f_contiguous else (m.T, 1) for m in (left, right))
    return dgemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b)


def sparse_factors(matrix: Any, symmetric: bool) -> Any:
    """SuperLU's factors. Its mode for a definite, symmetric matrix is several times faster."""
    from scipy.sparse.linalg import splu

    if symmetric:
        # Relaxed supernodes make this mode up to ten times slower on an irregular mesh.
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
    return splu(matrix.tocsc())


def ridge_solve(system: Array, columns: int, ridge: float, aim: Array | None = None) -> Array:
    """The x that minimises |A x − b|² + ridge² |x|², for a Fortran-ordered [A b] it overwrites.

    For columns of unit length and a ridge near the rounding level this acts like a rank-revealing
    solve, at the speed of an unpivoted QR factorisation. With `aim`, one more column of the result
    points along the x that has the largest aim · x for its |A x|.
    """
    from scipy.linalg import lapack, solve_triangular

    width = system.shape[1]
    block = min(32 if width < 1000 else 96, *system.shape)
    factored = lapack.dgeqrt(block, system, overwrite_a=True)[0]
    upper = np.zeros((width, width), order="F")
    upper[: len(factored)] = factored[:width]  # only the upper triangle is read from here on
    damping = np.zeros((width, width), order="F")
    damping[range(columns), range(columns)] = ridge
    upper = lapack.dtpqrt(width, block, upper, damping, overwrite_a=True, overwrite_b=True)[0]
    del damping
    factor, rhs = upper[:columns, :columns], upper[:columns, columns:]
    if aim is not None:
        rhs = np.column_stack([rhs, solve_triangular(factor, aim, trans="T", check_finite=False)])
    return solve_triangular(factor, rhs, check_finite=False)
