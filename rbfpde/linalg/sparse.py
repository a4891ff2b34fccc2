"""Sparse patterns and factorisations."""

from typing import Any

import numpy as np

from rbfpde._typing import Array


def sparse_factors(matrix: Any, symmetric: bool) -> Any:
    """SuperLU's factors. Its mode for a definite, symmetric matrix is several times faster."""
    from scipy.sparse.linalg import splu

    if symmetric:
        # Relaxed supernodes make this mode up to ten times slower on an irregular mesh.
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
    return splu(matrix.tocsc())


def incidence(rows: Array, count: int) -> Any:
    """The sparse pattern of (n, k) indices below `count`, without the negative ones."""
    from scipy.sparse import csr_array

    present = rows >= 0
    starts = np.append(0, present.sum(axis=1).cumsum())
    return csr_array((np.ones(starts[-1], bool), rows[present], starts), (len(rows), count))
