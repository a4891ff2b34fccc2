"""The boundary of a plane domain: closed loops of smooth curves."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.curves import Curve, Line, cross, turn
from rbfpde.geometry.samples import Samples

#: How far the polyline behind `distance` may stray from the curves.
SAG = 4e-6

_PANEL_POINTS = 6


@lru_cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss–Legendre points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def gauss_panels(breaks: Array, count: int = _PANEL_POINTS) -> tuple[Array, Array]:
    """Points and weights of a Gauss rule on each interval between `breaks`."""
    points, weights = gauss(count)
    widths = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + widths * points).ravel(), (widths * weights).ravel()


@dataclass(frozen=True, eq=False)
class Outline:
    """Loops of curves, the outer one first, in coordinates where the domain has size 1.

    Joint k is where curve k starts and curve `previous[k]` ends.

    Attributes:
        uncertainty: How far the curves may be from the true boundary.
    """

    loops: tuple[tuple[Curve, ...], ...]
    uncertainty: float = 0.0

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(itertools.chain(*self.loops))

    @cached_property
    def shells(self) -> Array:
        """The loop of each curve."""
        return np.repeat(np.arange(len(self.loops)), [len(loop) for loop in self.loops])

    @cached_property
    def previous(self) -> Array:
        """The curve that ends where each one starts."""
        loops = (np.flatnonzero(self.shells == k) for k in range(len(self.loops)))
        return np.concatenate([np.roll(loop, 1) for loop in loops])

    @cached_property
    def names(self) -> dict[str, Array]:
        """A mask over the curves for each name."""
        every = sorted(set().union(*(curve.names for curve in self.curves)))
        return {name: np.array([name in curve.names for curve in self.curves]) for name in every}

    def _at_joints(self, derivative: int) -> tuple[Array, Array]:
        ends = np.array([curve(np.array([0.0, 1.0]), derivative) for curve in self.curves])
        return ends[self.previous, 1], ends[:, 0]

    @cached_property
    def joints(self) -> Array:
        """The (k, 2) positions of the joints."""
        return self._at_joints(0)[1]

    @cached_property
    def turns(self) -> Array:
        """The change of direction at each joint: positive if convex, and −π at a slit's tip."""
        angles = turn(*self._at_joints(1))
        return np.where(angles > np.pi - 1e-7, -np.pi, angles)

    @cached_property
    def bisectors(self) -> Array:
        """The (k, 2) unit vectors that halve the angle outside each joint."""
        tangents = self._at_joints(1)[1]
        angles = np.arctan2(tangents[:, 1], tangents[:, 0]) - (np.pi + self.turns) / 2
        return np.column_stack([np.cos(angles), np.sin(angles)])

    @cached_property
    def edge_points(self) -> Array:
        """The joints where the direction changes."""
        return self.joints[np.abs(self.turns) > 1e-4]

    @cached_property
    def _parameters(self) -> list[Array]:
        """For each curve, the values of t at the vertices of a polyline within SAG of it."""
        result = []
        for curve in self.curves:
            if isinstance(curve.shape, Line):
                result.append(np.array([0.0, 1.0]))
                continue
            t = np.linspace(0, 1, 513)
            rate = np.linalg.norm(curve(t, 1), axis=1) * np.sqrt(np.abs(curve.curvature(t)) / 8)
            counts = np.append(0, np.cumsum(np.maximum(rate[1:], rate[:-1]) / SAG**0.5 + 16) / 512)
            steps = np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1)
            result.append(np.interp(steps, counts, t))
        return result

    @cached_property
    def segments(self) -> Array:
        """The (m, 4) ends of the polyline's segments."""
        starts = [curve(t[:-1]) for curve, t in zip(self.curves, self._parameters, strict=True)]
        loops = [
            np.vstack([starts[k] for k in np.flatnonzero(self.shells == shell)])
            for shell in range(len(self.loops))
        ]
        return np.vstack([np.hstack([loop, np.roll(loop, -1, axis=0)]) for loop in loops])

    @cached_property
    def lengths(self) -> Array:
        """The length of each curve."""
        t, weights = gauss_panels(np.linspace(0, 1, 17))
        return np.array([np.linalg.norm(curve(t, 1), axis=1) @ weights for curve in self.curves])

    @property
    def measure(self) -> float:
        """The length of the boundary."""
        return float(self.lengths.sum())

    @cached_property
    def volume(self) -> float:
        """The area inside."""
        t, weights = gauss_panels(np.linspace(0, 1, 33))
        return float(sum(cross(curve(t), curve(t, 1)) @ weights for curve in self.curves) / 2)

    def split(self, cuts: Mapping[int, Sequence[float]]) -> "Outline":
        """The same boundary with more joints, at the given t of the given curves."""
        if not cuts:
            return self
        loops: list[list[Curve]] = [[] for _ in self.loops]
        for k, curve in enumerate(self.curves):
            breaks = [0.0, *sorted(cuts.get(k, ())), 1.0]
            loops[self.shells[k]] += [curve.part(*ends) for ends in itertools.pairwise(breaks)]
        return Outline(tuple(map(tuple, loops)), self.uncertainty)

    def locate(self, pieces: Array, t: Array) -> Array:
        """The (n, 2) points at parameters `t` on the curves `pieces`."""
        out = np.empty((len(t), 2))
        starts = np.flatnonzero(np.diff(pieces, prepend=-1, append=-1))
        for first, last in itertools.pairwise(starts):
            out[first:last] = self.curves[pieces[first]](t[first:last])
        return out

    def at(self, rules: Sequence[tuple[Array, Array]]) -> Samples:
        """The samples of one rule (values of t, weights in t) for each curve."""
        pairs = list(zip(self.curves, rules, strict=True))
        velocity = np.vstack([curve(t, 1) for curve, (t, _) in pairs])
        speed = np.linalg.norm(velocity, axis=1)
        return Samples(
            np.vstack([curve(t) for curve, (t, _) in pairs]),
            velocity[:, ::-1] * [1, -1] / speed[:, None],
            np.concatenate([weights for _, weights in rules]) * speed,
            np.repeat(np.arange(len(rules)), [len(t) for t, _ in rules]),
        )

    def sample(self, spacing: float, variant: int = 0) -> Samples:
        """Points about `spacing` apart, at least two on a curve; each `variant` has its own."""
        counts = np.maximum(np.ceil(self.lengths / spacing), 2).astype(int)
        offset = (0.5 + 0.381966 * variant) % 1
        return self.at([((np.arange(n) + offset) / n, np.full(n, 1 / n)) for n in counts])

    def quadrature(self, spacing: float) -> Samples:
        """A composite Gauss rule with points about `spacing` apart."""
        counts = np.maximum(np.ceil(self.lengths / (spacing * _PANEL_POINTS)), 2).astype(int)
        return self.at([gauss_panels(np.linspace(0, 1, n + 1)) for n in counts])

    def nearest(self, points: Array, directions: Array | None = None) -> tuple[Array, Array]:
        """The curve and the t that are nearest to (n, 2) points close to the boundary.

        With `directions`, only curves that run their way count, which tells a slit's sides apart.
        """
        from scipy.spatial import KDTree

        grids = [
            np.union1d(t, np.linspace(0, 1, 2 + int(length / 2e-3)))
            for t, length in zip(self._parameters, self.lengths, strict=True)
        ]
        pieces, t = np.arange(len(grids)).repeat(list(map(len, grids))), np.concatenate(grids)
        near = KDTree(self.locate(pieces, t)).query(points, 6)[1].ravel()
        pieces, t, targets, costs = (
            pieces[near],
            t[near],
            points.repeat(6, axis=0),
            np.empty(len(near)),
        )
        for k in np.unique(pieces):
            rows, curve = np.flatnonzero(pieces == k), self.curves[k]
            t[rows] = curve.nearest(targets[rows], t[rows])
            costs[rows] = np.linalg.norm(curve(t[rows]) - targets[rows], axis=1)
            if directions is not None:
                costs[rows] += (curve(t[rows], 1) * directions[rows // 6]).sum(axis=1) <= 0
        best = 6 * np.arange(len(points)) + costs.reshape(-1, 6).argmin(axis=1)
        return pieces[best], t[best]

    def closest(self, points: Array) -> Array:
        """The exact nearest points of the boundary, for (n, 2) points close to it."""
        return self.locate(*self.nearest(points))

    def distance(self, points: Array) -> Array:
        """The (n,) distance to the boundary within SAG, negative inside."""
        from rbfpde.geometry.polylines import signed_distance
        from rbfpde.linalg.compiling import in_threads

        out = np.empty(len(points))
        x, y, segments = points[:, 0].copy(), points[:, 1].copy(), self.segments.copy()
        in_threads(
            partial(signed_distance, x, y, segments, out),
            len(points),
            10 * len(points) * len(segments),
        )
        return out

    def volume_rule(self, count: int) -> tuple[Array, Array]:
        """Points inside and positive weights, about `count` of them, of a high-order quadrature.

        The domain is cut into vertical slabs at the joints and wherever a curve turns back in x.
        Each vertical line of a slab's Gauss rule then crosses the same curves.
        """
        spacing = math.sqrt(self.volume / count)
        arcs = [arc for curve in self.curves for arc in _monotone_arcs(curve)]
        ranges = [np.sort(arc(np.array([0.0, 1.0]))[:, 0]) for arc in arcs]
        cuts = np.sort(np.concatenate(ranges))
        cuts = cuts[np.append(True, np.diff(cuts) > 1e-9)]
        abscissae, widths = [], []
        for left, right in itertools.pairwise(cuts):
            s, w = gauss(min(8 + math.ceil((right - left) / spacing), 100))
            # The cosine map removes the square root where a curve is vertical at the slab's side.
            abscissae.append(left + (right - left) * np.sin(np.pi * s / 2) ** 2)
            widths.append((right - left) * w * np.pi / 2 * np.sin(np.pi * s))
        x, width = np.concatenate(abscissae), np.concatenate(widths)
        crossed = [np.flatnonzero((low < x) & (x < high)) for low, high in ranges]
        heights = np.concatenate([_height(a, x[k]) for a, k in zip(arcs, crossed, strict=True)])
        lines = np.concatenate(crossed)
        order = np.lexsort((heights, lines))
        lines, (bottom, top) = lines[order][::2], heights[order].reshape(-1, 2).T
        sizes = np.minimum(4 * np.ceil((top - bottom) / (4 * spacing)) + 4, 100).astype(int)
        points, weights = [], []
        for size in np.unique(sizes):
            (s, w), chosen = gauss(size), sizes == size
            span = (top - bottom)[chosen, None]
            y = (bottom[chosen, None] + span * s).ravel()
            points.append(np.column_stack([np.repeat(x[lines[chosen]], size), y]))
            weights.append((width[lines[chosen], None] * span * w).ravel())
        return np.vstack(points), np.concatenate(weights)


def _monotone_arcs(curve: Curve) -> list[Curve]:
    """The curve, cut wherever it turns back in x."""
    if isinstance(curve.shape, Line):
        return [curve]
    t = np.linspace(0, 1, 1025)
    slope = curve(t, 1)[:, 0]
    k = np.flatnonzero((slope[1:] > 0) != (slope[:-1] > 0))
    roots = t[k] + slope[k] / (slope[k] - slope[k + 1]) / 1024
    return [curve.part(*ends) for ends in itertools.pairwise(np.unique([0.0, *roots, 1.0]))]


def _height(arc: Curve, x: Array) -> Array:
    """The y at which an arc that is monotone in x reaches each x."""
    t = np.sin(np.linspace(0, np.pi / 2, 257)) ** 2
    known = arc(t)[:, 0]
    order = np.argsort(known)
    guess = np.interp(x, known[order], t[order])
    if not isinstance(arc.shape, Line):
        for _ in range(3):
            slope = arc(guess, 1)[:, 0]
            guess = np.clip(guess - (arc(guess)[:, 0] - x) / np.where(slope, slope, 1), 0, 1)
    return arc(guess)[:, 1]
