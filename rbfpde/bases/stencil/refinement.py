"""Refine the mesh of the stencil basis until the error estimate meets the tolerance."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.stencil import evidence
from rbfpde.bases.stencil.levels import Level, Problem
from rbfpde.geometry.triangulation import Grid, first_grid
from rbfpde.linalg.memory import require_bytes

_log = logging.getLogger(__name__)

#: Refinement by `tol` stops once it has this many unknowns, by dimension.
MOST_UNKNOWNS = {2: 150_000, 3: 60_000}

# The vertices of a simple shape's first mesh.
_FIRST = {2: 300, 3: 500}

# The cells to split hold this share of the squared indicators, and are at least this share of all.
_BULK, _FEWEST = 0.9, {2: 0.15, 3: 0.08}

# Grading stops at cells of this size, well above the rounding of their corners.
_SMALLEST = 1e-7

# A linear solve that misses by more has failed.
_UNSOLVED = 1e-6


@dataclass(frozen=True, eq=False)
class Outcome:
    """A level, its relative error estimate, its largest value, and its singular vertices."""

    level: Level
    estimate: float
    size: float
    singular: Array


class StencilRefinement:
    """The levels of one problem. Iterating solves them; the last one is the result.

    Attributes:
        stopped: Why refinement ended short of the tolerance, once it has.
    """

    def __init__(
        self,
        problem: Problem,
        zones: Array,
        marks: dict[str, tuple[Array, Array]],
        degree: int,
        tol: float,
        spacing: float | None,
    ) -> None:
        self.problem, self.degree, self.tol, self.spacing = problem, degree, tol, spacing
        model, boundary = problem.balance.model, problem.constraints.boundary
        dim, self.stopped = model.geometry.dim, ""
        self._channels = model.components + bool(problem.law and problem.law.mixed)
        thickness = 2 * boundary.volume / boundary.measure
        own = min(
            (boundary.volume / _FIRST[dim]) ** (1 / dim), thickness / (degree if dim == 2 else 2)
        )
        own = max(own, (boundary.volume * self._channels / MOST_UNKNOWNS[dim]) ** (1 / dim))
        step = max(spacing or own, 1e-30)
        vertices = boundary.volume / step**dim if spacing else 0
        self._require_room(
            max(vertices, len(model.geometry.mesh.points) if model.geometry.mesh else 0), dim
        )
        self._grid = first_grid(model.geometry, boundary, zones, marks, step)
        if spacing and model.geometry.mesh:
            self._grid = self._grid.at_spacing(spacing)

    def _require_room(self, vertices: float, dim: int) -> None:
        entries = 3 * math.comb(self.degree + dim, dim) * dim
        needed = vertices * (entries * (8 * self._channels**2 + 16) + 1500 * self._channels)
        require_bytes(
            needed, f"a mesh of {vertices:.3g} vertices", "pass a larger spacing, or a coarser mesh"
        )

    def _by_degree(self, level: Level, singular: Array, near: Array) -> tuple[float, float]:
        other = Level(self.problem, level.grid, self.degree - 1 if self.degree > 2 else 3, level)
        return evidence.difference(level, other.family, other.values, singular, near)

    def __iter__(self) -> Iterator[Outcome]:
        grid, before, change = self._grid, None, math.inf
        while True:
            level = Level(self.problem, grid, self.degree)
            singular, unsolved = evidence.singular_vertices(level), level.residual > _UNSOLVED
            last = bool(self.spacing) or unsolved or level.family.size > MOST_UNKNOWNS[grid.dim]
            estimate, size, near = math.inf, 1.0, evidence.near_concentrated_loads(level)
            if before is not None:
                (change, size), earlier = (
                    evidence.difference(level, *before, singular, near),
                    change,
                )
                # The changes still to come are taken to fall as the last one did.
                rate = min(change / (earlier or 1.0), 0.75) if earlier < math.inf else 0.5
                estimate = change * max(rate / (1 - rate), 0.5)
            if not unsolved and (last or before is None or estimate <= 4 * self.tol):
                by_degree, size = self._by_degree(level, singular, near)
                # On one mesh, both degrees miss a corner's singularity by similar amounts.
                estimate = (
                    (2 if last else 10) * by_degree
                    if before is None
                    else max(min(estimate, 10 * by_degree), estimate / 4, by_degree / 2)
                )
            if before is None and level.family.deficient.mean() > 0.5:
                estimate = max(estimate, 0.1)  # the mesh is too thin for a second degree to differ
            share, facets = evidence.misplaced(level)
            estimate = 1.0 if unsolved else max(estimate, 1e-13, share)
            _log.debug(
                "%d unknowns: change %.1e, estimate %.1e, residual %.0e",
                level.family.size,
                change,
                estimate,
                level.residual,
            )
            self.stopped = (
                "spacing fixes the resolution"
                if self.spacing
                else f"the mesh has reached {level.family.size} unknowns"
            )
            if unsolved:
                self.stopped = (
                    f"the linear solver did not converge: its residual is {level.residual:.0e}"
                )
            yield Outcome(level, estimate, size, singular)
            if last or estimate <= self.tol:
                return
            before, grid = (
                (level.family, level.values),
                _finer(level, singular, near, facets if share > self.tol / 2 else facets[:0]),
            )
            del level


def _finer(level: Level, singular: Array, near: Array, facets: Array) -> Grid:
    """The mesh refined where the error arises, and three times over at singular corners and at
    some facets."""
    grid, deficient = level.grid, level.family.deficient
    squares = evidence.indicators(level)
    # The energy at a jump or a concentrated load is infinite, and would draw all refinement.
    squares[np.isin(grid.cells, level.supports.torn).any(axis=1) & (grid.dim == 2)] = 0
    squares[np.isin(grid.cells, near).all(axis=1)] = 0
    order = np.argsort(-squares)
    count = np.searchsorted(squares[order].cumsum(), _BULK * squares.sum()) + 1
    chosen = deficient & (deficient.mean() > 0.2)
    chosen[order[: max(count, math.ceil(_FEWEST[grid.dim] * len(order)))]] = True
    chosen[grid.owners[facets]] = True
    corners = np.union1d(singular, grid.facets[facets])
    grid = grid.split(chosen)
    for _ in range(2 if len(corners) and grid.dim == 2 else 0):
        longest = grid.edges[1][grid.edges[2]].max(axis=1)
        grid = grid.split(
            np.isin(grid.cells, corners).any(axis=1)
            & (longest > _SMALLEST)
            & ~np.isin(grid.cells, near).all(axis=1)
        )
    return grid
