"""A solve with the stencil basis, and its kind of solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import located
from rbfpde._progress import with_progress
from rbfpde._typing import Array
from rbfpde.analyses.report import Report
from rbfpde.analyses.solution import Solution
from rbfpde.bases.settings import Settings
from rbfpde.bases.spline import diagnosis
from rbfpde.bases.stencil.fluxes import Law
from rbfpde.bases.stencil.levels import Problem
from rbfpde.bases.stencil.reactions import concentrated, reactions_of
from rbfpde.bases.stencil.refinement import StencilRefinement
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.kernels.generators import Key
from rbfpde.physics.conditions import Dirichlet, Neumann, Traction
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.equations import Continuum, Poisson
from rbfpde.physics.equilibrium import Balance
from rbfpde.physics.materials import ByRegion
from rbfpde.physics.problem import Attempt, Task

# Above this ρ, which is ν = 0.48, displacements alone would begin to lock.
_MIXED = 25.0


@dataclass(frozen=True, eq=False, repr=False)
class StencilSolution(Solution):
    """A solution that is one local interpolant on each cell, with derivatives up to order 2."""

    @cached_property
    def smoothness(self) -> int:
        return 2

    @cached_property
    def _system(self) -> tuple[Any, Array]:
        raise InputError("the system is not stored with a saved or pickled solution")

    @property
    def _stencils(self) -> Any:
        return self._expansion.parts[0][0]

    @property
    def nodes(self) -> Array:
        """The (n, d) vertices of the final mesh."""
        return self._geometry.to_global(self._stencils.points)

    @property
    def matrix(self) -> Any:
        """The system's matrix, as a SciPy CSR array. The unknowns of each node are together."""
        return self._system[0].tocsr()

    @property
    def rhs(self) -> Array:
        """The system's right-hand side."""
        return self._system[1].copy()

    def _local_derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        return self._expansion(points, keys)

    def div(self, points: ArrayLike) -> Array:
        return Field.div(self, points)

    def _material_points(self, points: Array) -> Array:
        """Points just inside the cell that gives their derivatives, for interfaces."""
        if not any(isinstance(value, ByRegion) for value in self.equation._materials().values()):
            return points
        finder = self._stencils.finder
        return self._geometry.to_global(
            finder.corners[finder.locate(self._geometry.to_local(points))[0]].mean(axis=1)
        ) * 1e-3 + points * (1 - 1e-3)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_system"}


def _law(task: Task) -> Law | None:
    equation, rho = task.equation, task.model.rho
    smooth = any(
        callable(v) and not isinstance(v, ByRegion) for v in equation._materials().values()
    )
    if isinstance(equation, Poisson):
        return Law(lambda x: equation._conductivity(x)[:, None], smooth, None, False)
    if not isinstance(equation, Continuum):
        return None
    assert rho is not None
    mixed = bool(equation._moduli(task.geometry.probes)[1].min() < 1 / _MIXED)
    return Law(lambda x: np.column_stack(equation._stress_factors(x, rho)), smooth, rho, mixed)


def _balance(task: Task) -> Balance:
    geometry, c = task.geometry, task.model.components
    constraints = Constraints(task.model, task.on_boundary)
    points, held = [np.zeros((0, geometry.dim))], [np.zeros((0, c, c))]
    for name, condition in task.on_marks:
        assert geometry.mesh is not None
        if isinstance(condition, Dirichlet):
            points.append(geometry.to_local(geometry.mesh.points[task.marks[name][0]]))
            held.append(condition._projector(points[-1], c))
        elif not isinstance(
            condition, {"traction": Traction, "flux": Neumann}.get(task.model.natural or "", ())
        ):
            raise InputError(f"{task.model.name} does not take {condition._label}")
    loaded = len(held) <= len(task.on_marks)
    return Balance(constraints, (np.vstack(points), np.concatenate(held)), loaded)


def solve_by_stencils(task: Task, settings: Settings, progress: bool) -> Attempt:
    model, geometry = task.model, task.geometry
    if model.order != 2:
        raise InputError(
            f'basis="stencil" takes equations of order 2, and this {model.name} is not'
        )
    balance = _balance(task)
    constraints = balance.constraints
    if geometry.mesh and geometry.dim == 2:
        constraints = Constraints(model, task.on_boundary, joints=False)
    problem = Problem(balance, constraints, _law(task), task.on_marks, settings.linear_solver)
    degree = settings.degree or (4 if geometry.dim == 2 else 3)
    refinement = StencilRefinement(
        problem, task.zones, task.marks, degree, settings.tol, settings.spacing
    )
    levels = with_progress(refinement, progress, desc="refining", unit="levels")
    for outcome in levels:  # noqa: B007 (only the last is kept)
        pass
    level, reactions = outcome.level, reactions_of(outcome.level)
    report = Report(
        basis="stencil",
        rho=model.rho,
        ratio=None,
        l2_ratio=diagnosis.l2_ratio(level.expansion, outcome.size, problem.balance),
        unknowns=level.family.size,
        error_estimate=outcome.estimate,
        converged=outcome.estimate <= settings.tol,
        tol=settings.tol,
        order=degree,
        singular_points=tuple(
            map(tuple, geometry.to_global(level.grid.points[outcome.singular]).tolist())
        ),
        geometry_error=task.geometry_error,
    )
    solution = StencilSolution(
        task.equation, task.domain, task.conditions, report, level.expansion, reactions, model.rho
    )
    vars(solution)["_system"] = level.matrix, level.rhs
    doubts = [
        f'"{name}", at {located(geometry.to_global(level.grid.points[vertices[0]]))}, carries a '
        "load on no area, where the true solution is infinite. Values near it, and those "
        "measured from it, depend on the mesh; stresses away from it do not."
        for name, vertices in concentrated(level).items()
    ]
    advice = (
        "Try a smaller spacing"
        if settings.spacing
        else "Try a mesh that is finer at the corners, or a larger tol"
    )
    return Attempt(solution, refinement.stopped, advice, tuple(doubts))
