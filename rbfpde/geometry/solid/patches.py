"""Group facets into faces: planes, quadrics, and free-form faces for the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from rbfpde._typing import Array
from rbfpde.geometry.solid import quadrics
from rbfpde.geometry.solid.arrays import angle, dot, groups, largest, length, unit
from rbfpde.geometry.solid.facets import Facets
from rbfpde.geometry.solid.planes import evident_planes, planar_regions, wide_planes

#: The search for quadrics inside a smooth region ends after so many failures in a row.
_PATIENCE = 40


@dataclass(frozen=True, eq=False)
class Patches:
    """The faces of a surface.

    Attributes:
        labels: (f,) the face of each facet.
        matrices: (p, 4, 4) each face's plane or quadric, growing outward; zero if free-form.
        doubtful: (p,) whether the face might be one strip of a coarsely meshed curved face.
        smooth: (f, 3) the sides that bend too little to be taken for edges unless proved so.
        misfit: The largest distance of a node from its plane or quadric.
    """

    labels: Array
    matrices: Array
    doubtful: Array
    smooth: Array
    misfit: float

    @property
    def free(self) -> Array:
        """(f,) whether each facet is on a free-form face."""
        return ~np.asarray(self.matrices.any(axis=(1, 2)))[self.labels]


def find_patches(facets: Facets, feature_angle: float) -> Patches:
    """Split the facets into faces.

    Free-form faces end where the facets bend by more than `feature_angle`. Where the nodes prove
    a quadric they may bend by 1.85 times as much: meshers put only seven segments on a small hole.
    """
    coarse_angle = max(feature_angle, min(1.85 * feature_angle, np.radians(56)))
    # The margin keeps rounding from deciding a regular polygon that turns by the angle itself.
    smooth, coarse = facets.bends < feature_angle * 1.001, facets.bends < coarse_angle * 1.001
    search = _Search(facets, coarse, coarse_angle)
    regions, warps = planar_regions(facets)
    flat = warps <= facets.tolerance
    if feature_angle == 0:
        search.add_planes(np.arange(len(facets)), regions, warps, doubtful=False)
        return search.result(smooth)

    def add_planes(mask: Array, doubtful: bool = False) -> None:
        chosen = np.flatnonzero(mask & flat & (search.labels < 0))
        search.add_planes(chosen, regions, warps, doubtful)

    def add_quadrics(*joins: Array) -> None:
        for joined in joins:
            for members in search.remaining(joined):
                search.add_quadric(members)

    add_planes(evident_planes(facets, regions, coarse))
    add_quadrics(coarse, smooth)
    add_planes(wide_planes(facets, regions, coarse))
    add_quadrics(coarse, smooth)
    for members in search.remaining(
        smooth & (facets.labels == facets.labels[facets.neighbours].T).T
    ):
        search.add_quadric(members, whole=False)
    for members in search.remaining(coarse):
        search.add_quadrics_within(members)
    add_quadrics(coarse, smooth)
    smooth = smooth | (coarse & _stray_creases(facets, smooth, search.labels < 0))
    for members in search.remaining(smooth):
        # One bend between two flat regions is an edge: it takes two to show a curve.
        if flat[members].all() and len(np.unique(regions[members])) <= 2:
            search.add_planes(members, regions, warps, doubtful=not facets.curved)
        else:
            search.add(members, np.zeros((4, 4)), 0.0, doubtful=False)
    return search.result(smooth)


def _stray_creases(facets: Facets, smooth: Array, free: Array) -> Array:
    """Sides of free facets that part no two faces, and bend little more than those nearby."""
    among = free[:, None] & free[facets.neighbours]
    labels = facets.components(smooth & among)
    scrap = np.bincount(labels)[labels] <= 3
    alone = (labels[:, None] == labels[facets.neighbours]) | (
        scrap[:, None] != scrap[facets.neighbours]
    )
    bends = (facets.bends * (smooth & among)).max(axis=1).repeat(3)
    nearby = largest(facets.triangles.ravel(), bends, len(facets.points))[facets.triangles]
    return among & alone & (facets.bends < 2 * np.maximum(nearby, np.roll(nearby, -1, axis=1)))


class _Search:
    """The faces found so far; facets that have none yet are labelled −1."""

    def __init__(self, facets: Facets, coarse: Array, coarse_angle: float) -> None:
        self.facets, self.coarse, self.coarse_angle = facets, coarse, coarse_angle
        self.labels = np.full(len(facets), -1)
        self.matrices = np.zeros((len(facets), 4, 4))
        self.doubtful: list[bool] = []
        self.misfit = 0.0
        # The longest side may be the diagonal of a quadrilateral, whose middle is interpolated.
        self.reliable = facets.curved & (facets.lengths < facets.lengths.max(axis=1)[:, None])

    def result(self, smooth: Array) -> Patches:
        matrices = self.matrices[: len(self.doubtful)].copy()
        return Patches(self.labels, matrices, np.array(self.doubtful), smooth, self.misfit)

    def remaining(self, joined: Array) -> list[Array]:
        """The unlabelled facets, in groups that hang together across the `joined` sides."""
        free = self.labels < 0
        labels = self.facets.components(joined & free[:, None])
        indices = np.flatnonzero(free)
        return [indices[group] for group in groups(labels[free])]

    def add(self, members: Array, matrix: Array, misfit: float, doubtful: bool) -> None:
        self.labels[members] = len(self.doubtful)
        self.matrices[len(self.doubtful)] = matrix
        self.doubtful.append(doubtful)
        self.misfit = max(self.misfit, misfit)

    def add_planes(self, chosen: Array, regions: Array, warps: Array, doubtful: bool) -> None:
        facets = self.facets
        for group in groups(regions[chosen]):
            members = chosen[group]
            normal = unit(facets.areas[members] @ facets.normals[members])
            matrix = quadrics.plane(facets.corners[members].mean(axis=(0, 1)), normal)
            self.add(members, matrix, float(warps[members[0]]), doubtful)

    def add_quadric(self, members: Array, whole: bool = True) -> bool:
        """Add the quadric of these facets, if any, extended over the neighbours that lie on it.

        Unless they are a `whole` smooth region, weak evidence does not count.
        """
        members = members[self.labels[members] < 0]
        fit = self._fit(members) if len(members) > 3 else None
        if fit is None or (fit[1] == "band" and not whole):
            return False
        # Refitting matters with rounded nodes, as a fit to a few of them does not reach far.
        while len(grown := self._grow(members, fit[0])) > len(members):
            wider = self._fit(grown)
            if wider is None:
                break
            members, fit = grown, wider
        self.add(members, fit[0], fit[2], doubtful=fit[1] == "band")
        return True

    def add_quadrics_within(self, members: Array) -> None:
        """Grow quadrics from seeds, in a region such as a network of fillets."""
        failures = 0
        for seed in np.random.default_rng(0).permutation(members):
            if self.labels[seed] >= 0:
                continue
            around = np.array([seed])
            for _ in range(12):
                beside = self.facets.neighbours[around][self.coarse[around]]
                around = np.union1d(around, beside[self.labels[beside] < 0])
                if len(around) >= 16:
                    break
            failures = 0 if self.add_quadric(around, whole=False) else failures + 1
            if failures == _PATIENCE:
                return

    def _nodes(self, members: Array) -> Array:
        facets = self.facets
        reliable = self.reliable[members]
        first = np.unique(facets.edges[members][reliable], return_index=True)[1]
        vertices = facets.points[np.unique(facets.triangles[members])]
        return np.concatenate([vertices, facets.middles[members][reliable][first]])

    def _fit(self, members: Array) -> tuple[Array, quadrics.Kind, float] | None:
        facets = self.facets
        nodes = self._nodes(members)
        depth = np.sqrt(max(np.linalg.eigvalsh(np.cov(nodes.T))[0], 0))
        tolerance = max(facets.rounding, min(facets.tolerance, 1e-3 * depth))
        for matrix, kind in quadrics.candidates(nodes, facets.normals[members], tolerance):
            distances, normals = quadrics.locate(matrix, nodes)
            misfit = float(np.abs(distances).max())
            if misfit > tolerance:
                continue
            outward = matrix * np.sign(self._alignment(members, matrix).sum())
            if not self._follows(members, outward).all() or not self._resolves(members, outward):
                continue
            if _proves(kind, normals) or self._tangent(members, outward):
                return outward, kind, misfit
        return None

    def _alignment(self, members: Array, matrix: Array) -> Array:
        normals = quadrics.locate(matrix, self.facets.corners[members].mean(axis=1))[1]
        return dot(normals, self.facets.normals[members])

    def _follows(self, members: Array, matrix: Array) -> Array:
        """Whether each facet faces the way the quadric does, and bulges as it does."""
        follows = self._alignment(members, matrix) > 0.4
        if self.facets.curved:
            misses = np.abs(quadrics.locate(matrix, self.facets.middles[members])[0]).max(axis=1)
            bulges = length(self.facets.bulges[members]).max(axis=1)
            follows &= misses <= self.facets.tolerance + 0.2 * bulges
        return follows

    def _resolves(self, members: Array, matrix: Array) -> bool:
        """Whether no side on the rim cuts off so long an arc that it is more likely straight."""
        if self.facets.curved:
            return True
        starts = quadrics.locate(matrix, self.facets.corners[members])[1]
        ends = np.roll(starts, -1, axis=1)
        turns = angle(starts, ends) * (starts.any(axis=2) & ends.any(axis=2))
        beyond = self.facets.neighbours[members][turns > 1.15 * self.coarse_angle]
        return bool(self._holds(np.setdiff1d(beyond, members), matrix).all())

    def _holds(self, members: Array, matrix: Array) -> Array:
        """Whether each facet lies on the quadric."""
        facets = self.facets
        misses = np.abs(quadrics.locate(matrix, facets.corners[members])[0]).max(axis=1)
        allowed = np.clip(3e-4 * facets.lengths[members].max(axis=1), 0, facets.tolerance)
        return (misses <= np.maximum(allowed, facets.rounding)) & self._follows(members, matrix)

    def _tangent(self, members: Array, matrix: Array) -> bool:
        """Whether the quadric runs tangentially into two known faces, as a fillet does."""
        beside = self.labels[self.facets.neighbours[members]]
        known = beside >= 0
        points = self.facets.corners[members][known]
        own = quadrics.locate(matrix, points)[1]
        theirs = quadrics.locate(self.matrices[beside[known]], points)[1]
        return len(np.unique(beside[known][dot(own, theirs) > np.cos(1e-3)])) >= 2

    def _grow(self, members: Array, matrix: Array) -> Array:
        facets = self.facets
        seen = self.labels >= 0
        seen[members] = True
        layers = [members]
        while len(layers[-1]):
            beside = np.unique(facets.neighbours[layers[-1]])
            beside = beside[~seen[beside]]
            seen[beside] = True
            layers.append(beside[self._holds(beside, matrix)])
        return np.concatenate(layers)


def _proves(kind: quadrics.Kind, normals: Array) -> bool:
    """Whether the normals at the nodes vary too much for the quadric to be a mere interpolant."""
    normals = normals[normals.any(axis=1)]
    distinct: list[Array] = []
    while len(normals) and len(distinct) < 7:
        distinct.append(normals[0])
        normals = normals[length(normals - normals[0]) > 1e-3]
    if kind == "cylinder" and len(distinct) == 4:
        # Every symmetric trapezium lies on a circle, so ask for equal steps as well.
        steps = np.sort(pdist(distinct))
        return bool(steps[2] < 1.1 * steps[0])
    return kind != "cap" and len(distinct) >= (5 if kind == "cylinder" else 7)
