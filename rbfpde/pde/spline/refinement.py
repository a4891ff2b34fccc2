"""Refine the spline basis until the error estimate meets the tolerance."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from rbfpde._linalg import dense_bytes, memory_limit, require_memory
from rbfpde.kernels.families import Expansion
from rbfpde.pde.balance import Balance
from rbfpde.pde.constraints import Constraints
from rbfpde.pde.spline.evidence import Level, examine, probe_points
from rbfpde.pde.spline.fitting import Particular, fit_level, particular_solution
from rbfpde.pde.spline.layout import Layout
from rbfpde.pde.spline.plane_layout import PlaneLayout
from rbfpde.pde.spline.solid_layout import SolidLayout
from rbfpde.pde.spline.spaces import Interior

_log = logging.getLogger(__name__)

#: Refinement builds no system with more unknowns; one of this size takes about 20 s on two cores.
MAX_UNKNOWNS = 7000

_MAX_LEVELS = 16

# How many times more centres each level has.
_GROWTH = 1.7

# Rows per unknown, for judging the size of a system before it is laid out.
_ASPECT = 3


@dataclass(frozen=True)
class Settings:
    """The checked options of `solve`, with `spacing` in local units."""

    tol: float
    spacing: float | None
    order: int | None
    rho: float | None
    enrich: bool


class Refinement:
    """The levels of one problem. Iterating solves them, coarsest first.

    Attributes:
        stopped: Why refinement ended short of the tolerance, once it has.
    """

    def __init__(self, constraints: Constraints, settings: Settings) -> None:
        self.constraints, self.settings = constraints, settings
        self.model = model = constraints.model
        self.balance = Balance(constraints)
        self.stopped = ""
        self.orders = {}
        dim = model.domain.dim
        self.has_sources = settings.enrich and model.sources is not None
        self.loaded = bool(model.load(model.domain._probes).any())
        # With sources and the matched ρ, the load and the boundary are two smaller problems.
        self.separate = (
            self.has_sources
            and model.stiffness is not None
            and (settings.rho == model.rho or not self.loaded)
        )
        count = (20 if dim == 2 else 60) * max(math.log10(1 / settings.tol), 2)
        self.interior = Interior.with_count(
            model, settings.order or 6, settings.rho, settings.enrich, min(count, 400)
        )
        self.layout = Layout(constraints.boundary, dim)
        if self.has_sources:
            kind = PlaneLayout if dim == 2 else SolidLayout
            self.layout = kind.first(constraints, settings.tol)
        self.probes = probe_points(constraints, self.layout)
        self.particular = Particular(Expansion())
        if self.separate and self.loaded:
            self.particular = particular_solution(model, self.interior, with_kernels=False)

    def _unknowns(self, sources: float, interior: Interior) -> float:
        """The size of the largest system that a level needs."""
        c = self.model.components
        if self.separate:
            return max(c * sources, interior.expected_centres * self.loaded)
        return c * (sources + interior.expected_centres)

    def _solve(self, layout: Layout, interior: Interior, previous: Level | None) -> Level:
        coupled = None if self.separate else interior
        fit = fit_level(self.constraints, self.balance, layout, coupled, self.particular)
        spacing = math.inf if self.separate else interior.spacing
        level = examine(fit, self.balance, layout, spacing, self.probes, previous)
        self.orders[level] = interior.order
        _log.debug(
            "%d unknowns: boundary residual %.1e, interior residual %.1e, change %.1e",
            *(level.expansion.size, level.misfit.max(), level.inside, level.change),
        )
        return level

    def _fit_load(self, interior: Interior) -> None:
        if self.separate and not self.particular.exact:
            self.particular = particular_solution(self.model, interior, with_kernels=True)

    def __iter__(self) -> Iterator[Level]:
        return self._fixed(self.settings.spacing) if self.settings.spacing else self._adaptive()

    def _fixed(self, spacing: float) -> Iterator[Level]:
        """The level with the given spacing, after a coarser one to compare it with."""
        dim = self.model.domain.dim
        sources = self.has_sources * self.constraints.boundary.measure / max(spacing, 1e-30) ** (dim - 1)
        unknowns = self._unknowns(sources, replace(self.interior, spacing=spacing))
        require_memory(_ASPECT * unknowns, unknowns, "pass a larger spacing, or tol instead")
        level = None
        for step in (spacing * _GROWTH ** (1 / dim), spacing):
            interior, layout = replace(self.interior, spacing=step), self.layout
            if isinstance(layout, PlaneLayout | SolidLayout):
                layout = layout.at_spacing(step)
            self._fit_load(interior)
            yield (level := self._solve(layout, interior, level))
        self.stopped = "spacing fixes the resolution"

    def _adaptive(self) -> Iterator[Level]:
        tol, layout, interior = self.settings.tol, self.layout, self.interior
        self._fit_load(interior)
        level, residuals = None, []
        for _ in range(_MAX_LEVELS):
            yield (level := self._solve(layout, interior, level))
            if level.estimate <= tol:
                return
            residuals.append(level.residual)
            if len(residuals) > 3 and min(residuals[-3:]) > 0.5 * min(residuals[:-3]):
                break
            # Where the residuals are small and the solution still moves, they must get smaller.
            amplification = 1.0 if math.isinf(level.change) else level.estimate / (level.residual or 1)
            target = 0.3 * tol / max(amplification, 1.0)
            finer = interior
            if not self.separate or level.inside > max(0.03 * target, 0.01 * level.misfit.max()):
                finer = interior.scaled(_GROWTH)
            # A high order loses digits on a fine lattice, where a lower one does better.
            if self.settings.order is None and level.noise > max(0.03 * target, 0.003 * level.inside):
                finer = replace(finer, order=max(interior.order - 1, 4))
            layout = layout.refined(level.samples, level.misfit, target)
            unknowns = self._unknowns(len(layout.sources), finer)
            too_big = dense_bytes(_ASPECT * unknowns, unknowns) > memory_limit() / 2
            if (unknowns > MAX_UNKNOWNS or too_big) and len(residuals) > 1:
                self.stopped = f"the next level would be a dense system of {unknowns:.0f} unknowns"
                return
            if finer is not interior:
                self._fit_load(interior := finer)
        self.stopped = "further refinement no longer helps"
