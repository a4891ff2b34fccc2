"""The geometry behind a `Domain`, which is what the library's own code works with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._checks import listed, suggestion
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.geometry import nodes
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.outline import SAG, Outline

# The points of the survey: enough to notice a feature of a few percent of the domain.
_SURVEY_INSIDE = 2500
_SURVEY_ON_BOUNDARY = {2: 400, 3: 1500}

# Any irrational-looking share of a cell keeps the survey off the lattices of the bases.
_SURVEY_PHASE = 0.137

# Besides the axes; this many directions give the diameter to about 1%.
_DIRECTIONS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Geometry:
    """A region in local coordinates (x − origin) / scale, where it has size 1.

    Attributes:
        boundary: Its curves or surfaces, in local coordinates.
        label: What to call it in a message.
        vertices: The user's own vertices, whose coordinates `to_global` restores exactly.
        mesh: The mesh that it came from, in the user's coordinates; None for a simple shape.
        slack: How far that mesh's straight facets may lie outside `boundary`, as a local length.
    """

    boundary: nodes.Boundary
    origin: Array
    scale: float
    label: str
    vertices: Array | None = None
    mesh: Mesh | None = None
    slack: float = 0.0

    @property
    def dim(self) -> int:
        return len(self.origin)

    @property
    def boundary_names(self) -> tuple[str, ...]:
        return tuple(sorted(name for name, mask in self.boundary.names.items() if mask.any()))

    @property
    def volume(self) -> float:
        """In the user's units."""
        return self.boundary.volume * self.scale**self.dim

    @cached_property
    def extremes(self) -> Array:
        """The local boundary points that lie farthest along the axes and many other directions."""
        boundary = self.boundary
        if isinstance(boundary, Outline):
            points = boundary.segments[:, :2]
        else:
            points = np.vstack([boundary.sample(0.02).points, boundary.edge_points])
        directions = np.vstack([np.eye(self.dim), nodes.sphere(self.dim, _DIRECTIONS)])
        heights = np.einsum("nd,kd->kn", points, directions)
        return points[np.append(heights.argmin(axis=1), heights.argmax(axis=1))]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The corners of the bounding box, in the user's coordinates."""
        return self.to_global(self.extremes.min(axis=0)), self.to_global(self.extremes.max(axis=0))

    @cached_property
    def diameter(self) -> float:
        """In the user's units."""
        apart = self.extremes[:, None] - self.extremes
        return float(np.linalg.norm(apart, axis=2).max() * self.scale)

    def contains(self, points: Array) -> Array:
        """Which (n, d) points, in the user's coordinates, lie inside or on the boundary."""
        return self.boundary.distance(self.to_local(points)) < 2 * SAG

    @cached_property
    def survey(self) -> Array:
        """A few thousand local points spread over the interior and the boundary."""
        boundary, dim = self.boundary, self.dim
        step = (boundary.volume / _SURVEY_INSIDE) ** (1 / dim)
        inside = nodes.lattice(boundary, dim, step, -SAG, _SURVEY_PHASE)
        spacing = (boundary.measure / _SURVEY_ON_BOUNDARY[dim]) ** (1 / (dim - 1))
        return np.vstack([inside, boundary.sample(spacing, 2).points])

    @property
    def probes(self) -> Array:
        """The survey in the user's coordinates."""
        return self.to_global(self.survey)

    def to_local(self, points: Array) -> Array:
        return (points - self.origin) / self.scale

    def to_global(self, points: Array) -> Array:
        """Local points in the user's coordinates, such that x == 0 holds on the face x = 0."""
        result = self.origin + self.scale * points
        reach = self.rounding * self.scale
        for column, levels in zip(np.atleast_2d(result).T, self._vertex_levels, strict=False):
            above = levels[np.minimum(np.searchsorted(levels, column - reach), len(levels) - 1)]
            np.copyto(column, above, where=np.abs(column - above) <= reach)
        return result

    @cached_property
    def _vertex_levels(self) -> list[Array]:
        return [] if self.vertices is None else [np.unique(axis) for axis in self.vertices.T]

    @cached_property
    def rounding(self) -> float:
        """The rounding of a point in the user's coordinates, as a local length."""
        return 1e-15 * (1 + float(np.abs(self.origin).max()) / self.scale)

    def require_name(self, name: str) -> None:
        """Refuse a name that is not one of a boundary."""
        names = self.boundary_names
        if name in names:
            return
        has = f"it has {listed(names)}" if names else "it names none, so give `on` a predicate"
        if self.mesh and (name in self.mesh.boundaries or name in self.mesh.regions):
            raise InputError(f'"{name}" in {self.label} covers no facet of the boundary; {has}')
        raise InputError(
            f'no boundary named "{name}" in {self.label}; {has}{suggestion(name, names)}'
        )
