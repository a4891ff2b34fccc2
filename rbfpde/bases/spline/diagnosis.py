"""What to tell the user about a solution: its div/rot ratio, singular points, and what to try."""

import math

import numpy as np

from rbfpde._checks import located
from rbfpde.bases.spline.evidence import Level
from rbfpde.bases.spline.refinement import Refinement
from rbfpde.geometry.outline import Outline
from rbfpde.kernels.families import Expansion
from rbfpde.kernels.generators import gradient_keys, unit
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.equilibrium import Balance


def l2_ratio(expansion: Expansion, size: float, balance: Balance) -> float | None:
    """‖div u‖ / ‖curl u‖ over the domain."""
    model, dim = balance.model, balance.model.geometry.dim
    if model.rho is None:
        return None
    points, weights = balance.volume_rule
    if len(points) > 10_000:
        chosen = np.random.default_rng(0).choice(len(points), 10_000, replace=False)
        points, weights = points[chosen], weights[chosen]
    jet = expansion(points, [*gradient_keys(dim, dim), (dim, unit(dim))])
    gradient = jet[:, :-1].reshape(-1, dim, dim)
    div = jet[:, -1] / model.rho if model.natural else np.trace(gradient, axis1=1, axis2=2)
    spin = ((gradient - gradient.transpose(0, 2, 1)) ** 2).sum(axis=(1, 2)) / 2
    top, bottom = max(weights @ div**2, 0.0), max(weights @ spin, 0.0)
    if top + bottom < (1e-10 * size) ** 2 * weights.sum():
        return 0.0  # a uniform field, whose gradient is only rounding
    return math.sqrt(top / bottom) if bottom else math.inf if top else 0.0


def singular_points(level: Level, constraints: Constraints) -> tuple[tuple[float, ...], ...]:
    """The joints at which the gradient differs markedly from its value a little way inside."""
    outline, model = constraints.boundary, constraints.model
    if not isinstance(outline, Outline):
        return ()
    sides = np.minimum(outline.lengths, outline.lengths[outline.previous])
    inward = -1e-3 * np.minimum(sides, 0.3)[:, None] * outline.bisectors
    points = np.vstack([outline.joints, outline.joints + inward, model.geometry.survey[::20]])
    gradient = level.expansion(points, gradient_keys(2, model.components))
    at, near, typical = np.split(gradient, [len(sides), 2 * len(sides)])
    size = np.maximum(np.linalg.norm(near, axis=1), np.linalg.norm(typical, axis=1).mean())
    size += 1e-6 * np.abs(level.values).max() + 1e-9 * level.size
    singular = np.linalg.norm(at - near, axis=1) > 0.05 * size
    return tuple(map(tuple, model.geometry.to_global(outline.joints[singular]).tolist()))


def advice(level: Level, refinement: Refinement) -> str:
    """Why a solve missed its tolerance, and what to try."""
    model, settings = refinement.model, refinement.settings
    boundary = refinement.constraints.boundary
    worst = level.samples.points[level.misfit.argmax()]
    place = located(
        np.round(model.geometry.to_global(worst), 4 - round(math.log10(model.geometry.scale)))
    )
    edges = np.linalg.norm(boundary.edge_points - worst, axis=1)
    if level.ambiguous:
        return (
            "The conditions do not seem to determine one solution: the problem may be at a "
            "resonance or lack a condition. Try prescribing more of the field on the boundary"
        )
    if settings.rho != model.rho and not refinement.separate:
        return f'Try rho="matched", which is {model.rho:g} here'
    if settings.spacing:
        return "Try a smaller spacing, or leave it out so that the solver refines by itself"
    if model.sources and not settings.enrich:
        return "Try enrich=True, which adds boundary sources, or a larger tol"
    if level.estimate < 1e-6:
        return "That is near what rounding allows; try a larger tol"
    if isinstance(boundary, Outline) and (slit := boundary.turns < 0.2 - np.pi).any():
        tip = located(model.geometry.to_global(boundary.joints[slit.argmax()]))
        return (
            f"The slit or narrow notch at {tip} leaves too little room for sources. Try cutting "
            'the domain along it by symmetry, or basis="stencil"'
        )
    if level.inside > level.misfit.max() and refinement.separate:
        return "The load is too rough for this basis. Try smoothing it, or a larger tol"
    if 2 * boundary.volume / boundary.measure < 0.02:
        return "The part is very thin. Try a beam or plate model, a shorter piece, or a larger tol"
    if not refinement.has_sources and edges.min(initial=1) > 0.05 and level.estimate < 1e-2:
        return (
            "The solution varies too fast for a dense basis. Try a smaller domain, or a larger tol"
        )
    if not refinement.has_sources:
        return (
            f"The residual is largest near {place}. This equation has no boundary sources to "
            "resolve a corner or a change of condition. Try Elasticity, Stokes or Poisson with "
            "constant materials, rounded corners, smoother data, or a larger tol"
        )
    if model.geometry.dim == 3 and edges.min(initial=1) < 0.1:
        return (
            f"The residual is largest at the edge near {place}, and this basis does not resolve "
            'singular edges in 3-D. Try basis="stencil", or a larger tol'
        )
    return (
        f"The residual is largest near {place}. Try smoother data or a smoother boundary there, "
        "a wider gap, or a larger tol"
    )
