"""Eigenvalues of stiffness x = λ mass x, by ARPACK's Lanczos method on the inverse.

Both matrices may be singular. What they both annihilate has λ = ∞ once the stiffness is shifted,
and so is never found.
"""

import math
from collections.abc import Callable

import numpy as np

from rbfpde._typing import Array

Product = Callable[[Array], Array]

# A search for a missed copy of a repeated eigenvalue ends at this one.
_ROUGHLY = 1e-2


def _ritz(
    inverse: Product, mass: Product, size: int, count: int, residual: float, which: str = "LA"
) -> tuple[Array, Array]:
    """The largest eigenvalues of inverse · mass, and their vectors as rows."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def operator(product: Product) -> LinearOperator:
        return LinearOperator((size, size), lambda v: product(v.ravel()), dtype=float)

    values, vectors = eigsh(
        operator(mass),  # only its shape is used
        count,
        operator(mass),
        sigma=0,
        which=which,
        v0=np.random.default_rng(count).normal(size=size),
        ncv=min(max(2 * count + 4, 6), size - 1),
        tol=residual,
        OPinv=operator(inverse),
    )
    return 1 / values, vectors.T


def nearest_to_zero(inverse: Product, mass: Product, size: int) -> float:
    """That eigenvalue of a stiffness which need not be definite."""
    return float(1 / _ritz(inverse, mass, size, 1, _ROUGHLY, "LM")[0][0])


def without(inverse: Product, known: Array, images: Array) -> Product:
    """An inverse that leaves out some rows of mass-orthonormal vectors, given mass times those."""

    def deflated(loads: Array) -> Array:
        result = inverse(loads - (known @ loads) @ images)
        return result - (images @ result) @ known

    return deflated if len(known) else inverse


def lowest(inverse: Product, mass: Product, size: int, count: int, residual: float) -> Array:
    """The (count, size) vectors of the least eigenvalues, with every copy of a repeated one.

    Args:
        residual: The relative one to reach. The error of a value is about its square.
    """
    # ARPACK's test is absolute for small values, so the operator is scaled to a size of about 1.
    trial = inverse(mass(np.random.default_rng(0).normal(size=size)))
    image = mass(trial)
    unit = math.sqrt(trial @ image)
    scale = (trial / unit) @ (image / unit) / (inverse(image / unit) @ (image / unit))

    def scaled(loads: Array) -> Array:
        return scale * inverse(loads)

    values, vectors = _ritz(scaled, mass, size, count, residual)
    while True:
        # One Krylov space holds only one copy, but for rounding; so look beyond what was found.
        rest = without(scaled, vectors, np.array([mass(v) for v in vectors]))
        least = values.min()
        if _ritz(rest, mass, size, 1, _ROUGHLY)[0][0] < least * (1 - 2 * _ROUGHLY):
            return vectors
        value, vector = _ritz(rest, mass, size, 1, residual)
        if value[0] < least * (1 + residual):
            return vectors
        values[place := values.argmin()], vectors[place] = value[0], vector[0]
