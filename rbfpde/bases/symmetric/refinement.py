"""Refine symmetric collocation, and find the ρ of a chosen ratio at each level."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from rbfpde.bases.settings import Settings
from rbfpde.bases.spline.evidence import Level, examine, probe_points
from rbfpde.bases.spline.layout import Layout
from rbfpde.bases.spline.refinement import GROWTH, MAX_UNKNOWNS
from rbfpde.bases.spline.spaces import Interior
from rbfpde.bases.symmetric.collocation import Collocation, TooFewData
from rbfpde.kernels.seminorms import rho_for_ratio
from rbfpde.linalg.memory import memory_limit, require_bytes
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.equilibrium import Balance
from rbfpde.physics.measured import Observations

_log = logging.getLogger(__name__)

# However loose the tolerance, the equation is solved this well unless the data are far less sure.
_LOOSEST_GOAL = 1e-3

# Two parts of the kernel, their sum, and its inverse or a temporary.
_BYTES_PER_ENTRY = 32


class SymmetricRefinement:
    """The levels of one problem. Iterating solves them, coarsest first.

    Attributes:
        stopped: Why refinement ended short of the tolerance, once it has.
    """

    def __init__(self, constraints: Constraints, data: Observations, settings: Settings) -> None:
        self.constraints, self.data, self.settings = constraints, data, settings
        self.model, self.balance = constraints.model, Balance(constraints)
        self.stopped = ""
        self._layout = Layout(constraints.boundary, self.model.geometry.dim)
        self._probes = probe_points(constraints, self._layout)
        self._order = settings.order or self.model.order + 3 + (self.model.order == 1)
        self._rho = settings.rho

    def _unknowns(self, interior: Interior) -> float:
        boundary, h, dim = self.constraints.boundary, interior.spacing, interior.dim
        rim = boundary.measure / h ** (dim - 1)
        equations = len(self.model.interior) * (boundary.volume / h**dim + 0.6 * rim)
        return equations + 1.5 * self.model.components * rim

    def _spacings(self) -> Iterator[float]:
        dim = self.model.geometry.dim
        factor = GROWTH ** (1 / dim)
        lattice = Interior(self.model, self._order, self._rho, False)
        first = lattice.with_count(150 if dim == 2 else 400)
        if self.settings.spacing:
            first = replace(first, spacing=max(self.settings.spacing, 1e-30))
        size = self._unknowns(first) * (1 if self.settings.spacing else GROWTH)
        size += self.data.values.size
        work = f"a dense system of {size:.3g} unknowns"
        require_bytes(_BYTES_PER_ENTRY * size**2, work, "thin the data, or pass a larger spacing")
        if self.settings.spacing:
            self.stopped = "spacing fixes the resolution"
            yield from (first.spacing * factor, first.spacing)
            return
        yield first.spacing
        while True:
            yield (first := replace(first, spacing=first.spacing / factor)).spacing
            size = self._unknowns(replace(first, spacing=first.spacing / factor))
            needed = _BYTES_PER_ENTRY * (size + self.data.values.size) ** 2
            if size > MAX_UNKNOWNS or needed > memory_limit():
                self.stopped = f"the next level would be a dense system of {size:.0f} unknowns"
                return

    def _level(
        self, system: Collocation, rho: float | None, before: Level | None, full: bool
    ) -> Level:
        fit = replace(system.fit(rho, self._probes[::3] if full else None), rho=rho)
        spacing = system.interior.spacing
        return examine(fit, self.balance, self._layout, spacing, self._probes, before)

    def _matching(self, system: Collocation, target: float, before: Level | None) -> float:
        """The ρ of the target ratio, among those whose fields still solve the problem.

        At finitely many points an extreme ρ reaches any ratio, by a field that is wrong between
        them. The first level tells where that begins.
        """
        if before and before.fit.rho:
            return rho_for_ratio(lambda rho: system.fit(rho).ratio, target, before.fit.rho)
        assert self.settings.rho is not None
        matched = self._level(system, self.settings.rho, None, False)
        worst = max(min(self.settings.tol, 1e-2), 10 * matched.residual)

        def ratio_at(rho: float) -> float | None:
            level = matched if rho == self.settings.rho else self._level(system, rho, None, False)
            return level.fit.ratio if level.residual <= worst else None

        return rho_for_ratio(ratio_at, target, self.settings.rho)

    def _solve(self, spacing: float, before: Level | None) -> Level:
        while True:
            interior = Interior(self.model, self._order, self._rho, False, spacing)
            system = Collocation(self.balance, self.data, interior)
            try:
                ratio = self.settings.ratio
                rho = self._rho if ratio is None else self._matching(system, ratio, before)
                return self._level(system, rho, before, True)
            except TooFewData:
                if self.settings.order or self._order == self.model.order + 2:
                    raise
                self._order -= 1

    def __iter__(self) -> Iterator[Level]:
        tol, level, history = self.settings.tol, None, []
        for spacing in self._spacings():
            before, level = level, self._solve(spacing, level)
            _log.debug(
                "%d unknowns: boundary residual %.1e, interior residual %.1e, estimate %.1e, "
                "uncertainty %.1e",
                *(level.fit.unknowns, level.misfit.max(), level.inside, level.estimate),
                level.uncertainty,
            )
            yield level
            history.append(level.estimate)
            goal = max(min(tol, _LOOSEST_GOAL), 0.2 * level.uncertainty)
            settling = before and tol < level.uncertainty < 0.7 * before.uncertainty
            if level.estimate <= goal and not settling and before:
                self.stopped = "further refinement no longer helps"
                return
            if len(history) > 3 and min(history[-2:]) > 0.6 * min(history[:-2]):
                self.stopped = "further refinement no longer helps"
                return

    def advice(self, level: Level) -> str:
        """Why the solve missed its tolerance, and what to try."""
        if level.uncertainty > level.estimate:
            return (
                "The data leave that much open. Try more or better data, above all near the "
                "boundary that has no condition, or a larger tol"
            ) + ". Data without a sigma count as exact" * (not self.data.variances.all())
        causes = "a corner or a change of condition, which this method does not resolve"
        if not self.data.variances.all():
            causes += ", or noise in data that have no sigma"
        if level.fit.rho != self.model.rho:
            causes += f", or a rho far from the matched {self.model.rho:g}"
        return f"The cause may be {causes}"
