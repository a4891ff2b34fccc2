"""The blended basis: raise degrees and split cells where the error arises, and at the peaks."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfpde._checks import located, real_array
from rbfpde._typing import Array
from rbfpde.bases.basis import FIXED_SPACING, STALLED, Approximation, Basis, Stop
from rbfpde.bases.blended import adaptation, fillets, grading
from rbfpde.bases.blended.estimate import POINT_ZONE, Earlier, Errors, errors_of
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.motions import free_work, without_free_motions
from rbfpde.bases.blended.readings import Readings
from rbfpde.bases.blended.scaled import ScaledSystem
from rbfpde.bases.blended.solving import Solved, require_room, solve_system
from rbfpde.bases.blended.system import Discretisation
from rbfpde.bases.scheme import Scheme
from rbfpde.bases.settings import Settings
from rbfpde.bases.spline.layout import CORNER_ZONE
from rbfpde.errors import InputError
from rbfpde.geometry.curving import CurvedMesh, curved
from rbfpde.geometry.first_mesh import first_triangulation
from rbfpde.kernels.families import Expansion
from rbfpde.linalg.blocks import block_entries
from rbfpde.linalg.memory import require_bytes
from rbfpde.physics.point_sets import concentrated_load_warning
from rbfpde.physics.problem import Problem
from rbfpde.physics.singularities import find_singularities

_log = logging.getLogger(__name__)

# The vertices inside a simple shape's first mesh.
_FIRST = 30

# The degree with a fixed spacing, by dimension.
_FIXED_DEGREE = {2: 3, 3: 2}

# A plane mesh of fewer nodes starts a degree higher: that costs less than one more level would.
_SMALL = 150

# The degree around a single point in the plane. Refinement leaves those cells alone, and a lower
# one would disturb the field outside them.
_AT_POINTS = 4

# That beside an axis. There is next to no energy there, so Galerkin's method would neglect it.
_AT_AXIS = 5

# Refinement makes no matrix of more entries than this, plus so many times the first level's. One of
# the first size takes about half a minute.
_MOST_ENTRIES = 6e7
_MOST_GROWTH = 12

# Refinement has stalled when so many levels together have not halved the error.
_PATIENCE = 3
_MOST_LEVELS = 14

# The algebraic error in energy is kept so many times below the tolerance on the stress, which it
# disturbs unevenly, and below that on the unknown.
_STRESS_MARGIN = 5
_VALUE_MARGIN = 3

# A degree above 2 in a solid divides it by this. What an iteration leaves of the error is then in
# few cells, and mostly at their corners.
_DEGREE_MARGIN = 4

# With a spacing it is at most this, so that a study of convergence does not see it.
_FIXED_ACCURACY = 1e-5

# An estimate below this shows a smooth problem, by dimension.
_SMOOTH = {2: 1e-5, 3: 1e-3}

# The least memory that a vertex takes, in bytes for each channel squared: its blocks at degree 1.
_LEAST_BYTES = {2: 300, 3: 1000}

# In a user's system the springs on free motions are this weak: enough for a factorisation, and
# too little to move an eigenvalue.
_WEAK_PIN = 1e-9


@dataclass(frozen=True, eq=False)
class Resolution:
    """A mesh and the degree of each node.

    Attributes:
        previous: The solution of the level before.
        history: The `rank` of each level before.
    """

    discretisation: Discretisation
    degrees: Array
    previous: tuple[Earlier, Solved | None] | None = None
    history: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class BlendedLevel:
    """The solution at one resolution.

    Attributes:
        solved: What our linear solver keeps for the next level.
        floor: The error of the linear solve, and of the integration of loads.
    """

    discretisation: Discretisation
    solved: Solved | None
    readings: Readings
    errors: Errors
    floor: float

    uncertainty = 0.0

    @property
    def supersedes(self) -> bool:
        """A solid's jumps may grow with the degree while its error falls, unless rounding shows."""
        return self.readings.family.dim == 3 and self.floor < self.errors.stress

    @property
    def estimate(self) -> float:
        return max(self.errors.displacement, self.errors.misplaced, self.floor, 1e-12)

    @property
    def stress_estimate(self) -> float:
        errors = self.errors
        return float(max(errors.stress, errors.of_shape.max(), self.floor, 1e-12))


class BlendedBasis(Basis[Resolution, BlendedLevel]):
    """Galerkin's method with hat functions times local polynomials and corner functions."""

    may_worsen = True
    weak = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.scheme = Scheme(problem, has_joints=True)
        self._corner_solutions: dict[int, Any] = {}
        self._load_error = 0.0
        self._most_entries = _MOST_ENTRIES

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.terms.flux:
            return None
        return (
            f'basis="blended" takes laws with a stress or flux, and {problem.terms.name} has none'
        )

    def _layout(self, mesh: CurvedMesh) -> Layout:
        singular = find_singularities(self.scheme.constraints, mesh.grid)
        return Layout(self.scheme, mesh, singular, self._corner_solutions, self.settings.tol)

    def _first_mesh(self) -> CurvedMesh:
        problem, geometry = self.problem, self.problem.geometry
        boundary, dim, spacing = (
            self.scheme.constraints.boundary,
            geometry.dim,
            self.settings.spacing,
        )
        vertices = boundary.volume / spacing**dim if spacing else 0
        vertices = max(
            vertices, len(geometry.mesh.simplices) / (4 * dim - 6) if geometry.mesh else 0
        )
        needed = vertices * _LEAST_BYTES[dim] * self.scheme.channels**2
        remedy = "pass a larger spacing, or a coarser mesh"
        require_bytes(needed, f"a mesh of {vertices:.3g} vertices", remedy)
        step = spacing or (boundary.volume / _FIRST) ** (1 / dim)
        sets = problem.point_sets
        grid = first_triangulation(geometry, boundary, problem.zones, sets, step, coarse=True)
        mesh = curved(grid.at_spacing(spacing) if spacing and geometry.mesh else grid)
        listed = {
            name: geometry.to_local(own) for name, own in problem.placement.coordinates.items()
        }
        return grading.around_points(mesh, listed, split=not spacing)

    def _with_corners(self, mesh: CurvedMesh) -> Layout:
        """With a ring of cells around each plane corner, and more where it gets no functions."""
        layout = self._layout(mesh)
        corners = layout.singular.unbounded
        if mesh.grid.dim == 3 or not corners.any():
            return layout
        bare = corners if self.scheme.mixed else layout.rough
        mesh = grading.graded(grading.isolated(mesh, corners), bare, CORNER_ZONE / 4)
        return self._layout(grading.graded(mesh, layout.lone_points, POINT_ZONE / 4))

    def _first_degrees(self, layout: Layout) -> Array:
        dim, count = layout.grid.dim, len(layout.vertices)
        if self.settings.degree or self.settings.spacing:
            return np.full(count, self.settings.degree or _FIXED_DEGREE[dim])
        if dim == 3:
            return np.full(count, 1)
        raised = layout.grown(layout.on_curve | layout.enriched)
        degrees = 1 + raised + (count < _SMALL or self.scheme.mixed) + self.terms.axisymmetric
        degrees = np.where(
            layout.grown(layout.lone_points[layout.vertices], 2), _AT_POINTS, degrees
        )
        return np.where(layout.grown(layout.on_axis), _AT_AXIS - self.scheme.mixed, degrees)

    def system(self) -> ScaledSystem:
        layout = self._with_corners(self._first_mesh())
        degree = self.settings.degree or _FIXED_DEGREE[layout.grid.dim]
        family = layout.family(np.full(len(layout.vertices), degree))
        # Both triangles with their indices, beside the blocks.
        needed = 32.0 * _entries(layout, family.degrees)
        require_bytes(needed, f"a system of {family.size} unknowns", "pass a lower degree")
        return ScaledSystem(Discretisation(layout, _WEAK_PIN), family)

    def first(self) -> Resolution:
        mesh = self._first_mesh()
        if not self.settings.spacing:
            mesh = grading.with_enough_cells(mesh)
            mesh = fillets.resolved(mesh, fillets.coarse_fillets(mesh))
        mesh, self._load_error = grading.following_load(mesh, self.scheme, self.settings.tol)
        layout = self._with_corners(mesh)
        if mesh.grid.dim == 3 and layout.singular.unbounded.any():
            self.settings = self.settings.relaxed()
        degrees = self._first_degrees(layout)
        require_room(layout, layout.family(degrees))
        if self.settings.spacing:  # a lower degree comes first, to compare with
            degrees -= 1
        self._most_entries = _MOST_ENTRIES + _MOST_GROWTH * _entries(layout, degrees)
        return Resolution(Discretisation(layout), degrees)

    def level(self, resolution: Resolution) -> BlendedLevel:
        own, settings = resolution.discretisation, self.settings
        previous, earlier = resolution.previous or (None, None)
        # With a spacing, the answer is just that of `assemble`'s system. In the plane, a degree
        # more is as cheap as recovery.
        recovered = own.layout.grid.dim == 3 and not settings.spacing
        scaled = ScaledSystem(own, own.layout.family(resolution.degrees, recovered))
        if self.problem.equilibrium.is_rough and resolution.degrees.all():
            work = free_work(own.layout, scaled.family, scaled.system.loads)
            self.problem.equilibrium.require_balanced(
                float(np.linalg.norm(work)) / (scaled.system.total_load or 1.0)
            )
        solved = None
        if settings.linear_solver:
            dofs, error = _by_user(scaled, settings.linear_solver)
        else:
            accuracy = min(settings.stress_tol / _STRESS_MARGIN, settings.tol / _VALUE_MARGIN)
            if recovered and resolution.degrees.max() > 2:
                accuracy /= _DEGREE_MARGIN
            accuracy = min(accuracy, _FIXED_ACCURACY) if settings.spacing else accuracy
            solved = solve_system(scaled.system, accuracy, earlier)
            dofs, error = solved.dofs, solved.error
        readings = Readings(own.layout, scaled.family, dofs)
        errors = errors_of(scaled.system, readings, previous)
        if not previous and (settings.spacing or len(resolution.degrees) < adaptation.FEW_NODES):
            errors = replace(errors, displacement=math.inf)  # another level must follow
        level = BlendedLevel(own, solved, readings, errors, max(error, self._load_error))
        _log.debug(
            "%d unknowns, degree up to %d: estimate %.1e, stress estimate %.1e, algebraic %.0e",
            *(len(dofs), resolution.degrees.max(), level.estimate, level.stress_estimate, error),
        )
        return level

    def rank(self, level: BlendedLevel) -> float:
        """How many times its tolerance the worse estimate is, but for the shape's part."""
        stress = max(level.errors.stress, level.floor)
        return max(level.estimate / self.settings.tol, stress / self.settings.stress_tol)

    def _stop(
        self, resolution: Resolution, level: BlendedLevel, history: list[float]
    ) -> Stop | None:
        if self.settings.spacing:
            return FIXED_SPACING if resolution.previous else None
        if level.floor > self.settings.tol and level.floor > self._load_error:
            return Stop(f"the linear solver did not converge: its error is {level.floor:.0e}")
        if history[-1] <= 1:
            return Stop("the mesh does not fix the shape of the boundary well enough")
        if level.errors.displacement < self._load_error > self.settings.tol:
            return Stop("the load is too rough to be integrated better")
        recent, before = history[-_PATIENCE:], history[:-_PATIENCE]
        stalled = min(recent) > min(before, default=math.inf) / 2
        return STALLED if stalled or len(history) == _MOST_LEVELS else None

    def finer(self, resolution: Resolution, level: BlendedLevel) -> Resolution | Stop:
        history = [*resolution.history, self.rank(level)]
        if stop := self._stop(resolution, level, history):
            return stop
        own = resolution.discretisation
        layout, degrees = own.layout, resolution.degrees + 1
        if not self.settings.spacing:
            steps = adaptation.raises(level.readings, level.errors, self.settings)
            wanted = resolution.degrees + steps
            mesh, degrees = adaptation.split_mesh(layout, wanted, level.errors, self.settings)
            if mesh is not layout.mesh:
                own = Discretisation(self._layout(mesh))
                degrees = adaptation.inherited(degrees, layout, own.layout)
            family = own.layout.family(degrees)
            too_large = Stop(f"the next level would have {family.size} unknowns")
            if resolution.previous and _entries(own.layout, degrees) > self._most_entries:
                return too_large
            try:
                require_room(own.layout, family)
            except InputError:
                return too_large
        earlier = Earlier(
            level.readings, level.errors, level.errors.displacement <= self.settings.tol
        )
        return Resolution(own, degrees, (earlier, level.solved), tuple(history))

    def _place(self, level: BlendedLevel, values: Array) -> str:
        """Where the largest of some values at the nodes is."""
        layout, geometry = level.readings.layout, self.problem.geometry
        point = geometry.to_global(layout.grid.points[layout.vertices[values.argmax()]])
        return located(np.round(point, 4 - round(math.log10(geometry.scale))))

    def _advice(self, level: BlendedLevel) -> str:
        errors, settings = level.errors, self.settings
        if errors.of_shape.max() > max(settings.stress_tol, errors.stress):
            return (
                f"The peak near {self._place(level, errors.of_shape)} depends on the curvature "
                "there. Try a finer or second-order mesh, or a larger stress_tol"
            )
        remedy = "a smaller spacing or a higher degree" if settings.spacing else "a larger {}"
        if level.estimate <= settings.tol:
            place = self._place(level, errors.at_peaks + errors.of_cells)
            return f"The stress is least sure near {place}. Try {remedy.format('stress_tol')}"
        place = self._place(level, errors.indicators)
        return f"Most of the error arises near {place}. Try {remedy.format('tol')}"

    def approximation(self, level: BlendedLevel) -> Approximation:
        readings, geometry = level.readings, self.problem.geometry
        grid, family = readings.layout.grid, readings.family
        # A listed point is singular itself, and not the vertex that stands for it.
        places = {n: geometry.to_global(grid.points[v]) for n, (v, _) in grid.point_sets.items()}
        listed, unbounded = (
            self.problem.placement.coordinates,
            readings.layout.singular.unbounded.copy(),
        )
        for name in listed:
            unbounded[grid.point_sets[name][0]] = False
        singular = np.vstack([geometry.to_global(grid.points[unbounded]), *listed.values()])
        result = ScaledSystem(level.discretisation, family).of_weights(readings.dofs)
        dofs = without_free_motions(readings.layout, family, readings.dofs)
        warnings = [
            concentrated_load_warning(name, (places | listed)[name][0])
            for name in level.errors.concentrated
        ]
        return replace(
            result,
            expansion=self.problem.equilibrium.normalised(Expansion(((family, dofs),)), weak=True),
            size=level.errors.size,
            # Taking out a free rotation changes them.
            gradients=None if len(self.problem.equilibrium.modes) else readings.gradients(),
            singular_points=tuple(map(tuple, singular.tolist())),
            advice=self._advice(level),
            warnings=tuple(warnings),
        )

    def successor(self, level: BlendedLevel) -> str | None:
        # Splines may do better on a problem that is smooth enough for a tight tolerance, and on one
        # so slender that this basis meets rounding.
        tight = self.settings.tol < level.estimate < _SMOOTH[self.problem.geometry.dim]
        return "spline" if tight or level.floor > max(self.settings.tol, self._load_error) else None


def _entries(layout: Layout, degrees: Array) -> float:
    """The numbers in the matrix."""
    family = layout.family(degrees)
    return float(block_entries(layout.graph, family.counts * family.channels).sum())


def _by_user(scaled: ScaledSystem, solver: Any) -> tuple[Array, float]:
    """The dofs from a user's solver, and their relative residual."""
    matrix, rhs = scaled.matrix, scaled.rhs
    dofs = real_array(solver(matrix.copy(), rhs.copy()), "the result of linear_solver")
    if dofs.shape != rhs.shape:
        raise InputError(f"linear_solver must return shape {rhs.shape}, got {dofs.shape}")
    dofs = np.nan_to_num(dofs, posinf=0, neginf=0)
    miss = np.linalg.norm(rhs - matrix @ dofs) / (np.linalg.norm(rhs) or 1.0)
    return dofs * scaled.scales, float(miss)
