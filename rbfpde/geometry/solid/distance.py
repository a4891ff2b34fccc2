"""Signed distance to curved pieces, through a fine watertight triangulation of them."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid.arrays import dot, groups, length, unit
from rbfpde.geometry.solid.integration import orientation
from rbfpde.geometry.solid.nearest import Nearest
from rbfpde.geometry.solid.pieces import Pieces
from rbfpde.geometry.solid.winding import Winding

#: The gap allowed between the triangulation and the surface, unless that takes too many triangles.
_SAG = 2e-5
_MOST_ADDED = 60_000
_MIDDLES = (1 - np.eye(3)) / 2
_CHUNK = 50_000


class SignedDistance:
    """The triangulation gives the sign and a foot; within its sag, the curved piece decides."""

    def __init__(self, pieces: Pieces, neighbours: Array) -> None:
        self.pieces = pieces
        levels = _levels(pieces)
        side_levels = np.minimum(levels[:, None], levels[neighbours])
        parts = [_subdivide(pieces, same, levels[same[0]], side_levels) for same in groups(levels)]
        triangles, self.owners, self.coordinates = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        self.sags = _sags(pieces, self.owners, self.coordinates, triangles)
        self.nearest, self.winding = Nearest(triangles), Winding(triangles)

    def __call__(self, points: Array) -> Array:
        result = np.empty(len(points))
        for start in range(0, len(points), _CHUNK):
            result[start : start + _CHUNK] = self._measure(points[start : start + _CHUNK])
        return result

    def _measure(self, points: Array) -> Array:
        triangles, weights, distances = self.nearest.find(points)
        signs = np.where(self.winding.inside(points), -1.0, 1.0)
        result = signs * distances
        sags = self.sags[triangles]
        rows = np.flatnonzero(distances < 1000 * sags)
        owners = self.owners[triangles[rows]]
        coordinates = np.einsum("nk,nki->ni", weights[rows], self.coordinates[triangles[rows]])
        feet, normals = self.pieces.evaluate(owners, coordinates)
        offsets = points[rows] - feet
        heights = orientation(self.pieces, owners, normals) * dot(offsets, unit(normals))
        close = distances[rows] < 2 * sags[rows]
        result[rows] = np.where(close, heights, signs[rows] * length(offsets))
        return result


def _sags(pieces: Pieces, owners: Array, coordinates: Array, triangles: Array) -> Array:
    """How far each triangle is from the part of a piece with the given corner coordinates."""
    curved = pieces.evaluate(np.repeat(owners, 3), (_MIDDLES @ coordinates).reshape(-1, 3))[0]
    return length(curved.reshape(-1, 3, 3) - _MIDDLES @ triangles).max(axis=1) * pieces.bent[owners]


def _levels(pieces: Pieces) -> Array:
    """Into how many parts to cut the sides of each piece: a power of two."""
    whole = np.broadcast_to(np.eye(3), pieces.corners.shape)
    excess = _sags(pieces, np.arange(len(pieces)), whole, pieces.corners) / _SAG
    while True:
        levels = 2 ** np.ceil(np.log2(np.maximum(excess, 1)) / 2).astype(int)
        if (levels**2 - 1).sum() <= _MOST_ADDED:
            return levels
        excess /= 1.5


def _subdivide(
    pieces: Pieces, members: Array, level: int, side_levels: Array
) -> tuple[Array, Array, Array]:
    """Cut each member into level² triangles: their corners, pieces and corner coordinates."""
    i, j = np.nonzero(np.add.outer(np.arange(level + 1), np.arange(level + 1)) <= level)
    index = np.zeros((level + 2, level + 2), dtype=int)
    index[i, j] = np.arange(len(i))
    up = np.column_stack([index[i, j], index[i + 1, j], index[i, j + 1]])[i + j < level]
    down = np.column_stack([index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]])
    cells = np.concatenate([up, down[i + j < level - 1]])
    nodes = np.column_stack([level - i - j, i, j]) / level

    points = pieces.evaluate(np.repeat(members, len(nodes)), np.tile(nodes, (len(members), 1)))[0]
    points = points.reshape(len(members), -1, 3)
    # Nodes on a side go on the polygon of the coarser of its two pieces, which leaves no crack.
    for side in range(3):
        on = np.flatnonzero(nodes[:, (side + 2) % 3] == 0)
        owners = np.repeat(members, len(on))
        counts = side_levels[owners, side]
        steps, rest = np.divmod(np.tile(nodes[on, (side + 1) % 3], len(members)) * counts, 1)
        before = pieces.along(owners, side, steps / counts)
        after = pieces.along(owners, side, (steps + 1) / counts)
        points[:, on] = (before + rest[:, None] * (after - before)).reshape(len(members), -1, 3)
    coordinates = np.tile(nodes[cells], (len(members), 1, 1))
    return points[:, cells].reshape(-1, 3, 3), np.repeat(members, len(cells)), coordinates
