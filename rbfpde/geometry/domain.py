"""The region on which an equation is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import finite_array, listed, number, point_array, positive, suggestion
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.geometry import nodes, polygons
from rbfpde.geometry.curves import circle
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.outline import SAG, Outline
from rbfpde.geometry.tracing import trace_outline

#: The most points that `boundary_points` and `interior_points` return.
MAX_POINTS = 10_000_000


def _frame(points: Array) -> tuple[Array, float]:
    """The centre and the diagonal of the points' bounding box."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    return (lower + upper) / 2, math.hypot(*(upper - lower))


def _storage_error(points: Array) -> float:
    """How far coordinates may have been moved by being stored, perhaps with few digits."""
    largest = float(np.abs(points).max())
    nonzero = points[np.abs(points) > 1e-9 * largest]
    mantissas = nonzero / 10 ** np.floor(np.log10(np.abs(nonzero)))
    for digits in range(6, 10):
        if np.abs(mantissas - mantissas.round(digits - 1)).max() < 1e-13:
            return 10.0 ** (math.floor(math.log10(largest)) + 1 - digits) / 2
    single = largest < 1e38 and (nonzero.astype(np.float32) == nonzero).all()
    return largest * (6e-8 if single else 4e-16)


def _position(value: ArrayLike, name: str, dims: tuple[int, ...]) -> Array:
    array = finite_array(value, name)
    if array.ndim != 1 or len(array) not in dims:
        count = " or ".join(map(str, dims))
        raise InputError(f"{name} must have {count} coordinates, got shape {array.shape}")
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A region in 2-D or 3-D with named boundaries. Make one with a class method."""

    # The boundary lives in local coordinates (x − origin) / scale, where the domain has size 1.
    _boundary: nodes.Boundary
    _origin: Array
    _scale: float
    _label: str
    # The user's own vertices, whose coordinates are restored exactly on the way back from local.
    _vertices: Array | None = None
    _mesh: Mesh | None = None
    # How far the user's straight facets may lie outside the recovered boundary, in local units.
    _slack: float = 0.0

    @classmethod
    def from_mesh(cls, mesh: Any, feature_angle: float = 30.0) -> "Domain":
        """The region of a mesh: a path, a `meshio.Mesh` or a `skfem.Mesh`.

        Smooth curves and surfaces are recovered through the boundary nodes. A turn of more than
        `feature_angle` degrees is a corner, and 0 keeps every facet straight.
        """
        from rbfpde.geometry.meshes import load_mesh
        from rbfpde.geometry.solid import recover_surface

        if not 0 <= number(feature_angle, "feature_angle") < 90:
            raise InputError(f"feature_angle must be from 0 to below 90, got {feature_angle}")
        loaded = load_mesh(mesh)
        rim = loaded.points[np.unique(loaded.facets)]
        origin, scale = _frame(rim)
        middles = None if loaded.midpoints is None else (loaded.midpoints - origin) / scale
        local = replace(loaded, points=(loaded.points - origin) / scale, midpoints=middles)
        noise = min(max(_storage_error(rim) / scale, 1e-15), 2e-5)
        recover = trace_outline if len(origin) == 2 else recover_surface
        boundary: nodes.Boundary = recover(local, math.radians(feature_angle), noise)
        corners = local.points[local.facets]
        probes = np.vstack([corners.mean(axis=1), *(corners + np.roll(corners, 1, axis=1)) / 2])
        slack = max(float(boundary.distance(probes).max()), 0.0) * 1.2 + 4 * noise
        return cls(boundary, origin, scale, loaded.source, rim, loaded, slack)

    @classmethod
    def polygon(
        cls,
        vertices: ArrayLike,
        names: Sequence[str | None] | None = None,
        holes: Sequence[ArrayLike] = (),
    ) -> "Domain":
        """A polygon with (n, 2) vertices, in either direction, and polygonal holes.

        `names[i]` names the edge that leaves vertex i; the default is "edge0", "edge1", ….
        The holes are "hole0", "hole1", ….
        """
        rings = [polygons.ring(vertices, "the polygon")]
        rings += [polygons.ring(hole, f"hole {k}") for k, hole in enumerate(holes)]
        origin, scale = _frame(rings[0])
        labels = polygons.edge_names(names, len(rings[0]))
        outline = polygons.polygon_outline(rings, labels, origin, scale)
        return cls(outline, origin, scale, "the polygon", np.vstack(rings))

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Domain":
        """A rectangle or a cuboid, with sides "xmin", "xmax", "ymin", and so on."""
        low = _position(lower, "lower", (2, 3))
        high = _position(upper, "upper", (len(low),))
        if (high <= low).any():
            raise InputError(f"upper must exceed lower along every axis, got {low} and {high}")
        if len(low) == 2:
            vertices = [low, (high[0], low[1]), high, (low[0], high[1])]
            square = cls.polygon(np.array(vertices), ["ymin", "xmax", "ymax", "xmin"])
            return replace(square, _label="the box")
        from rbfpde.geometry.solid import box_surface

        origin, scale = _frame(np.array([low, high]))
        surface = box_surface((low - origin) / scale, (high - origin) / scale)
        return cls(surface, origin, scale, "the box", np.array([low, high]))

    @classmethod
    def disk(cls, radius: float, center: ArrayLike = (0, 0)) -> "Domain":
        """A disk, whose boundary is "rim"."""
        scale = positive(radius, "radius") * 8**0.5
        outline = Outline(((circle(8**-0.5, "rim"),),))
        return cls(outline, _position(center, "center", (2,)), scale, "the disk")

    @classmethod
    def annulus(cls, inner: float, outer: float, center: ArrayLike = (0, 0)) -> "Domain":
        """The ring between two radii, with boundaries "inner" and "outer"."""
        scale = positive(outer, "outer") * 8**0.5
        if positive(inner, "inner") >= outer:
            raise InputError(f"inner must be less than outer, got {inner} and {outer}")
        loops = ((circle(8**-0.5, "outer"),), (circle(inner / scale, "inner", hole=True),))
        return cls(Outline(loops), _position(center, "center", (2,)), scale, "the annulus")

    @classmethod
    def ball(cls, radius: float, center: ArrayLike = (0, 0, 0)) -> "Domain":
        """A ball in 3-D, whose boundary is "rim"."""
        from rbfpde.geometry.solid import ball_surface

        scale = positive(radius, "radius") * 12**0.5
        return cls(ball_surface(12**-0.5), _position(center, "center", (3,)), scale, "the ball")

    @property
    def dim(self) -> int:
        """2 or 3."""
        return len(self._origin)

    @property
    def boundary_names(self) -> tuple[str, ...]:
        """The names that a condition's `on` accepts."""
        return tuple(sorted(name for name, mask in self._boundary.names.items() if mask.any()))

    @property
    def volume(self) -> float:
        """The area in 2-D, and the volume in 3-D."""
        return self._boundary.volume * self._scale**self.dim

    @cached_property
    def _extremes(self) -> Array:
        """The local boundary points that lie farthest along the axes and many other directions."""
        boundary = self._boundary
        if isinstance(boundary, Outline):
            points = boundary.segments[:, :2]
        else:
            points = np.vstack([boundary.sample(0.02).points, boundary.edge_points])
        directions = np.vstack([np.eye(self.dim), nodes.sphere(self.dim, 64)])
        heights = np.einsum("nd,kd->kn", points, directions)
        return points[np.append(heights.argmin(axis=1), heights.argmax(axis=1))]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper corners of the bounding box, within 0.1% where it is curved."""
        return self._global(self._extremes.min(axis=0)), self._global(self._extremes.max(axis=0))

    @cached_property
    def diameter(self) -> float:
        """The greatest distance between two points of the domain, within about 1%."""
        apart = self._extremes[:, None] - self._extremes
        return float(np.linalg.norm(apart, axis=2).max() * self._scale)

    def contains(self, points: ArrayLike) -> Array:
        """Which points lie inside or on the boundary, to about 1e-5 of the diameter."""
        flat, batch = point_array(points, self.dim)
        return (self._boundary.distance(self._local(flat)) < 2 * SAG).reshape(batch)

    def boundary_points(self, spacing: float) -> Array:
        """(n, d) points about `spacing` apart on the boundary, with the corners in 2-D."""
        step = self._step(spacing, self._boundary.measure, self.dim - 1)
        points = self._boundary.sample(step).points
        if self.dim == 2:
            points = np.vstack([self._boundary.edge_points, points])
        return self._global(points)

    def interior_points(self, spacing: float) -> Array:
        """(n, d) lattice points about `spacing` apart, a third of that or more inside."""
        step = self._step(spacing, self._boundary.volume, self.dim)
        return self._global(nodes.lattice(self._boundary, self.dim, step, -step / 3))

    def _step(self, spacing: float, measure: float, power: int) -> float:
        step = positive(spacing, "spacing") / self._scale
        if step < (measure / MAX_POINTS) ** (1 / power):
            raise InputError(f"spacing={spacing:g} gives more than {MAX_POINTS:,} points")
        return step

    @cached_property
    def _survey(self) -> Array:
        """A few thousand local points spread over the interior and the boundary."""
        boundary, dim = self._boundary, self.dim
        inside = nodes.lattice(boundary, dim, (boundary.volume / 2500) ** (1 / dim), -SAG, 0.137)
        spacing = (boundary.measure / (400 if dim == 2 else 1500)) ** (1 / (dim - 1))
        return np.vstack([inside, boundary.sample(spacing, 2).points])

    @property
    def _probes(self) -> Array:
        """The survey in the user's coordinates."""
        return self._global(self._survey)

    def _local(self, points: Array) -> Array:
        return (points - self._origin) / self._scale

    def _global(self, points: Array) -> Array:
        """Local points in the user's coordinates, such that x == 0 holds on the face x = 0."""
        result = self._origin + self._scale * points
        for column, levels in zip(np.atleast_2d(result).T, self._levels, strict=False):
            reach = self._rounding * self._scale
            above = levels[np.minimum(np.searchsorted(levels, column - reach), len(levels) - 1)]
            np.copyto(column, above, where=np.abs(column - above) <= reach)
        return result

    @cached_property
    def _levels(self) -> list[Array]:
        return [] if self._vertices is None else [np.unique(axis) for axis in self._vertices.T]

    @cached_property
    def _rounding(self) -> float:
        """The rounding of a point in the user's coordinates, as a local length."""
        return 1e-15 * (1 + float(np.abs(self._origin).max()) / self._scale)

    def _require_name(self, name: str) -> None:
        names = self.boundary_names
        if name in names:
            return
        has = f"it has {listed(names)}" if names else "it names none, so give `on` a predicate"
        if self._mesh and (name in self._mesh.boundaries or name in self._mesh.regions):
            raise InputError(f'"{name}" in {self._label} covers no facet of the boundary; {has}')
        raise InputError(
            f'no boundary named "{name}" in {self._label}; {has}{suggestion(name, names)}'
        )

    def __repr__(self) -> str:
        return f"<Domain: {self._label}, {self.dim}-D, boundaries {list(self.boundary_names)}>"
