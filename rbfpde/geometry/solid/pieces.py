"""Curved triangles: polynomial sides blended inward, then moved on to their quadric or torus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid import quadrics, tori
from rbfpde.geometry.solid.arrays import cross
from rbfpde.geometry.solid.primitives import Primitives

#: Points at a time, so that the intermediate arrays stay in the cache.
_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Pieces:
    """Maps from barycentric coordinates λ to the surface.

    Side k, from corner i = k to j = k + 1, adds λᵢ λⱼ Σₘ bulges[k, m] (λⱼ − λᵢ)ᵐ to the flat
    triangle. The term m = 0 alone gives the six-node triangle.

    Attributes:
        corners: (f, 3, 3) positions.
        bulges: (f, 3, terms, 3) coefficients.
        patches: (f,) the face of each piece.
        matrices: (p, 4, 4) the quadric of each face, as in `Primitives`.
        tori: (p, 8) its torus, likewise.
        bent: (f,) whether the piece differs from its flat triangle.
    """

    corners: Array
    bulges: Array
    patches: Array
    matrices: Array
    tori: Array
    bent: Array

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def shapes(self) -> Primitives:
        """The shape of each face."""
        return Primitives(self.matrices, self.tori)

    def flat(self, pieces: Array, coordinates: Array) -> Array:
        """(n, 3) points of the flat triangles."""
        return np.einsum("nk,nki->ni", coordinates, self.corners[pieces])

    def evaluate(self, pieces: Array, coordinates: Array) -> tuple[Array, Array]:
        """(n, 3) points, and (n, 3) outward normals whose length is the Jacobian of the map."""
        points, tangents = self.differentiate(pieces, coordinates)
        return points, cross(tangents[:, 0], tangents[:, 1])

    def differentiate(self, pieces: Array, coordinates: Array) -> tuple[Array, Array]:
        """(n, 3) points, and (n, 2, 3) their derivatives in λ₁ and λ₂."""
        corners = self.corners.take(pieces, axis=0)
        points = np.einsum("nk,nki->ni", coordinates, corners)
        tangents = corners[:, 1:] - corners[:, :1]
        # Sorted by what they are projected on to, so that each chunk takes one path.
        bent = np.flatnonzero(self.bent[pieces])
        faces = self.patches[pieces[bent]]
        on_torus, on_quadric = self.tori[faces, 7] != 0, self._quadric_faces[faces]
        for chosen, project, table in (
            (bent[on_torus], tori.project, self.tori),
            (bent[on_quadric], quadrics.project, self.matrices),
            (bent[~(on_torus | on_quadric)], None, self.matrices),
        ):
            for start in range(0, len(chosen), _CHUNK):
                rows = chosen[start : start + _CHUNK]
                bulges = self.bulges.take(pieces[rows], axis=0).reshape(len(rows), -1, 3)
                offsets = _blend(coordinates[rows], self.bulges.shape[2]) @ bulges
                moved = points[rows] + offsets[:, 0], tangents[rows] + offsets[:, 1:]
                if project is not None:
                    moved = project(table.take(self.patches[pieces[rows]], axis=0), *moved)
                points[rows], tangents[rows] = moved
        return points, tangents

    @cached_property
    def _quadric_faces(self) -> Array:
        return quadrics.is_curved(self.matrices)

    def along(self, pieces: Array, side: Array | int, fractions: Array) -> Array:
        """(n, 3) points on sides. Both pieces that share a side give the same curve."""
        bulges = self.bulges[pieces, side]
        powers = np.vander(2 * fractions - 1, bulges.shape[1], increasing=True)
        offsets = (1 - fractions)[:, None] * np.einsum("nm,nmi->ni", powers, bulges)
        chords = self.corners[pieces, (side + 1) % 3] - self.corners[pieces, side]
        return self.corners[pieces, side] + fractions[:, None] * (chords + offsets)


def _blend(coordinates: Array, terms: int) -> Array:
    """(n, 3, 3 terms) the side functions, and their derivatives in λ₁ and λ₂."""
    a = np.ascontiguousarray(coordinates.T)
    b = a[[1, 2, 0]]
    # The rates of change of a and of b on each side.
    of_a = np.array([[-1.0, 1, 0], [-1, 0, 1]])[..., None]
    of_b = of_a[:, [1, 2, 0]]
    result = np.empty((3, 3, terms, len(coordinates)))
    result[0, :, 0], result[1:, :, 0] = a * b, of_a * b + of_b * a
    gap = b - a
    for m in range(1, terms):
        np.multiply(result[:, :, m - 1], gap, out=result[:, :, m])
        result[1:, :, m] += result[0, :, m - 1] * (of_b - of_a)
    return np.ascontiguousarray(result.reshape(9 * terms, -1).T).reshape(-1, 3, 3 * terms)
