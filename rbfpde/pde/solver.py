"""`solve`: check the problem, refine a trial basis, and wrap the result."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rbfpde._checks import nonnegative, number, positive, sampled, whole
from rbfpde.errors import AccuracyWarning, InputError
from rbfpde.geometry.domain import Domain
from rbfpde.pde import diagnosis
from rbfpde.pde.conditions import Condition, Dirichlet
from rbfpde.pde.constraints import Constraints, selected
from rbfpde.pde.equations import BaseEquation
from rbfpde.pde.general import Equation
from rbfpde.pde.jumps import require_continuous_coefficients, require_visible_load
from rbfpde.pde.model import Model
from rbfpde.pde.reactions import Reactions
from rbfpde.pde.report import Report
from rbfpde.pde.solution import Solution
from rbfpde.pde.spline.evidence import Level
from rbfpde.pde.spline.refinement import Refinement, Settings

_DEFAULT_TOL = {2: 1e-4, 3: 1e-3}

# With a fixed spacing and no tol, only a solution worse than this is called doubtful.
_DEFAULT_TOL_WITH_SPACING = 1e-2

_MAX_ORDER = 8

# Each corner takes 16 unknowns or more, from the first level on.
_MAX_CORNERS = 300


def _checked_conditions(conditions: Any) -> tuple[Condition, ...]:
    items = tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
    for item in items:
        if not isinstance(item, Condition):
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


def _trial_rho(rho: Any, model: Model) -> float | None:
    value = nonnegative(rho, "rho", "matched", infinite=True)
    if value == "matched" or model.rho is None or math.isclose(value, model.rho, rel_tol=1e-9):
        return model.rho
    if math.isinf(model.rho):
        raise InputError(
            "an incompressible problem needs the divergence-free kernel, "
            f'not rho={float(value):g}; pass rho="matched"'
        )
    return float(value)


def _settings(model: Model, rho: Any, tol: Any, spacing: Any, order: Any, enrich: Any) -> Settings:
    domain = model.domain
    if not isinstance(enrich, bool | np.bool_):
        raise InputError(f"enrich must be True or False, got {enrich!r:.60}")
    if tol is None:
        tol = _DEFAULT_TOL[domain.dim] if spacing is None else _DEFAULT_TOL_WITH_SPACING
    if not 0 < number(tol, "tol") < 1:
        raise InputError(f"tol is a relative error, above 0 and below 1; got {tol:g}")
    if spacing is not None and positive(spacing, "spacing") > domain.diameter:
        raise InputError(f"spacing={spacing:g} exceeds the domain's diameter, {domain.diameter:g}")
    # An unshifted kernel must have as many continuous derivatives as the equation takes.
    least = 2 if enrich else max((model.order + domain.dim) // 2 + 1, 3)
    return Settings(
        float(tol),
        None if spacing is None else float(spacing) / domain._scale,
        None if order is None else whole(order, "order", least, _MAX_ORDER),
        _trial_rho(rho, model),
        bool(enrich),
    )


def _best_level(refinement: Refinement, progress: bool) -> Level:
    levels: Iterable[Level] = refinement
    if progress:
        from tqdm import tqdm

        levels = tqdm(refinement, "refining", unit=" levels", leave=False)
    # Two levels of a problem with many solutions may agree by chance, so there the last one counts.
    *_, last = solved = list(levels)
    return last if last.ambiguous else min(solved, key=lambda level: level.estimate)


def solve(
    equation: BaseEquation,
    domain: Domain,
    conditions: Condition | Sequence[Condition] = (),
    basis: str = "auto",
    rho: float | str = "matched",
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
        conditions: The boundary conditions. Where none is given, `Elasticity` and `Stokes` are
            traction-free and `Poisson` has no flux.
        basis: "spline", or "auto", which chooses it.
        rho: The kernels' div/rot weight, from 0 (curl-free) to inf (divergence-free). The
            "matched" one keeps nearly incompressible materials from locking.
        tol: The largest error to aim for, relative to the largest value and away from singular
            corners. The default is 1e-4 in 2-D and 1e-3 in 3-D, or 1e-2 with `spacing`.
        spacing: A fixed distance between centres, in place of refinement.
        order: The order m of the interior kernels, up to 8. The default is 6, lowered
            on lattices so fine that rounding shows.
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
    if str(basis) not in ("auto", "spline"):
        raise InputError(f'basis must be "auto" or "spline", got {basis!r:.60}')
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
    hint = isinstance(equation, Equation) and _looks_vector_valued(conditions, domain)
    model = equation._model(domain, hint)
    settings = _settings(model, rho, tol, spacing, order, enrich)
    require_continuous_coefficients(model)
    require_visible_load(model)
    constraints = Constraints(model, conditions)
    refinement = Refinement(constraints, settings)
    best = _best_level(refinement, progress)

    uncertainty = constraints.boundary.uncertainty * domain._scale / domain.diameter
    report = Report(
        basis="spline",
        rho=settings.rho,
        ratio=best.fit.ratio,
        l2_ratio=diagnosis.l2_ratio(best, refinement.balance),
        unknowns=best.expansion.size,
        error_estimate=best.estimate,
        converged=best.estimate <= settings.tol,
        tol=settings.tol,
        order=best.fit.order,
        singular_points=diagnosis.singular_points(best, constraints),
        geometry_error=uncertainty,
    )
    if not report.converged:
        warnings.warn(
            f"the error estimate is {best.estimate:.1e}, above tol={settings.tol:g}, and "
            f"{refinement.stopped}. {diagnosis.advice(best, refinement)}.",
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
