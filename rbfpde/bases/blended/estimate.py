"""The error of a level, from its change since the level before and from its jumps."""

import math
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.readings import Readings
from rbfpde.bases.blended.system import BlendedSystem
from rbfpde.bases.spline.layout import CORNER_ZONE
from rbfpde.physics.motions import affine, rigid_motions

# The error is taken to fall at least by this factor from one level to the next.
_SLOWEST = 0.9
_FASTEST = 0.03

JUMP_SHARE = 0.4

# A support on no area counts as loaded above this share of all forces.
_LOADED = 1e-3


@dataclass(frozen=True, eq=False)
class Errors:
    """Relative errors, and where they arise.

    Attributes:
        displacement: The largest error of the unknown, over `size`, its largest value.
        at_peaks: The error of the stress at each node that is watched, and else 0.
        indicators: Each node's share of the squared error in energy.
        pollutes: The vertices at which prescribed values jump, while that may still matter.
        unresolved: The vertices of cells that are too large for a load or a condition.
        concentrated: The names of the point sets that carry a load on no area.
    """

    displacement: float
    expected: float
    size: float
    at_peaks: Array
    indicators: Array
    pollutes: Array
    unresolved: Array
    concentrated: tuple[str, ...]
    notes: tuple = ()

    @property
    def stress(self) -> float:
        return float(self.at_peaks.max())


def _concentrated(system: BlendedSystem, dofs: Array) -> tuple[str, ...]:
    grid, points = system.layout.grid, system.discretisation.points
    forces = [float(np.abs(own).sum()) for own in system.point_forces(dofs)]
    least = _LOADED * (sum(forces) + system.total_load)
    names = [
        own.name
        for own, force in zip(points, forces, strict=True)
        if own.name and (force > least or not own.springs.any())
    ]
    return tuple(n for n in dict.fromkeys(names) if grid.dim == 3 or not len(grid.point_sets[n][1]))


def _near_infinite_energy(readings: Readings, concentrated: tuple[str, ...]) -> Array:
    """The nodes around concentrated loads and jumps in values, which no mesh resolves."""
    from scipy.spatial import KDTree

    layout, grid = readings.layout, readings.layout.grid
    rough = layout.singular.discontinuous.copy()
    for name in concentrated:
        rough[grid.point_sets[name][0]] = True
    if not rough.any():
        return rough[layout.vertices]
    close = KDTree(grid.points[rough]).query(grid.points)[0] < CORNER_ZONE
    return close[layout.vertices] | layout.grown(rough[layout.vertices], grid.dim - 1)


def _change(readings: Readings, earlier: Array, far: Array, sinks: bool) -> tuple[float, float]:
    """The largest change of the unknown in the `far` cells, and its largest value.

    A support on no area `sinks` in as its cells shrink, and that rigid motion is left out.
    """
    layout = readings.layout
    c, dim = layout.scheme.terms.components, layout.grid.dim
    apart = (readings.values - earlier[:, :, :c, 0])[far].reshape(-1, c)
    modes = rigid_motions(dim, c) if sinks else layout.scheme.problem.equilibrium.modes
    if len(modes):
        motions = affine(modes, readings.mapped.points[far].reshape(-1, dim))
        apart = apart - motions @ np.linalg.lstsq(motions.reshape(-1, len(modes)), apart.ravel())[0]
    return math.sqrt(np.einsum("nc,nc->n", apart, apart).max())


def _size(readings: Readings) -> float:
    size = math.sqrt(np.einsum("nqc,nqc->nq", readings.values, readings.values).max())
    # A fluid at rest under its own pressure has no velocity to compare an error with.
    pressure = np.abs(readings.jets[:, :, readings.values.shape[2] :, 0]).max(initial=0)
    return float(pressure if size < 1e-7 * pressure else size) or 1.0


def errors_of(system: BlendedSystem, readings: Readings, previous: Readings | None) -> Errors:
    """A first level has nothing to compare with, so its displacement's error is infinite."""
    layout = readings.layout
    concentrated = _concentrated(system, readings.dofs)
    near = _near_infinite_energy(readings, concentrated)
    indicators = readings.error_indicators * ~near
    at_peaks = JUMP_SHARE * readings.node_jumps / readings.peak_sizes * readings.peaks * ~near
    expected = indicators.sum() / readings.energy
    size, displacement, notes = _size(readings), math.inf, (expected,)
    if previous is not None:
        earlier = readings.jets_of(previous)
        far = ~near[layout.nodes].any(axis=1)
        change = _change(readings, earlier, far | ~far.any(), bool(concentrated)) / size
        before = previous.error_indicators @ ~_near_infinite_energy(previous, concentrated)
        rate = min(max(math.sqrt(indicators.sum() / (before or 1.0)), _FASTEST), _SLOWEST)
        expected = displacement = change * max(0.3 * rate, rate**2 / (1 - rate**2))
        notes += (change, rate)
    pollutes = layout.singular.discontinuous & (layout.grid.dim == 2)
    return Errors(displacement, expected, size, at_peaks, indicators, pollutes, np.zeros(len(pollutes), bool), concentrated, notes)
