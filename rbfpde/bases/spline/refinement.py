"""Refine the spline basis until the error estimate meets the tolerance."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from rbfpde.bases.settings import Settings
from rbfpde.bases.spline import load
from rbfpde.bases.spline.evidence import Level, examine, probe_points
from rbfpde.bases.spline.fitting import fit_coupled, fit_sources
from rbfpde.bases.spline.layout import Layout
from rbfpde.bases.spline.plane_layout import PlaneLayout
from rbfpde.bases.spline.solid_layout import SolidLayout
from rbfpde.bases.spline.spaces import Interior
from rbfpde.kernels.families import Expansion
from rbfpde.linalg.memory import dense_bytes, memory_limit, require_memory
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.equilibrium import Balance

_log = logging.getLogger(__name__)

#: Refinement builds no system with more unknowns; one of this size takes about 20 s on two cores.
MAX_UNKNOWNS = 7000

# Above this size, a level is solved only if the rate so far could reach the tolerance in time.
_COSTLY = 2500

_MAX_LEVELS = 16

#: How many times more centres each level has.
GROWTH = 1.7

# Rows per unknown, for judging the size of a system before it is laid out.
_ASPECT = 3

_FIRST_ORDER = 6


class Refinement:
    """The levels of one problem. Iterating solves them, coarsest first.

    Attributes:
        separate: Whether the load and the boundary are two smaller problems, as they are with
            sources and the matched ρ.
        stopped: Why refinement ended short of the tolerance, once it has.
    """

    # Whether a smooth load may be fitted by polynomials of high degree alone.
    _tries_polynomials = True

    def __init__(self, constraints: Constraints, settings: Settings) -> None:
        self.constraints, self.settings = constraints, settings
        self.model = model = constraints.model
        self.balance = Balance(constraints)
        self.stopped = ""
        dim = model.geometry.dim
        self._loaded = loaded = bool(model.load(model.geometry.probes).any())
        self.has_sources = settings.enrich and model.sources is not None
        self.separate = (
            self.has_sources
            and model.stiffness is not None
            and (settings.rho == model.rho or not loaded)
        )
        digits = min(max(math.log10(1 / settings.tol), 2), 7)
        self._interior = self._lattice().with_count((20 if dim == 2 else 80) * digits)
        self._with_kernels = lru_cache(maxsize=1)(self._fitted_load)
        # The particular solution, unless it has to be made of kernels.
        self._polynomial: load.Particular | None = load.Particular(Expansion())
        self._polynomials: Iterator[load.Particular] = iter(())
        if self.separate and loaded:
            tol = 3 * settings.tol if self._tries_polynomials and not settings.spacing else 0.0
            self._polynomials = load.with_polynomials(self._interior, tol)
            self._polynomial = next(self._polynomials, None)

    def __iter__(self) -> Iterator[Level]:
        return self._fixed(self.settings.spacing) if self.settings.spacing else self._adaptive()

    def _lattice(self) -> Interior:
        settings = self.settings
        return Interior(self.model, settings.order or _FIRST_ORDER, settings.rho, settings.enrich)

    def _first_interior(self) -> Interior:
        return self._interior

    def _fitted_load(self, interior: Interior) -> load.Particular:
        return load.with_kernels(interior)

    def _load_unknowns(self, interior: Interior) -> float:
        """The size of the dense system that `_fitted_load` needs."""
        return interior.expected_centres

    def _source_spacing(self, spacing: float) -> float:
        return spacing

    def _first_layout(self) -> Layout:
        dim = self.model.geometry.dim
        layout = Layout(self.constraints.boundary, dim)
        if self.has_sources:
            kind = PlaneLayout if dim == 2 else SolidLayout
            layout = kind.first(self.constraints, self.settings.tol)
        self._probes = probe_points(self.constraints, layout)
        return layout

    def _unknowns(self, sources: float, interior: Interior) -> float:
        """The size of the largest system that a level needs."""
        c = self.model.components
        if self.separate:
            return max(c * sources, 0 if self._polynomial else self._load_unknowns(interior))
        return c * (sources + interior.expected_centres)

    def _solve(self, layout: Layout, interior: Interior, before: Level | None) -> Level:
        if self.separate:
            particular = self._polynomial or self._with_kernels(interior)
            fit, spacing = fit_sources(self.balance, layout, particular, interior.order), math.inf
        else:
            fit, spacing = fit_coupled(self.balance, layout, interior), interior.spacing
        level = examine(fit, self.balance, layout, spacing, self._probes, before)
        _log.debug(
            "%d unknowns: boundary residual %.1e, interior residual %.1e, estimate %.1e",
            *(level.expansion.size, level.misfit.max(), level.inside, level.estimate),
        )
        return level

    def _fixed(self, spacing: float) -> Iterator[Level]:
        """The level with the given spacing, after a coarser one to compare it with."""
        dim, spacing = self.model.geometry.dim, max(spacing, 1e-30)
        between = self._source_spacing(spacing)
        sources = self.has_sources * self.constraints.boundary.measure / between ** (dim - 1)
        lattice = replace(self._interior, spacing=spacing)
        unknowns = max(
            self._unknowns(sources, lattice), self._loaded * self._load_unknowns(lattice)
        )
        require_memory(_ASPECT * unknowns, unknowns, "pass a larger spacing, or tol instead")
        layout, level = self._first_layout(), None
        for factor in (GROWTH ** (1 / dim), 1):
            interior = replace(self._interior, spacing=factor * spacing)
            yield (level := self._solve(layout.at_spacing(factor * between), interior, level))
        self.stopped = "spacing fixes the resolution"

    def _finer(self, interior: Interior, level: Level, target: float) -> Interior:
        """The next level's lattice: the same one, if the load is already fitted well enough."""
        if self.separate and level.inside <= max(0.3 * target, 0.01 * level.misfit.max()):
            return interior
        if self.separate and self._polynomial:
            if not self._polynomial.exact:
                self._polynomial = next(self._polynomials, None)
            if self._polynomial:
                return interior
        return self._finer_lattice(interior, level, target)

    def _finer_lattice(self, interior: Interior, level: Level, target: float) -> Interior:
        finer = interior.with_count(GROWTH * interior.expected_centres)
        # A high order loses digits on a fine lattice, where a lower one does better.
        noisy = level.fit.noise / level.size > max(0.3 * target, 0.003 * level.inside)
        if noisy and self.settings.order is None:
            return replace(finer, order=max(interior.order - 1, 3 if interior.shifted else 4))
        return finer

    def _hopeless(self, history: list[tuple[float, float]], unknowns: float) -> bool:
        """Whether the (unknowns, residual) so far have stalled, or fall too slowly to go on."""
        sizes, residuals = zip(*history, strict=True)
        stalled = len(history) > 4 and min(residuals[-3:]) > 0.5 * min(residuals[:-3])
        # Until a narrow feature is resolved the residual stays near 1, and levels are cheap.
        if stalled and (residuals[-1] < 0.01 or unknowns > _COSTLY / 2):
            return True
        if unknowns < _COSTLY or len(history) < 3 or sizes[-1] < 1.2 * sizes[-3]:
            return False
        # Twice the algebraic rate so far allows for convergence that is really exponential.
        rate = 2 * math.log(max(residuals[-3] / residuals[-1], 1)) / math.log(sizes[-1] / sizes[-3])
        return residuals[-1] * (sizes[-1] / MAX_UNKNOWNS) ** rate > 100 * self.settings.tol

    def _adaptive(self) -> Iterator[Level]:
        tol, layout, interior = self.settings.tol, self._first_layout(), self._first_interior()
        level, history, doubts = None, [], 0
        self.stopped = "further refinement no longer helps"
        for _ in range(_MAX_LEVELS):
            yield (level := self._solve(layout, interior, level))
            doubts = doubts + 1 if level.ambiguous else 0
            if level.estimate <= tol or doubts == 3:
                return
            residual = max(level.residual, 1e-16)
            history.append((self._unknowns(len(layout.sources), interior), residual))
            # Where the residuals are small and the solution still moves, they must get smaller.
            target = 0.3 * tol * (residual / level.estimate if level.previous else 1.0)
            interior = self._finer(interior, level, target)
            layout = layout.refined(level.samples, level.misfit, target)
            unknowns = self._unknowns(len(layout.sources), interior)
            too_big = dense_bytes(_ASPECT * unknowns, unknowns) > memory_limit() / 2
            if (unknowns > MAX_UNKNOWNS or too_big) and level.previous:
                self.stopped = f"the next level would be a dense system of {unknowns:.0f} unknowns"
                return
            if self._hopeless(history, unknowns):
                return
