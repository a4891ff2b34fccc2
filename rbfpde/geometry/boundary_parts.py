"""Parts of a boundary: its smooth faces, and which piece or point of it is nearest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.nodes import Boundary
from rbfpde.geometry.outline import Outline
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.triangulation import box_sides, on_boundary


def smooth_faces(boundary: Boundary) -> Array:
    """A number for each piece, shared by those of one curve or one smooth face."""
    if hasattr(boundary, "pieces"):
        return np.unique(boundary.pieces.patches, return_inverse=True)[1]
    return np.arange(len(boundary.shells))


def pieces_at(
    geometry: Geometry, points: Array, normals: Array | None = None, among: Array | None = None
) -> Array:
    """The piece of the boundary at some local points.

    Args:
        normals: The outward ones, which tell the two sides of a plane slit apart.
        among: The mask of the pieces of a solid that they may be on.
    """
    boundary = geometry.boundary
    if isinstance(boundary, Outline):
        return boundary.nearest(points, None if normals is None else normals[:, ::-1] * [-1, 1])[0]
    if len(boundary.shells) == 1:  # a ball
        return np.zeros(len(points), int)
    among = np.ones(len(boundary.shells), bool) if among is None else among
    return BoundaryPart(boundary, among).nearest(points)[0].pieces


@dataclass(frozen=True, eq=False)
class BoundaryPart:
    """A mask of the pieces of an outline, a box or a meshed surface."""

    boundary: Boundary
    mask: Array

    @cached_property
    def _pieces(self) -> Array:
        return np.flatnonzero(self.mask)

    @cached_property
    def _finder(self) -> Any:
        from rbfpde.geometry.solid.nearest import Nearest

        boundary: Any = self.boundary
        if isinstance(boundary, Outline):
            return Outline((tuple(boundary.curves[k] for k in self._pieces),))
        return Nearest(boundary.pieces.corners[self._pieces])

    def nearest(self, points: Array) -> tuple[Samples, Array]:
        """Its nearest points to some local ones, and how far to the side of the truly nearest each
        may be: on a surface they are sought on the flat facets."""
        boundary: Any = self.boundary
        pieces, slack = self._pieces, np.zeros(len(points))
        if isinstance(boundary, Outline):
            own, t = self._finder.nearest(points)
            return on_boundary(boundary, pieces[own], t[:, None]), slack
        if hasattr(boundary, "pieces"):
            own, places, _ = self._finder.find(points)
            feet = on_boundary(boundary, pieces[own], places)
            flat = boundary.pieces.flat(pieces[own], places)
            return feet, np.linalg.norm(feet.points - flat, axis=1)
        places = np.tile(points.clip(boundary.lower, boundary.upper), (len(pieces), 1, 1))
        for own, side in zip(places, box_sides(boundary).argsort()[pieces], strict=True):
            own[:, side // 2] = (boundary.lower, boundary.upper)[side % 2][side // 2]
        best = np.linalg.norm(places - points, axis=2).argmin(axis=0)
        return on_boundary(boundary, pieces[best], places[best, np.arange(len(points))]), slack
