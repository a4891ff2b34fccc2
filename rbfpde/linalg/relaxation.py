"""mass · u′ + stiffness · u = loads, with constant loads and a symmetric stiffness.

That needs no steps. A few implicit solves span a rational Krylov space that holds the solution at
all times, and in that space the equation is solved exactly.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg.runge_kutta import Dynamics, norm
from rbfpde.linalg.stepping import Output

# One factorisation serves times that differ by up to this factor. Its weight on the mass is so
# many times the inverse of their geometric mean.
_SPAN = 300.0
_POLE = 5.0

# The error is the change since the space had so many vectors fewer for each factorisation.
_BEHIND = 3

# It is kept this far below the tolerance, since it is a mean and not the largest value or slope.
_MARGIN = 30.0

#: The space has at most so many vectors.
MOST_VECTORS = 100

# A vector of which less than this share is new adds only rounding.
_NOTHING_NEW = 1e-9


class Symmetric(Dynamics, Protocol):
    def stiffness(self, state: Array) -> Array: ...


def _coordinates(stiffness: Array, loads: Array, times: Array) -> Array:
    """The (times, vectors) solution from rest, where the mass is the identity."""
    rates, shapes = np.linalg.eigh(stiffness, "L")
    rates = np.where(rates == 0, np.finfo(float).tiny, rates)
    return (-np.expm1(-np.outer(times, rates)) / rates * (loads @ shapes)) @ shapes.T


class Relaxation:
    """It serves like a `Run`, to the relative error `tol`. Each solve counts as a step."""

    def __init__(self, system: Symmetric, start: Array, times: Array, tol: float) -> None:
        self.system, self.times, self._start, self._tol = system, times, start, tol
        self.steps, self.size, self.time = 0, norm(system, start), 0.0
        first, last = times[times > 0][0], times[-1]
        count = max(math.ceil(math.log(last / first, _SPAN)), 1)
        self._weights = (_POLE / np.geomspace(first, last, 2 * count + 1)[1::2]).tolist()

    def _solved(self) -> tuple[Array, Array, Array]:
        """The vectors, and the (times, vectors) coordinates of the change and of its error."""
        system, times = self.system, self.times
        loads = image = system.force(0.0, self._start)
        vectors, images = np.empty((2, MOST_VECTORS, len(loads)))
        stiffness, found = np.zeros((MOST_VECTORS,) * 2), [np.zeros((len(times), 0))]
        behind, error = _BEHIND * len(self._weights), found[0]
        for k in range(MOST_VECTORS):
            vector = system.inverse(self._weights[k % len(self._weights)], self._start)(image)
            before, self.steps = norm(system, vector), k + 1
            for _ in range(2):  # twice keeps them orthogonal
                vector = vector - (images[:k] @ vector) @ vectors[:k]
            image = system.mass(vector)
            if (length := math.sqrt(abs(vector @ image))) <= _NOTHING_NEW * before:
                return vectors[:k], found[-1], 0 * found[-1]
            vectors[k], images[k] = vector / length, (image := image / length)
            stiffness[k, : k + 1] = vectors[: k + 1] @ system.stiffness(vectors[k])
            own = _coordinates(stiffness[: k + 1, : k + 1], vectors[: k + 1] @ loads, times)
            found = [*found[-behind:], own]
            error = own - np.pad(found[0], [(0, 0), (0, k + 1 - found[0].shape[1])])
            change = max(np.linalg.norm(own, axis=1).max(), _NOTHING_NEW * self.size / self._tol)
            if np.linalg.norm(error, axis=1).max() < self._tol / _MARGIN * change:
                break
        return vectors[: k + 1], found[-1], error

    def __iter__(self) -> Iterator[Output]:
        vectors, changes, errors = self._solved()
        for time, change, error in zip(self.times.tolist(), changes, errors, strict=True):
            self.time = time
            yield Output(self._start + change @ vectors, None, error @ vectors)
