"""The blended basis: raise degrees and split cells where the error arises, and at the peaks."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.basis import STALLED, Approximation, Basis, Stop
from rbfpde.bases.blended.estimate import Readings
from rbfpde.bases.blended.family import MAX_DEGREE
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.solving import solve_system
from rbfpde.bases.blended.system import BlendedSystem, Discretisation, ScaledSystem
from rbfpde.bases.scheme import Scheme
from rbfpde.bases.settings import Settings
from rbfpde.geometry.curving import CurvedMesh, curved
from rbfpde.geometry.first_mesh import first_triangulation
from rbfpde.physics.problem import Problem
from rbfpde.physics.singularities import find_singularities

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Resolution:
    discretisation: Discretisation
    degrees: Array
    previous: Readings | None = None
    count: int = 0


@dataclass(frozen=True, eq=False)
class BlendedLevel:
    system: BlendedSystem
    readings: Readings
    estimate: float
    stress_estimate: float
    stress_errors: Array
    size: float

    uncertainty = 0.0
    supersedes = True


class BlendedBasis(Basis[Resolution, BlendedLevel]):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.scheme = Scheme(problem, has_joints=True)
        self._known: dict = {}

    def _layout(self, mesh: CurvedMesh) -> Layout:
        return Layout(
            self.scheme, mesh, find_singularities(self.scheme.constraints, mesh.grid), self._known
        )

    def first(self) -> Resolution:
        problem, geometry = self.problem, self.problem.geometry
        boundary, dim = self.scheme.constraints.boundary, geometry.dim
        step = (boundary.volume / 30) ** (1 / dim)
        mesh = curved(
            first_triangulation(geometry, boundary, problem.zones, problem.point_sets, step)
        )
        layout = self._layout(mesh)
        if dim == 2 and layout.singular.unbounded.any():
            for both in (True, False):
                codes = mesh.grid.edges[0]
                singular = np.zeros(len(mesh.grid.points), bool)
                singular[np.flatnonzero(layout.singular.unbounded)] = True
                a, b = singular[codes >> 32], singular[codes & (2**32 - 1)]
                if (marked := a & b if both else a | b).any():
                    mesh = mesh.halved(marked)
            layout = self._layout(mesh)
        degrees = np.full(len(layout.vertices), self.settings.degree or 4 - dim)
        if dim == 2 and not self.settings.degree:
            degrees += layout.on_curve | layout.enriched
        return Resolution(Discretisation(layout), degrees)

    def system(self) -> ScaledSystem:
        resolution = self.first()
        own = replace(resolution.discretisation, pin=1e-9)
        return ScaledSystem(own.assemble(own.layout.family(resolution.degrees)))

    def level(self, resolution: Resolution) -> BlendedLevel:
        layout, previous = resolution.discretisation.layout, resolution.previous
        system = resolution.discretisation.assemble(layout.family(resolution.degrees))
        solved = solve_system(system, self.settings.stress_tol / 30)
        dofs, miss = solved.dofs, solved.error
        readings = Readings(layout, system.family, dofs)
        size = np.linalg.norm(readings.values, axis=2).max()
        errors = readings.node_jumps / readings.peak_sizes * readings.peaks
        estimate = change = rate = math.inf
        jump = errors.max()
        if previous:
            earlier = readings.jets_of(previous)
            change = (
                np.linalg.norm(
                    readings.values - earlier[:, :, : self.terms.components, 0], axis=2
                ).max()
                / size
            )
            rate = min(
                math.sqrt(readings.error_indicators.sum() / previous.error_indicators.sum()), 0.9
            )
            estimate = change * max(rate, rate**2 / (1 - rate**2))
            errors = np.maximum(
                errors, 0.3 * readings.peak_changes(earlier) / readings.peak_sizes * readings.peaks
            )
        _log.debug(
            "%d unknowns %s, %.1f GF, miss %.0e: change %.1e rate %.2f estimate %.1e, jump %.1e stress %.1e peaks %d",
            len(dofs),
            np.bincount(resolution.degrees),
            layout.elimination.operations(system.blocks.sizes) / 1e9,
            miss,
            change,
            rate,
            estimate,
            jump,
            errors.max(),
            readings.peaks.sum(),
        )
        return BlendedLevel(system, readings, estimate, errors.max(), errors, size)

    def finer(self, resolution: Resolution, level: BlendedLevel) -> Resolution | Stop:
        layout, readings = resolution.discretisation.layout, level.readings
        marked = layout.grown(level.stress_errors > self.settings.stress_tol / 2)
        if level.estimate > self.settings.tol:
            squares = readings.error_indicators
            order = np.argsort(-squares)
            marked[order[: np.searchsorted(squares[order].cumsum(), 0.9 * squares.sum()) + 1]] = (
                True
            )
        degrees = np.minimum(resolution.degrees + marked, MAX_DEGREE[layout.grid.dim])
        if resolution.count == 3:
            return STALLED
        return Resolution(resolution.discretisation, degrees, readings, resolution.count + 1)

    def approximation(self, level: BlendedLevel) -> Approximation:
        layout = level.system.layout
        points = self.problem.geometry.to_global(layout.grid.points[layout.singular.unbounded])
        result = ScaledSystem(level.system).of_weights(level.readings.dofs)
        return replace(result, size=level.size, singular_points=tuple(map(tuple, points.tolist())))
