"""The curved boundary that a mesh's flat facets stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.solid.arrays import dot, expand, unit
from rbfpde.geometry.solid.distance import SignedDistance
from rbfpde.geometry.solid.edges import curve_facets
from rbfpde.geometry.solid.facets import Facets
from rbfpde.geometry.solid.integration import body_rule, orientation, surface_rule
from rbfpde.geometry.solid.patches import find_patches
from rbfpde.geometry.solid.pieces import Pieces
from rbfpde.geometry.solid.quadrics import is_plane
from rbfpde.geometry.solid.sampling import spread_points
from rbfpde.geometry.solid.surface import EDGE_SPACING, Surface

#: A flat facet is farthest from its piece near the middle of a side, or near its centre.
_PROBES = np.vstack([(1 - np.eye(3)) / 2, np.full(3, 1 / 3)])


@dataclass(frozen=True, eq=False)
class RecoveredSurface(Surface):
    pieces: Pieces
    neighbours: Array
    tetrahedra: Array
    #: The area of each piece.
    areas: Array
    #: A label shared by the pieces of one face that carry the same names.
    zones: Array
    #: The sides that are sharp or that end a name.
    borders: Array
    #: Whether each piece is on a plane where pieces fold over and reach beyond its rim.
    folded: Array

    @cached_property
    def largest_sag(self) -> float:
        bent = np.flatnonzero(self.pieces.bent)
        owners, places = bent.repeat(len(_PROBES)), np.tile(_PROBES, (len(bent), 1))
        points, normals = self.pieces.evaluate(owners, places)
        return float(dot(self.pieces.flat(owners, places) - points, unit(normals)).max(initial=0))

    def sample(self, spacing: float, variant: int = 0) -> Samples:
        samples = spread_points(self.pieces, self.areas, self.zones, self.borders, spacing, variant)
        keep = orientation(self.pieces, samples.pieces, samples.normals) > 0
        if self.folded.any():
            keep &= ~self._distance.overhangs(samples.pieces, samples.points)
        return samples[keep]

    def quadrature(self, spacing: float) -> Samples:
        return surface_rule(self.pieces, spacing)

    def volume_rule(self, count: int) -> tuple[Array, Array]:
        return body_rule(self.pieces, self.tetrahedra, count)

    def distance(self, points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        return self._distance(points.reshape(-1, 3)).reshape(points.shape[:-1])

    @cached_property
    def _distance(self) -> SignedDistance:
        return SignedDistance(self.pieces, self.neighbours, self.folded)


def recover_surface(mesh: Mesh, feature_angle: float, noise: float) -> Surface:
    """The piecewise smooth surface through the boundary nodes of a centred, scaled 3-D mesh.

    Args:
        mesh: Its facets become the surface's pieces, in the same order.
        feature_angle: The bend between facets, in radians, above which they meet in a real edge,
            unless their nodes lie on one quadric or torus. At 0 every facet stays flat.
        noise: The rounding of the coordinates, as far as it is known.
    """
    facets = Facets(mesh, noise, use_midpoints=feature_angle > 0)
    patches = find_patches(facets, feature_angle)
    pieces, sharp, uncertainty, slope_errors = curve_facets(facets, patches)
    rule = surface_rule(pieces, 0.02)
    zones = patches.labels * (facets.labels.max() + 1) + facets.labels
    overlapping = patches.labels[rule.pieces[rule.weights < 0]]
    return RecoveredSurface(
        names={name: np.isin(np.arange(len(facets)), at) for name, at in mesh.boundaries.items()},
        shells=facets.shells(),
        uncertainty=uncertainty,
        slope_errors=slope_errors,
        volume=float(rule.weights @ dot(rule.points, rule.normals) / 3),
        measure=float(rule.weights.sum()),
        edge_points=_edge_points(facets, pieces, sharp),
        pieces=pieces,
        neighbours=facets.neighbours,
        tetrahedra=mesh.points[mesh.simplices],
        areas=np.bincount(rule.pieces, rule.weights),
        zones=np.unique(zones, return_inverse=True)[1],
        borders=sharp | (facets.labels[:, None] != facets.labels[facets.neighbours]),
        folded=np.isin(patches.labels, overlapping) & is_plane(pieces.matrices)[patches.labels],
    )


def _edge_points(facets: Facets, pieces: Pieces, sharp: Array) -> Array:
    once = np.flatnonzero(sharp)[np.unique(facets.edges[sharp], return_index=True)[1]]
    # The margin allows for an arc being longer than its chord.
    counts = np.ceil(1.3 * facets.lengths.ravel()[once] / EDGE_SPACING).astype(int)
    which, ranks = expand(counts - 1)
    between = pieces.along(once[which] // 3, once[which] % 3, (ranks + 1) / counts[which])
    ends = np.unique(facets.triangles[sharp | np.roll(sharp, 1, axis=1)])
    return np.concatenate([facets.points[ends], between])
