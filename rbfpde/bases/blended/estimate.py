"""The error of a level: that of the unknown from its change, that of the stress from its jumps."""

import math
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.readings import Readings
from rbfpde.bases.blended.system import BlendedSystem
from rbfpde.bases.misplacement import misplaced_share
from rbfpde.bases.spline.layout import CORNER_ZONE
from rbfpde.physics.motions import affine, rigid_motions

# A wavy surface raises the stress by twice its slope.
_SLOPE_FACTOR = 2.0

# The bounds on the factor by which the error in energy is believed to have fallen in one level.
_FASTEST = 0.07
_SLOWEST = 0.9

# The error of the unknown mostly falls as the square of that factor, but its local part, of about
# this share, only as the factor itself.
_LOCAL_SHARE = 0.3

# A velocity or a stress below this share of what it is compared with is rounding.
_ROUNDING = 1e-7

# A support on no area counts as loaded above this share of all forces.
_LOADED = 1e-3


@dataclass(frozen=True, eq=False)
class Errors:
    """Relative errors, and where they arise.

    Attributes:
        displacement: The largest error of the unknown, over `size`, its largest value. A first
            level has nothing to compare with, so there it is infinite.
        expected: The same, or at a first level a guess at it.
        at_peaks: The error of the stress at each node that is watched, and else 0.
        of_cells: At those nodes, the error from cells that follow the boundary too loosely.
        of_shape: At those nodes, the error from a boundary that the mesh leaves uncertain.
        indicators: Each node's share of the squared error in energy.
        misplaced: By what share the mesh gets a condition wrong that ends within some facets.
        misplaced_facets: Those facets.
        concentrated: The names of the point sets that carry a load on no area.
    """

    displacement: float
    expected: float
    size: float
    at_peaks: Array
    of_cells: Array
    of_shape: Array
    indicators: Array
    misplaced: float
    misplaced_facets: Array
    concentrated: tuple[str, ...]

    @property
    def stress(self) -> float:
        """The error of the peaks that refinement can remove."""
        return float(max(self.at_peaks.max(), self.of_cells.max()))


@dataclass(frozen=True, eq=False)
class Earlier:
    """The level before, and whether its unknown was `settled` within the tolerance."""

    readings: Readings
    errors: Errors
    settled: bool


def _concentrated(system: BlendedSystem, dofs: Array) -> tuple[str, ...]:
    grid, own = system.layout.grid, system.discretisation
    forces = [float(np.abs(force).sum()) for force in own.point_forces(system.family, dofs)]
    least = _LOADED * (sum(forces) + system.total_load)
    names = [
        points.name
        for points, force in zip(own.points, forces, strict=True)
        if points.name and (force > least or not points.springs.any())
    ]
    return tuple(n for n in dict.fromkeys(names) if grid.dim == 3 or not len(grid.point_sets[n][1]))


def _in_zones(layout: Layout, vertices: Array) -> Array:
    """The nodes so close to a mask of singular vertices that `tol` does not hold there."""
    from scipy.spatial import KDTree

    if not vertices.any():
        return vertices[layout.vertices]
    points = layout.grid.points
    tree = KDTree(points[vertices])
    return np.isfinite(tree.query(points[layout.vertices], distance_upper_bound=CORNER_ZONE)[0])


def _near_infinite_energy(layout: Layout, concentrated: tuple[str, ...]) -> Array:
    """The nodes around concentrated loads and jumps in values, which no mesh resolves."""
    grid = layout.grid
    rough = layout.singular.discontinuous.copy()
    for name in concentrated:
        rough[grid.point_sets[name][0]] = True
    return _in_zones(layout, rough) | layout.grown(rough[layout.vertices], grid.dim - 1)


def _change(readings: Readings, previous: Readings, near: Array, sinks: bool) -> float:
    """The largest change of the unknown, but in the cells of the `near` nodes.

    Free motions are left out. So is any rigid motion if a support on no area `sinks` in.
    """
    layout = readings.layout
    c, dim = layout.scheme.terms.components, layout.grid.dim
    far = ~near[layout.nodes].any(axis=1)
    if dim == 2:  # the zones of a solid's edges may cover all of a thin wall
        far &= ~_in_zones(layout, layout.singular.unbounded)[layout.nodes].all(axis=1)
    far |= ~far.any()
    apart = (readings.values - readings.jets_of(previous)[:, :, :c, 0])[far].reshape(-1, c)
    modes = rigid_motions(dim, c) if sinks else layout.scheme.problem.equilibrium.modes
    if len(modes):
        motions = affine(modes, readings.mapped.points[far].reshape(-1, dim))
        apart = apart - motions @ np.linalg.lstsq(motions.reshape(-1, len(modes)), apart.ravel())[0]
    return math.sqrt(np.einsum("nc,nc->n", apart, apart).max())


def _size(readings: Readings, near: Array) -> float:
    values = readings.values
    size = math.sqrt(np.einsum("nqc,nqc->nq", values, values).max())
    # A fluid at rest under its own pressure has no velocity to compare an error with.
    far = ~near[readings.layout.nodes].any(axis=1)
    pressure = np.abs(readings.jets[far, -1, values.shape[2] :, 0]).max(initial=0)
    return float(pressure if size < _ROUNDING * pressure else size) or 1.0


def _of_slopes(layout: Layout, slopes: Array) -> Array:
    """At each node, the error of the stress that wrong normals of the facets around may cause."""
    grid = layout.grid
    by_vertex = np.zeros(len(grid.points))
    np.maximum.at(by_vertex, grid.facets.ravel(), slopes.repeat(grid.dim))
    return _SLOPE_FACTOR * by_vertex[layout.vertices]


def errors_of(system: BlendedSystem, readings: Readings, earlier: Earlier | None) -> Errors:
    layout, rim = readings.layout, system.discretisation.rim
    concentrated = _concentrated(system, readings.dofs)
    near = _near_infinite_energy(layout, concentrated)
    indicators = readings.error_indicators * ~near
    size = _size(readings, near)
    # Where there is no stress to speak of, its jumps are rounding.
    stressed = np.minimum(readings.peak_sizes, readings.typical) > _ROUNDING * size * layout.softest
    watched = readings.peaks & ~near & stressed
    displacement = math.inf
    expected = indicators.sum() / readings.energy
    if earlier is not None:
        rate = min(math.sqrt(indicators.sum() / (earlier.errors.indicators.sum() or 1.0)), 1.0)
        change = _change(readings, earlier.readings, near, bool(concentrated)) / size
        if earlier.settled:  # only the peaks were refined since, so the change shows little
            displacement = max(earlier.errors.displacement * rate**2, _LOCAL_SHARE * change)
        else:
            rate = min(max(rate, _FASTEST), _SLOWEST)
            displacement = change * max(_LOCAL_SHARE * rate, rate**2 / (1 - rate**2))
        expected = displacement
    misplaced: tuple[float, Array] = 0.0, np.zeros(0, int)
    if layout.grid.dim == 3:  # a plane mesh has a vertex wherever a condition ends
        misplaced = misplaced_share(layout.scheme.constraints, [rim.data], rim.facet_of_points)
    return Errors(
        displacement,
        expected,
        size,
        readings.family.jump_share * readings.node_jumps / readings.peak_sizes * watched,
        _of_slopes(layout, layout.mesh.shape_errors) * watched,
        _of_slopes(layout, layout.grid.boundary.slope_errors[layout.grid.pieces]) * watched,
        indicators,
        *misplaced,
        concentrated,
    )
