"""Curved triangles: polynomial sides blended inward, then moved on to a quadric if there is one."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid import quadrics
from rbfpde.geometry.solid.arrays import dot, sides

_CHUNK = 16384


@dataclass(frozen=True, eq=False)
class Pieces:
    """Maps from barycentric coordinates λ to the surface.

    Side k, from corner i = k to j = k + 1, adds λᵢ λⱼ Σₘ bulges[k, m] (λⱼ − λᵢ)ᵐ to the flat
    triangle. The term m = 0 alone gives the six-node triangle.

    Attributes:
        corners: (f, 3, 3) positions.
        bulges: (f, 3, terms, 3) coefficients.
        patches: (f,) the face of each piece.
        matrices: (p, 4, 4) the quadric of each face, as in `Patches`.
        bent: (f,) whether the piece differs from its flat triangle.
    """

    corners: Array
    bulges: Array
    patches: Array
    matrices: Array
    bent: Array

    def __len__(self) -> int:
        return len(self.corners)

    def flat(self, pieces: Array, coordinates: Array) -> Array:
        """(n, 3) points of the flat triangles."""
        return np.einsum("nk,nki->ni", coordinates, self.corners[pieces])

    def evaluate(self, pieces: Array, coordinates: Array) -> tuple[Array, Array]:
        """(n, 3) points, and (n, 3) outward normals whose length is the Jacobian of the map."""
        points, tangents = self.differentiate(pieces, coordinates)
        return points, np.cross(tangents[:, 0], tangents[:, 1])

    def differentiate(self, pieces: Array, coordinates: Array) -> tuple[Array, Array]:
        """(n, 3) points, and (n, 2, 3) their derivatives in λ₁ and λ₂."""
        points = self.flat(pieces, coordinates)
        corners = self.corners[pieces]
        tangents = corners[:, 1:] - corners[:, :1]
        bent = np.flatnonzero(self.bent[pieces])
        for start in range(0, len(bent), _CHUNK):
            rows = bent[start : start + _CHUNK]
            bulges = self.bulges[pieces[rows]]
            offsets = _blend(coordinates[rows], bulges.shape[2]) @ bulges.reshape(len(rows), -1, 3)
            points[rows] += offsets[:, 0]
            tangents[rows] += offsets[:, 1:]
            matrices = self.matrices[self.patches[pieces[rows]]]
            on = quadrics.is_curved(matrices)
            rows = rows[on]
            points[rows], tangents[rows] = _project(matrices[on], points[rows], tangents[rows])
        return points, tangents

    def along(self, pieces: Array, side: Array | int, fractions: Array) -> Array:
        """(n, 3) points on sides. Both pieces that share a side give the same curve."""
        bulges = self.bulges[pieces, side]
        powers = np.vander(2 * fractions - 1, bulges.shape[1], increasing=True)
        offsets = (1 - fractions)[:, None] * np.einsum("nm,nmi->ni", powers, bulges)
        chords = sides(self.corners[pieces])[np.arange(len(pieces)), side]
        return self.corners[pieces, side] + fractions[:, None] * (chords + offsets)


def _blend(coordinates: Array, terms: int) -> Array:
    """(n, 3, 3 terms) the side functions, and their derivatives in λ₁ and λ₂."""
    result = np.zeros((3, 3, terms, len(coordinates)))
    rates = np.array([[-1, -1], [1, 0], [0, 1]])[..., None]
    for i, j in ((0, 1), (1, 2), (2, 0)):
        a, b = coordinates[:, i], coordinates[:, j]
        result[0, i, 0], result[1:, i, 0] = a * b, rates[i] * b + rates[j] * a
        for m in range(1, terms):
            result[:, i, m] = result[:, i, m - 1] * (b - a)
            result[1:, i, m] += result[0, i, m - 1] * (rates[j] - rates[i])
    return np.ascontiguousarray(result.reshape(3, 3 * terms, -1).transpose(2, 0, 1))


def _project(matrices: Array, points: Array, tangents: Array) -> tuple[Array, Array]:
    """Move points along ∇q on to q = 0, and differentiate that map along the (n, 2, 3) tangents."""
    values, gradients = quadrics.evaluate(matrices, points)
    hessians = 2 * matrices[:, :3, :3]
    turning = np.einsum("nij,nj->ni", hessians, gradients)
    slopes = dot(gradients, gradients)
    roots = np.sqrt(np.maximum(slopes**2 - 2 * values * dot(gradients, turning), 0))
    # At the apex of a cone there is no direction to move in.
    regular = roots > 1e-14 * (hessians**2).sum(axis=(1, 2))
    roots = np.where(regular, roots, np.inf)
    steps = -2 * values / (slopes + roots)
    normals = gradients + steps[:, None] * turning
    moved = tangents + steps[:, None, None] * (tangents @ hessians)
    moved -= (dot(moved, normals[:, None]) / roots[:, None])[..., None] * gradients[:, None]
    return points + steps[:, None] * gradients, moved
