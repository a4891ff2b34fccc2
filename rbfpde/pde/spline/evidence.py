"""How far a level's solution may be from the true one, judged at points that it did not use."""

import math
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.samples import Samples
from rbfpde.kernels.families import Expansion
from rbfpde.kernels.generators import unit
from rbfpde.pde.balance import Balance
from rbfpde.pde.constraints import Constraints
from rbfpde.pde.spline.fitting import Fit, plane_waves
from rbfpde.pde.spline.layout import Layout


@dataclass(frozen=True, eq=False)
class Level:
    """One level's solution and the evidence on it. Errors are relative to its largest value.

    Attributes:
        size: That largest value.
        values: The solution at the probe points, which all levels share.
        misfit: The residual of the conditions at each of `samples`.
        reactions: The force per unit area that the supports put on the body there.
        inside: The residual of the equation.
        change: The largest difference from the level before, or infinity on the first.
        ambiguity: By how much a known field differs from the solution for its own data, if that
            is far more than its residual explains; else 0.
    """

    expansion: Expansion
    ratio: float | None
    size: float
    values: Array
    samples: Samples
    misfit: Array
    reactions: Array
    inside: float
    noise: float
    change: float
    ambiguity: float
    estimate: float

    @property
    def residual(self) -> float:
        return max(float(self.misfit.max()), self.inside)


def probe_points(constraints: Constraints, layout: Layout) -> Array:
    """Local points that cover the domain and its boundary, away from the corners."""
    domain = constraints.domain
    rim = constraints.survey.samples.points
    points = np.vstack([domain._survey[::4], rim[:: math.ceil(len(rim) / (150 * domain.dim))]])
    return points[layout.relevance(points) == 1]


def examine(
    fit: Fit,
    balance: Balance,
    layout: Layout,
    spacing: float,
    probes: Array,
    previous: Level | None,
) -> Level:
    """Weigh the evidence on a fit whose interior kernels, if any, lie `spacing` apart."""
    constraints, model = balance.constraints, balance.model
    expansion = balance.normalised(fit.expansion)
    keys = [(c, unit(layout.dim)) for c in range(model.components)]
    values = expansion(probes, keys)
    data = constraints.data(layout.checks(spacing))
    state = data.state(expansion)
    relevance = layout.relevance(data.samples.points)
    size = np.linalg.norm(np.vstack([values, state[0][relevance == 1]]), axis=1).max()
    if model.natural == "traction":
        # A fluid at rest under its own pressure has no velocity to compare an error with.
        pressure = np.abs(expansion(probes[::8], [(layout.dim, unit(layout.dim))])).max()
        size = pressure if size < 1e-11 * pressure else size
    value_weights, lengths = layout.weights(data.samples)
    misfit = data.misfit(*state, value_weights, lengths) * relevance
    size = max(size, misfit.max(), fit.misfit, np.finfo(float).tiny)
    misfit, inside = misfit / size, fit.misfit / size
    residual = max(misfit.max(), inside)

    ambiguity = 0.0
    if fit.recovered:
        known = data.state(plane_waves)
        apart = [a - b for a, b in zip(data.state(fit.recovered), known, strict=True)]
        unexplained = (data.homogeneous.misfit(*apart, value_weights, lengths) * relevance).max()
        error = np.abs(fit.recovered(probes, keys) - plane_waves(probes, keys)).max()
        ambiguity = float(error) if error > max(1e4 * unexplained, 1e-4) else 0.0

    change, shrinkage = math.inf, 1.0
    if previous is not None:
        change = float(np.linalg.norm(values - previous.values, axis=1).max() / size)
        # The change is the error of the level before. This one's is less, as its residual is.
        shrinkage = float(np.clip(3 * residual / (previous.residual or 1.0), 0.1, 1.0))
    leak = 0.0
    if model.natural:
        weights = data.samples.weights
        flux = weights @ np.linalg.norm(state[1], axis=1) + 1e-7 * size * (weights @ data.stiffness)
        leak = weights @ np.linalg.norm(data.flux_residual(*state), axis=1) / flux
    estimate = float(max(residual, change * shrinkage, ambiguity, leak**2, 1e-15))
    reactions = data.reactions(*state)
    return Level(
        expansion, fit.ratio, size, values, data.samples, misfit, reactions, inside, fit.noise / size, change, ambiguity, estimate
    )
