"""Polynomials on each triangle of a mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array, MultiIndex
from rbfpde.geometry.simplices import Simplices
from rbfpde.kernels.generators import Key

_PASS = 20_000


def monomials(points: Array, degree: int, index: MultiIndex = (0, 0)) -> Array:
    """One derivative of the monomials about the middle of the reference triangle."""
    powers = (2 * points[..., None] - 2 / 3) ** np.arange(degree + 1)
    columns = [
        math.perm(i, index[0]) * math.perm(j, index[1]) * 2 ** sum(index)
        * powers[:, 0, max(i - index[0], 0)] * powers[:, 1, max(j - index[1], 0)]
        for i in range(degree + 1)
        for j in range(degree + 1 - i)
    ]  # fmt: skip
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class Triangles:
    """The `monomials` of each of some (t, 3, 2) triangles. The nearest one serves outside them."""

    corners: Array
    degree: int

    @property
    def size(self) -> int:
        return len(self.corners) * math.comb(self.degree + 2, 2)

    @cached_property
    def _cells(self) -> Simplices:
        return Simplices(self.corners)

    def locate(self, points: Array) -> Array:
        return self._cells.locate(points)[0]

    def reference(self, points: Array, cells: Array) -> Array:
        return self._cells.reference(points, cells)

    def sum(self, points: Array, keys: Sequence[Key], weights: Array) -> Array:
        out, by_cell = np.zeros((len(points), len(keys))), weights.reshape(len(self.corners), -1)
        for first in range(0, len(points), _PASS):
            rows = slice(first, first + _PASS)
            cells = self.locate(points[rows])
            local, inverse = self.reference(points[rows], cells), self._cells.inverses[cells]
            for q, (_, index) in enumerate(keys):
                axes = [0] * index[0] + [1] * index[1]
                for path in np.ndindex(*[2] * len(axes)):
                    chain = math.prod(
                        inverse[:, k, axis] for k, axis in zip(path, axes, strict=True)
                    )
                    basis = monomials(local, self.degree, (path.count(0), path.count(1)))
                    out[rows, q] += chain * np.einsum("pk,pk->p", basis, by_cell[cells])
        return out
