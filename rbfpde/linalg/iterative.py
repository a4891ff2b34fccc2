"""Krylov methods, and the multigrid or factorisation that preconditions them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg.sparse import sparse_factors

#: Systems up to this size are factorised as they are.
DIRECT = 1500

# Up to these sizes, by dimension, factorising the preconditioner beats multigrid. A thin part has
# small factors, and bends too easily for multigrid.
_FACTORISED = {2: 150_000, 3: 7000}

#: The relative residual to reach. Reactions balance loads about this well.
RESIDUAL = 1e-10

_RESTART, _CYCLES = 80, 6

# Steps that change the energy by less than this share, and no longer shrink, are rounding.
_ROUNDING = 1e-13

Solver = Callable[[Array], Array]


def _multigrid(matrix: Any, modes: Array, block: int) -> Solver:
    import pyamg
    from scipy.sparse import bsr_matrix

    own = bsr_matrix(matrix, blocksize=(block, block))
    own.indices, own.indptr = own.indices.astype(np.int32), own.indptr.astype(np.int32)
    own.sort_indices()
    # Local weights need no estimate of a spectral radius, which would draw random numbers.
    smooth = ("jacobi", {"weighting": "local", "omega": 1.8})
    down, up = (("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
    levels = pyamg.smoothed_aggregation_solver(
        own.tocsr() if block == 1 else own,
        modes,
        smooth=smooth,
        presmoother=down,
        postsmoother=up,
        improve_candidates=None,
        max_coarse=300,
        coarse_solver="splu",
    )
    return levels.aspreconditioner().matvec


def preconditioner(
    low: Any, modes: Array, dim: int, components: int, schur: Array | None, thin: bool
) -> Solver:
    """An approximate inverse of the linear elements' matrix, given its rigid modes.

    With an unknown θ, `schur` is the diagonal that stands for that block's Schur complement.
    """
    low = low.tocsr()
    if low.shape[0] <= _FACTORISED[dim] * (8 if thin else 1):
        return sparse_factors(low, symmetric=True).solve
    if schur is None:
        return _multigrid(low, modes, components)
    theta = np.arange(low.shape[0]) % (components + 1) == components
    cycle, coupling = _multigrid(low[~theta][:, ~theta], modes, components), low[~theta][:, theta]
    diagonal = low.diagonal()[theta] + schur

    def apply(residual: Array) -> Array:
        out = np.empty_like(residual)
        out[theta] = residual[theta] / diagonal
        out[~theta] = cycle(residual[~theta] - coupling @ out[theta])
        return out

    return apply


def iterated(
    matrix: Any, rhs: Array, inverse: Solver, start: Array, reduction: float = RESIDUAL
) -> Array:
    """GMRES, preconditioned on the right so that it watches the true residual."""
    from scipy.sparse.linalg import LinearOperator, gmres

    operator = LinearOperator(matrix.shape, lambda v: matrix @ inverse(v), dtype=float)
    solution, size = start, np.linalg.norm(rhs - matrix @ start)
    residual = rhs - matrix @ solution
    for _ in range(_CYCLES):
        solution = solution + inverse(
            gmres(operator, residual, rtol=0, atol=reduction * size, restart=_RESTART, maxiter=1)[0]
        )
        residual, last = rhs - matrix @ solution, np.linalg.norm(residual)
        if not 10 * reduction * size < np.linalg.norm(residual) < last / 2:
            break
    return solution


def conjugate_gradients(
    matrix: Any, rhs: Array, inverse: Solver, start: Array | None, energy: float, most: int = 200
) -> tuple[Array, float]:
    """The solution of a semidefinite system, and its relative error in the energy norm.

    It ends once a step has changed the energy by less than the share `energy`, or when rounding
    keeps the steps from getting smaller.
    """
    solution = np.zeros(len(rhs)) if start is None else start.copy()
    residual = rhs.copy() if start is None else rhs - matrix @ start
    direction, before, gains = np.zeros(len(rhs)), 1.0, [np.inf]
    for _ in range(most):
        descent = inverse(residual)
        slope = float(residual @ descent)
        direction = descent + slope / before * direction
        image = matrix @ direction
        if not (slope > 0 and (curvature := float(direction @ image)) > 0):
            gains.append(0.0 if slope <= 0 else gains[-1])
            break
        solution += slope / curvature * direction
        residual -= slope / curvature * image
        before = slope
        gains.append(slope**2 / curvature / abs(float(solution @ rhs)))
        # The steps still to come are taken to fall as the last one did.
        rate = min(gains[-1] / gains[-2], 0.9) if len(gains) > 2 else 0.9
        if gains[-1] * rate / (1 - rate) < energy or _ROUNDING > gains[-1] > gains[-2] / 4:
            break
    return solution, float(np.sqrt(gains[-1]))
