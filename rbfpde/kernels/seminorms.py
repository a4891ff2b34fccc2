"""The div and rot seminorms of a vector spline."""

import math

import numpy as np

from rbfpde._typing import Array
from rbfpde.kernels.families import vector_kernels
from rbfpde.kernels.generators import value_keys


def seminorm_ratio(centres: Array, order: int, rho: float, weights: Array) -> float | None:
    """|div| / |rot| of Σ Φ_{order,ρ} a, for weights a orthogonal to the polynomials.

    |div|² is aᵀ Φ_rot a / ρ², and |rot|² is aᵀ Φ_div a. Both sums cancel heavily on a fine lattice,
    and the result is None where rounding leaves fewer than about two digits.
    """
    if rho in (0.0, math.inf):
        return 0.0 if rho else math.inf
    keys = value_keys(centres.shape[1], centres.shape[1])
    energies = []
    for limit in (0.0, math.inf):
        kernels = vector_kernels(centres, order, limit)
        energy = np.sum(weights * kernels.sum(centres, keys, weights).T.ravel())
        size = np.abs(kernels.matrix(centres[:1], {keys[0]: 1.0})).max()
        if energy <= 1e-14 * size * np.sum(weights**2):
            return None
        energies.append(energy)
    return math.sqrt(energies[0] / energies[1]) / rho
