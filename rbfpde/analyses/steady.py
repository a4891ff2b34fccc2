"""`solve`: check the problem, refine a trial basis, and wrap the result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rbfpde._checks import sampled
from rbfpde._doubts import caution
from rbfpde.analyses import choice
from rbfpde.analyses.solution import Solution
from rbfpde.bases.settings import Settings, checked_settings
from rbfpde.bases.spline.solving import solve_globally
from rbfpde.bases.stencil.solving import solve_by_stencils
from rbfpde.errors import InputError
from rbfpde.geometry.domain import Domain, geometry_of
from rbfpde.geometry.geometry import Geometry
from rbfpde.physics.conditions import Condition, Dirichlet
from rbfpde.physics.constraints import selected
from rbfpde.physics.equations import BaseEquation
from rbfpde.physics.general import Equation
from rbfpde.physics.jumps import require_continuous_coefficients, require_visible_load
from rbfpde.physics.materials import by_region
from rbfpde.physics.measured import Measured
from rbfpde.physics.point_sets import split_conditions
from rbfpde.physics.problem import Attempt, Task


def _checked_conditions(conditions: Any) -> tuple[Condition | Measured, ...]:
    items = tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
    for item in items:
        if not isinstance(item, Condition | Measured):
            raise InputError(
                f"conditions must be a list of Dirichlet, Traction and the like, got {item!r:.60}"
            )
    return items


def _looks_vector_valued(conditions: Sequence[Condition], geometry: Geometry) -> bool:
    """Whether any condition has a component or vector values, each read on its own part."""
    samples = geometry.boundary.sample(0.02)
    points, names = geometry.to_global(samples.points), geometry.boundary.names
    named = [
        c.on is not None and selected(c.on, geometry, names, samples.pieces, points)
        for c in conditions
    ]
    rest = ~np.any([np.broadcast_to(mask, len(points)) for mask in named], axis=0)
    for condition, mask in zip(conditions, named, strict=True):
        own = points[rest if condition.on is None else mask]
        if isinstance(condition, Dirichlet) and condition.component is not None:
            return True
        if len(own) and sampled(condition.value, own, f"the value of {condition._label}").ndim > 1:
            return True
    return False


def _task(equation: Any, domain: Any, conditions: Any) -> Task:
    if not isinstance(equation, BaseEquation):
        raise InputError(f"equation must be Elasticity, Stokes or the like, got {equation!r:.60}")
    geometry = geometry_of(domain)
    if geometry.mesh and geometry.mesh.bodies > 1:
        raise InputError(
            f"{geometry.label} holds {geometry.mesh.bodies} separate bodies; merge their "
            "coincident nodes if they are meant to be joined, or solve one at a time"
        )
    conditions = _checked_conditions(conditions)
    measured = [item for item in conditions if isinstance(item, Measured)]
    on_boundary, on_marks, marks = split_conditions(
        [item for item in conditions if isinstance(item, Condition)], geometry
    )
    hint = isinstance(equation, Equation) and (
        measured[0].values.ndim > 1 if measured else _looks_vector_valued(on_boundary, geometry)
    )
    equation, zones = by_region(equation, geometry)
    model = equation._model(geometry, hint)
    if not zones.any():
        require_continuous_coefficients(model)
    require_visible_load(model)
    return Task(equation, domain, model, conditions, on_boundary, on_marks, measured, marks, zones)


def _attempt(task: Task, settings: Settings, basis: str, progress: bool) -> Attempt:
    method = solve_by_stencils if basis == "stencil" else solve_globally
    return method(task, settings.for_basis(basis, task.domain.dim), progress)


def _warnings(attempt: Attempt) -> Iterator[str]:
    report = attempt.solution.report
    if not report.converged:
        yield (
            f"the error estimate is {report.error_estimate:.1e}, above tol={report.tol:g}, and "
            f"{attempt.stopped}. {attempt.advice}."
        )
    yield from attempt.doubts
    if report.geometry_error > max(10 * report.tol, 1e-4):
        yield (
            f"{attempt.solution._geometry.label} fixes its curved boundary only to about "
            f"{report.geometry_error:.0e} of its diameter, which the error estimate leaves out. "
            "Try a "
            "finer or second-order mesh, or feature_angle=0 if the boundary really is made of "
            "flat facets."
        )


def solve(
    equation: BaseEquation,
    domain: Domain,
    conditions: Condition | Measured | Sequence[Condition | Measured] = (),
    basis: str = "auto",
    rho: float | str = "matched",
    ratio: float | None = None,
    *,
    tol: float | None = None,
    spacing: float | None = None,
    order: int | None = None,
    enrich: bool = True,
    degree: int | None = None,
    linear_solver: Callable[[Any, Any], Any] | None = None,
    progress: bool = False,
) -> Solution:
    """Solve a linear boundary-value problem by collocation.

    Args:
        equation: An `Elasticity`, `Stokes`, `Poisson`, `DivCurl` or `Equation`.
        domain: Where it holds.
        conditions: The boundary conditions, and any `Measured` data. Where no condition is given,
            `Elasticity` and `Stokes` are traction-free and `Poisson` has no flux; with data, that
            part of the boundary is unknown instead.
        basis: "spline"; "bspline" for loads with fine detail; "stencil" for large models and 3-D
            parts; or "auto", which chooses, and tries a second one if the first misses `tol`.
        rho: The kernels' div/rot weight, from 0 (curl-free) to inf (divergence-free). The
            "matched" one keeps nearly incompressible materials from locking.
        ratio: The ratio of seminorms |div| / |rot| to reach, in place of `rho`.
        tol: The largest error to aim for, relative to the largest value and away from singular
            corners. The default is 1e-4 in 2-D and 1e-3 in 3-D, 1e-2 with `spacing`, and
            0.1 with `Measured` data, whose uncertainty it includes. For stencils it is
            ten times larger.
        spacing: A fixed distance between centres or vertices, in place of refinement.
        order: The order m of the interior kernels, up to 8. The default is 6, or 5 for B-splines,
            lowered on lattices so fine that rounding shows.
        enrich: False for the plain spline space, with no boundary sources and no shift.
        degree: That of the stencils' polynomials, from 2. The default is 4 in 2-D and 3 in 3-D.
        linear_solver: For stencils, a function from a sparse matrix and a vector to the solution.
        progress: Whether to show the levels of refinement on standard error.

    Raises:
        InputError: If the input is malformed, or the problem has no solution.

    Warns:
        AccuracyWarning: If the error estimate exceeds `tol`, or the mesh is too coarse to tell
            where the boundary is.
    """
    task = _task(equation, domain, conditions)
    settings = checked_settings(
        task.model,
        bool(task.measured),
        basis,
        rho,
        ratio,
        tol,
        spacing,
        order,
        enrich,
        degree,
        linear_solver,
    )
    first, reason = choice.first_choice(task, settings)
    attempt = _attempt(task, settings, first, progress)
    report = attempt.solution.report
    if not report.converged and (second := choice.second_choice(task, settings, attempt)):
        other = _attempt(task, settings, second, progress)
        if (estimate := other.solution.report.error_estimate) < report.error_estimate:
            attempt, reason = other, f'"{first}" reached only {report.error_estimate:.0e}'
        else:
            reason += f', and "{second}" reached only {estimate:.0e}'
    vars(attempt.solution)["report"] = replace(attempt.solution.report, reason=reason)
    for message in _warnings(attempt):
        caution(message, stacklevel=2)
    return attempt.solution
