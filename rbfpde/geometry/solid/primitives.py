"""The exact shapes that a face may have: planes, quadrics and tori."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid import quadrics, tori


@dataclass(frozen=True, eq=False)
class Primitives:
    """One shape or an array of them. For a free-form face both attributes are zero.

    Attributes:
        matrices: (..., 4, 4) a plane or quadric that grows outward, as in `quadrics`; or zero.
        tori: (..., 8) a torus, as in `tori`; or zero.
    """

    matrices: Array
    tori: Array

    @classmethod
    def quadric(cls, matrix: Array) -> "Primitives":
        return cls(matrix, np.zeros(tori.SIZE))

    @classmethod
    def torus(cls, row: Array) -> "Primitives":
        return cls(np.zeros((4, 4)), row)

    def __getitem__(self, index: Any) -> "Primitives":
        return Primitives(self.matrices[index], self.tori[index])

    @property
    def is_torus(self) -> Array:
        return self.tori[..., 7] != 0

    @property
    def is_curved(self) -> Array:
        return self.is_torus | self.matrices[..., :3, :3].any(axis=(-2, -1))

    @property
    def is_free(self) -> Array:
        return ~(self.is_torus | self.matrices.any(axis=(-2, -1)))

    def reversed(self) -> "Primitives":
        """With inside and outside exchanged."""
        return Primitives(-self.matrices, self.tori * np.append(np.ones(7), -1))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Signed distances and unit normals, both zero for a free-form face.

        One shape takes points of any shape; n shapes take (n, k, 3) points.
        """
        on = self.is_torus
        if not on.ndim:
            return tori.locate(self.tori, points) if on else quadrics.locate(self.matrices, points)
        distances, normals = quadrics.locate(self.matrices, points)
        if on.any():
            distances[on], normals[on] = tori.locate(self.tori[on, None], points[on])
        return distances, normals
