"""The blended basis: raise degrees and split cells where the error arises, and at the peaks."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from rbfpde._checks import located
from rbfpde._typing import Array
from rbfpde.bases.basis import FIXED_SPACING, STALLED, Approximation, Basis, Stop
from rbfpde.bases.blended import adaptation, grading
from rbfpde.bases.blended.estimate import Errors, errors_of
from rbfpde.bases.blended.family import MAX_DEGREE
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.readings import Readings
from rbfpde.bases.blended.solving import Solved, require_room, solve_system
from rbfpde.bases.blended.system import BlendedSystem, Discretisation, ScaledSystem
from rbfpde.bases.scheme import Scheme
from rbfpde.bases.settings import Settings
from rbfpde.bases.spline.layout import CORNER_ZONE
from rbfpde.geometry.curving import CurvedMesh, curved
from rbfpde.geometry.first_mesh import first_triangulation
from rbfpde.physics.problem import Problem
from rbfpde.physics.singularities import find_singularities

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Resolution:
    discretisation: Discretisation
    degrees: Array
    previous: tuple[Readings, Solved] | None = None
    history: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class BlendedLevel:
    system: BlendedSystem
    solved: Solved
    readings: Readings
    errors: Errors

    uncertainty = 0.0
    supersedes = True

    @property
    def estimate(self) -> float:
        return self.errors.displacement + self.solved.error

    @property
    def stress_estimate(self) -> float:
        return self.errors.stress + self.solved.error


class BlendedBasis(Basis[Resolution, BlendedLevel]):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.scheme = Scheme(problem, has_joints=True)
        self._known: dict = {}

    def _layout(self, mesh: CurvedMesh) -> Layout:
        return Layout(self.scheme, mesh, find_singularities(self.scheme.constraints, mesh.grid), self._known)

    def first(self) -> Resolution:
        problem, geometry = self.problem, self.problem.geometry
        boundary, dim = self.scheme.constraints.boundary, geometry.dim
        step = (boundary.volume / 30) ** (1 / dim)
        mesh = curved(first_triangulation(geometry, boundary, problem.zones, problem.point_sets, step))
        layout = self._layout(grading.around_fillets(mesh))
        if dim == 2 and layout.singular.unbounded.any():
            singular = layout.singular
            mesh = grading.isolated(layout.mesh, singular.unbounded)
            rough = singular.unbounded if self.scheme.mixed else layout.rough
            layout = self._layout(grading.graded(mesh, rough, CORNER_ZONE / 4))
        degrees = np.full(len(layout.vertices), self.settings.degree or 1)
        if dim == 2 and not self.settings.degree:
            degrees += layout.grown(layout.on_curve | layout.enriched, int(adaptation.E("RING", 1))) * int(adaptation.E("BUMP", 1))
        return Resolution(Discretisation(layout), degrees)

    def system(self) -> ScaledSystem:
        resolution = self.first()
        own = replace(resolution.discretisation, pin=1e-9)
        return ScaledSystem(own.assemble(own.layout.family(resolution.degrees)))

    def level(self, resolution: Resolution) -> BlendedLevel:
        layout = resolution.discretisation.layout
        previous, earlier = resolution.previous or (None, None)
        family = layout.family(resolution.degrees)
        require_room(layout, family)
        system = resolution.discretisation.assemble(family)
        solved = solve_system(system, self.settings.stress_tol / 30, earlier)
        readings = Readings(layout, family, solved.dofs)
        return BlendedLevel(system, solved, readings, errors_of(system, readings, previous))

    def finer(self, resolution: Resolution, level: BlendedLevel) -> Resolution | Stop:
        if len(resolution.history) == int(__import__("os").environ.get("ML", 3)):
            return STALLED
        discretisation = resolution.discretisation
        layout = discretisation.layout
        wanted = resolution.degrees + adaptation.raises(level.readings, level.errors, self.settings)
        mesh, degrees = adaptation.split_mesh(layout, wanted, level.errors)
        if mesh is not layout.mesh:
            discretisation = Discretisation(self._layout(mesh))
            degrees = adaptation.inherited(degrees, layout, discretisation.layout)
        history = (*resolution.history, level.estimate)
        return Resolution(discretisation, degrees, (level.readings, level.solved), history)

    def approximation(self, level: BlendedLevel) -> Approximation:
        layout = level.system.layout
        points = self.problem.geometry.to_global(layout.grid.points[layout.singular.unbounded])
        result = ScaledSystem(level.system).of_weights(level.readings.dofs)
        return replace(result, size=level.errors.size, singular_points=tuple(map(tuple, points.tolist())))
