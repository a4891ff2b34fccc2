"""`solve`: check the problem, refine a trial basis, and wrap the result."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rbfpde._checks import sampled
from rbfpde.errors import AccuracyWarning, InputError
from rbfpde.geometry.domain import Domain
from rbfpde.pde import diagnosis
from rbfpde.pde.bspline.refinement import GridRefinement
from rbfpde.pde.conditions import Condition, Dirichlet
from rbfpde.pde.constraints import Constraints, selected
from rbfpde.pde.equations import BaseEquation
from rbfpde.pde.general import Equation
from rbfpde.pde.jumps import require_continuous_coefficients, require_visible_load
from rbfpde.pde.measured import Measured, Observations
from rbfpde.pde.reactions import Reactions
from rbfpde.pde.report import Report
from rbfpde.pde.settings import checked_settings
from rbfpde.pde.solution import Solution
from rbfpde.pde.spline.evidence import Level
from rbfpde.pde.spline.refinement import Refinement
from rbfpde.pde.symmetric.refinement import SymmetricRefinement

# Each corner takes 16 unknowns or more, from the first level on.
_MAX_CORNERS = 300


def _checked_conditions(conditions: Any) -> tuple[Condition | Measured, ...]:
    items = tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
    for item in items:
        if not isinstance(item, Condition | Measured):
            raise InputError(
                f"conditions must be a list of Dirichlet, Traction and the like, got {item!r:.60}"
            )
    return items


def _looks_vector_valued(conditions: Sequence[Condition], domain: Domain) -> bool:
    """Whether any condition has a component or vector values, each read on its own part."""
    samples = domain._boundary.sample(0.02)
    points, names = domain._global(samples.points), domain._boundary.names
    named = [
        c.on is not None and selected(c.on, domain, names, samples.pieces, points)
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


def _best_level(refinement: Iterable[Level], progress: bool) -> Level:
    levels = refinement
    if progress:
        from tqdm import tqdm

        levels = tqdm(refinement, "refining", unit=" levels", leave=False)
    # Two levels of a problem with many solutions may agree by chance, so there the last one counts.
    *_, last = solved = list(levels)
    return last if last.ambiguous else min(solved, key=lambda level: level.estimate)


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
    progress: bool = False,
) -> Solution:
    """Solve a linear boundary-value problem by collocation.

    Args:
        equation: An `Elasticity`, `Stokes`, `Poisson`, `DivCurl` or `Equation`.
        domain: Where it holds.
        conditions: The boundary conditions, and any `Measured` data. Where no condition is given,
            `Elasticity` and `Stokes` are traction-free and `Poisson` has no flux; with data, that
            part of the boundary is unknown instead.
        basis: "spline", "bspline" for loads with fine detail, or "auto".
        rho: The kernels' div/rot weight, from 0 (curl-free) to inf (divergence-free). The
            "matched" one keeps nearly incompressible materials from locking.
        ratio: The ratio of seminorms |div| / |rot| to reach, in place of `rho`.
        tol: The largest error to aim for, relative to the largest value and away from singular
            corners. The default is 1e-4 in 2-D and 1e-3 in 3-D, 1e-2 with `spacing`, and
            0.1 with `Measured` data, whose uncertainty it includes.
        spacing: A fixed distance between centres, in place of refinement.
        order: The order m of the interior kernels, up to 8. The default is 6, or 5 for B-splines,
            lowered on lattices so fine that rounding shows.
        enrich: False for the plain spline space, with no boundary sources and no shift.
        progress: Whether to show the levels of refinement on standard error.

    Raises:
        InputError: If the input is malformed, or the problem has no solution.

    Warns:
        AccuracyWarning: If the error estimate exceeds `tol`, or the mesh is too coarse to tell
            where the boundary is.
    """
    if not isinstance(equation, BaseEquation):
        raise InputError(f"equation must be Elasticity, Stokes or the like, got {equation!r:.60}")
    if not isinstance(domain, Domain):
        raise InputError(f"domain must be a Domain, as from Domain.from_mesh; got {domain!r:.60}")
    if domain._mesh and domain._mesh.bodies > 1:
        raise InputError(
            f"{domain._label} holds {domain._mesh.bodies} separate bodies; merge their coincident "
            "nodes if they are meant to be joined, or solve one at a time"
        )
    if domain.dim == 2 and (corners := len(domain._boundary.edge_points)) > _MAX_CORNERS:
        raise InputError(
            f"{domain._label} has {corners} corners, and the spline basis takes {_MAX_CORNERS}; if "
            "they trace a curve, use Domain.from_mesh with a feature_angle that smooths them"
        )
    conditions = _checked_conditions(conditions)
    on_boundary = [item for item in conditions if isinstance(item, Condition)]
    measured = [item for item in conditions if isinstance(item, Measured)]
    hint = isinstance(equation, Equation) and (
        measured[0].values.ndim > 1 if measured else _looks_vector_valued(on_boundary, domain)
    )
    model = equation._model(domain, hint)
    settings = checked_settings(
        model, bool(measured), basis, rho, ratio, tol, spacing, order, enrich
    )
    require_continuous_coefficients(model)
    require_visible_load(model)
    constraints = Constraints(model, on_boundary, bool(measured))
    refinement = (
        SymmetricRefinement(constraints, Observations.of(measured, model), settings)
        if settings.symmetric
        else (GridRefinement if settings.basis == "bspline" else Refinement)(constraints, settings)
    )
    best = _best_level(refinement, progress)

    uncertainty = constraints.boundary.uncertainty * domain._scale / domain.diameter
    estimate = max(best.estimate, best.uncertainty)
    report = Report(
        basis=settings.basis,
        rho=settings.rho if best.fit.rho is None else best.fit.rho,
        ratio=best.fit.ratio,
        l2_ratio=diagnosis.l2_ratio(best, refinement.balance),
        unknowns=best.fit.unknowns or best.expansion.size,
        error_estimate=estimate,
        converged=estimate <= settings.tol,
        tol=settings.tol,
        order=best.fit.order,
        singular_points=diagnosis.singular_points(best, constraints),
        geometry_error=uncertainty,
    )
    if not report.converged:
        advice = (
            refinement.advice(best)
            if isinstance(refinement, SymmetricRefinement)
            else diagnosis.advice(best, refinement)
        )
        warnings.warn(
            f"the error estimate is {estimate:.1e}, above tol={settings.tol:g}, and "
            f"{refinement.stopped}. {advice}.",
            AccuracyWarning,
            stacklevel=2,
        )
    if best.fit.scatter > 2:
        warnings.warn(
            f"the measured values scatter about the solution by {best.fit.scatter:.2g} times their "
            "sigma. Either sigma is too small, or the data contradict the equation or a condition.",
            AccuracyWarning,
            stacklevel=2,
        )
    if uncertainty > max(10 * settings.tol, 1e-4):
        warnings.warn(
            f"{domain._label} fixes its curved boundary only to about {uncertainty:.0e} of its "
            "diameter, which the error estimate leaves out. Try a finer or second-order mesh, or "
            "feature_angle=0 if the boundary really is made of flat facets.",
            AccuracyWarning,
            stacklevel=2,
        )
    reactions = Reactions.of(constraints, best.samples, best.reactions)
    return Solution(equation, domain, conditions, report, best.expansion, reactions, model.rho)
