"""How far a level's solution may be from the true one, judged at points that it did not use."""

import math
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.samples import Samples
from rbfpde.kernels.families import Expansion
from rbfpde.kernels.generators import unit, value_keys
from rbfpde.pde.balance import Balance
from rbfpde.pde.boundary_data import BoundaryData
from rbfpde.pde.constraints import Constraints
from rbfpde.pde.spline.fitting import Fit, plane_waves
from rbfpde.pde.spline.layout import Layout


@dataclass(frozen=True, eq=False)
class Level:
    """One level's solution and the evidence on it. Errors are relative to `size`.

    Attributes:
        expansion: The fit's solution, with its free motions and mean pressure fixed.
        values: That at the probe points, which all levels share.
        size: Its largest value.
        misfit: The residual of the conditions at each of `samples`.
        reactions: The force per unit area that the supports put on the body there.
        leak: The integral of the flux residual's size, over that of the flux.
        ambiguous: Whether the problem seems to have many solutions.
        previous: The largest difference from the level before, and that level's residual.
    """

    fit: Fit
    expansion: Expansion
    values: Array
    size: float
    samples: Samples
    misfit: Array
    reactions: Array
    leak: float
    ambiguous: bool
    previous: tuple[float, float] | None

    @property
    def inside(self) -> float:
        """The residual of the equation."""
        return self.fit.misfit / self.size

    @property
    def residual(self) -> float:
        return max(float(self.misfit.max()), self.inside)

    @property
    def estimate(self) -> float:
        """The worst of the evidence. A first level has too little, so its estimate is infinite."""
        if self.previous is None:
            return math.inf
        change, residual_before = self.previous
        # The change is the error of the level before. This one's is less, as its residual is.
        shrinkage = min(max(3 * self.residual / (residual_before or 1.0), 0.2), 1.0)
        worst = max(self.residual, change * shrinkage, self.leak**2, self.ambiguous, 1e-15)
        # Far from convergence a solution is usually too stiff, and errs by more than it shows.
        return float(worst * min(1 + 100 * worst, 3))


def probe_points(constraints: Constraints, layout: Layout) -> Array:
    """Local points that cover the domain and its boundary, away from the corners."""
    domain = constraints.domain
    rim = constraints.survey.samples.points
    points = np.vstack([domain._survey[::5], rim[:: math.ceil(len(rim) / (100 * domain.dim))]])
    return points[layout.relevance(points) == 1]


def _ambiguous(recovered: Fit, data: BoundaryData, layout: Layout, probes: Array) -> bool:
    """Whether the solution for a known field's data is farther from it than residuals explain."""
    keys = value_keys(layout.dim, len(data.flux))
    error = np.abs(recovered.expansion(probes, keys) - plane_waves(probes, keys)).max()
    apart = np.subtract(data.state(recovered.expansion), data.state(plane_waves))
    misfit = data.homogeneous.misfit(apart[0], apart[1], *layout.weights(data.samples))
    return bool(error > max(1e4 * max(misfit.max(), recovered.misfit), 1e-4))


def examine(
    fit: Fit, balance: Balance, layout: Layout, spacing: float, probes: Array, before: Level | None
) -> Level:
    """Gather the evidence on a fit whose coupled kernels, if any, lie `spacing` apart."""
    model, dim = balance.model, layout.dim
    expansion = balance.normalised(fit.expansion)
    values = expansion(probes, value_keys(dim, model.components))
    data = balance.constraints.data(layout.checks(spacing))
    samples, state = data.samples, data.state(expansion)
    relevance = layout.relevance(samples.points)
    size = np.linalg.norm(np.vstack([values, state[0][relevance == 1]]), axis=1).max()
    if model.natural == "traction":
        # A fluid at rest under its own pressure has no velocity to compare an error with.
        pressure = np.abs(expansion(probes[::8], [(dim, unit(dim))])).max()
        size = pressure if size < 1e-11 * pressure else size
    misfit = data.misfit(*state, *layout.weights(samples)) * relevance
    size = float(max(size, misfit.max(), fit.misfit, 1e-300))
    flux = np.linalg.norm(state[1], axis=1) + 1e-7 * size * data.stiffness
    unmet = np.linalg.norm(data.flux_residual(*state), axis=1)
    previous = None
    if before is not None:
        previous = np.linalg.norm(values - before.values, axis=1).max() / size, before.residual
    return Level(
        fit,
        expansion,
        values,
        size,
        samples,
        misfit / size,
        data.reactions(*state),
        leak=samples.weights @ unmet / (samples.weights @ flux or 1.0) if model.natural else 0.0,
        ambiguous=bool(fit.recovered and _ambiguous(fit.recovered, data, layout, probes)),
        previous=previous,
    )
