"""Recover the smooth outline of a plane mesh from its boundary nodes.

Each loop is cut at its sharp turns. A chain whose nodes lie on one line, circle or ellipse becomes
that curve exactly. Any other chain is cut again at the clearest evidence of a joint, and what
cannot be cut further becomes a spline.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry import curve_fits
from rbfpde.geometry.curves import Curve, cross, turn
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.outline import Outline

# Nodes on an exact circle or ellipse may turn by this many feature angles. At the default of 30°
# a hole meshed with seven edges is round, and a hexagon stays a hexagon.
_EXACT_SHAPE_ALLOWANCE = 1.9

# A run of nodes is a line or an arc only if it ends at a change this many times its own scatter.
_CONTRAST = 30.0


@dataclass(frozen=True)
class _Chain:
    """Consecutive nodes, the names of the edges between them, and the turn at every node."""

    nodes: Array
    names: Array
    turns: Array

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(np.diff(self.nodes, axis=0), axis=1)

    @property
    def inner(self) -> Array:
        """The turns at all nodes but the two ends."""
        return self.turns[1:-1]

    def around(self, first: int, last: int) -> "_Chain":
        """Nodes `first` to `last`, which may run past the end of a closed chain."""
        k = np.arange(first, last + 1)
        if last >= len(self.nodes):
            k %= len(self.names)
        return _Chain(self.nodes[k], self.names[k[:-1]], self.turns[k])


def _runs(mask: Array) -> list[tuple[int, int]]:
    """The (start, stop) of each run of True."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], mask, [False]])))
    return list(zip(edges[::2], edges[1::2], strict=True))


def _quiet_runs(signal: Array, tolerance: float) -> list[tuple[int, int]]:
    """The longest runs where a signal is rounding noise, and clearly more than that at the ends."""
    padded = np.concatenate([[np.inf], signal, [np.inf]])
    found, taken = [], np.zeros(len(signal), dtype=bool)
    for level in tolerance * np.array([4.0, 0.3, 1e-2, 1e-4, 1e-6]):
        for start, stop in _runs((signal < level) & ~taken):
            scatter = max(signal[start:stop].max(), 1e-12)
            if _CONTRAST * scatter < min(padded[start], padded[stop + 1]) < np.inf:
                found.append((start, stop))
                taken[start:stop] = True
    return found


class _Tracer:
    def __init__(self, feature_angle: float, tolerance: float) -> None:
        self.feature = feature_angle * (1 + 1e-6)  # so that rounding does not decide a tie
        self.tolerance = tolerance
        self.uncertainty = 0.0

    def curves(self, chain: _Chain, whole_loop: bool) -> list[Curve]:
        """The curves along a chain; a whole loop may start anywhere, other chains at a joint."""
        fit = self._exact(chain, whole_loop)
        if fit is None:
            for rule in (self._sharp, self._lines, self._arcs, self._features, self._renamed):
                if pieces := self._cut(chain, rule, whole_loop):
                    return [curve for piece in pieces for curve in self.curves(piece, False)]
            fit, uncertainty = curve_fits.spline(chain.nodes)
            self.uncertainty = max(self.uncertainty, uncertainty)
        curve, t = fit
        changes = [0, *self._renamed(chain), len(chain.names)]
        return [
            replace(curve.part(t[first], t[last]), names=chain.names[first])
            for first, last in itertools.pairwise(changes)
        ]

    def _cut(
        self, chain: _Chain, rule: Callable[[_Chain], list[int]], whole_loop: bool
    ) -> list[_Chain]:
        count = len(chain.names)
        if whole_loop:
            found = rule(chain.around(0, 3 * count))
            cuts = sorted({k - count for k in found if count <= k < 2 * count})
            cuts += [cuts[0] + count] if cuts else []
        else:
            cuts = sorted({k for k in rule(chain) if 0 < k < count})
            cuts = [0, *cuts, count] if cuts else []
        return [chain.around(first, last) for first, last in itertools.pairwise(cuts)]

    def _exact(self, chain: _Chain, whole_loop: bool) -> curve_fits.Fit | None:
        """A line, circle or ellipse, if more nodes lie on it than symmetry alone explains."""
        nodes, lengths = chain.nodes, chain.lengths
        tolerance = min(self.tolerance, 1e-3 * lengths.sum())
        sharpest = np.abs(chain.turns if whole_loop else chain.inner).max(initial=0)
        if sharpest < 0.1 and (fit := curve_fits.line(nodes, tolerance)):
            return fit
        if sharpest > _EXACT_SHAPE_ALLOWANCE * self.feature:
            return None
        uneven = np.exp(np.abs(np.diff(np.log(lengths))).max())
        coarse = sharpest > self.feature
        # The corners of a chamfered rectangle lie on an ellipse too, but its edges alternate.
        if len(nodes) < 10 and uneven > (1.6 if coarse else 4.0):
            return None
        # A fillet leaves its neighbours at half the angle by which its own edges turn.
        fillet = np.allclose(chain.turns[[0, -1]], chain.inner[0] / 2, rtol=0.05)
        if fillet or len(nodes) >= (5 if coarse else 4):
            fit = curve_fits.ellipse(nodes, tolerance, circular=True)
            if fit or len(nodes) < 7:
                return fit
            return curve_fits.ellipse(nodes, tolerance, circular=False)
        return None

    def _sharp(self, chain: _Chain) -> list[int]:
        limit = max(_EXACT_SHAPE_ALLOWANCE * self.feature, 1e-9)
        return list(1 + np.flatnonzero(np.abs(chain.inner) > limit))

    def _lines(self, chain: _Chain) -> list[int]:
        """The ends of straight runs."""
        turns, lengths = chain.inner, chain.lengths
        cuts = []
        offsets = np.abs(turns) * np.minimum(lengths[1:], lengths[:-1])
        for start, stop in _quiet_runs(offsets, self.tolerance):
            lone = stop == start + 1 and start > 0 and stop < len(turns)
            inflection = lone and turns[start - 1] * turns[stop] < 0
            if not inflection or abs(turns[stop]) > self.feature:
                cuts += [start, stop + 1]
        return cuts

    def _arcs(self, chain: _Chain) -> list[int]:
        """The ends of runs of five or more nodes with one curvature."""
        chords = np.linalg.norm(chain.nodes[2:] - chain.nodes[:-2], axis=1)
        change = np.abs(np.diff(np.sin(chain.inner) / chords)) * chain.lengths[1:-1] ** 2
        runs = _quiet_runs(change, self.tolerance)
        return [k for start, stop in runs if stop - start > 1 for k in (start, stop + 2)]

    def _features(self, chain: _Chain) -> list[int]:
        """Turns above the feature angle or far above their neighbours', and jumps in length."""
        turns, lengths = np.abs(chain.turns), chain.lengths
        kink = turns[1:-1] > np.maximum(4 * np.maximum(turns[2:], turns[:-2]), 0.02)
        uneven = np.abs(np.diff(np.log(lengths))) > np.log(5)
        return list(1 + np.flatnonzero((turns[1:-1] > self.feature) | kink | uneven))

    def _renamed(self, chain: _Chain) -> list[int]:
        return list(1 + np.flatnonzero(chain.names[1:] != chain.names[:-1]))


def _loops(mesh: Mesh) -> list[list[int]]:
    """The boundary facets, in order around each loop."""
    leaving = defaultdict(list)
    for k, node in enumerate(mesh.facets[:, 0]):
        leaving[node].append(k)
    along = mesh.points[mesh.facets[:, 1]] - mesh.points[mesh.facets[:, 0]]
    seen = np.zeros(len(mesh.facets), dtype=bool)
    loops = []
    for facet in range(len(mesh.facets)):
        loop = []
        while not seen[facet]:
            seen[facet] = True
            loop.append(facet)
            # Where the boundary touches itself, the leftmost turn keeps to one wedge of material.
            choices = leaving[mesh.facets[facet, 1]]
            facet = choices[np.argmax(turn(along[facet], along[choices]))]
        if loop:
            loops.append(loop)
    return loops


def trace_outline(mesh: Mesh, feature_angle: float, noise: float) -> Outline:
    """The outline of a mesh of size 1, whose coordinates are rounded by about `noise`."""
    tracer = _Tracer(feature_angle, 2e-6 + 4 * noise)
    names = np.full(len(mesh.facets), frozenset(), dtype=object)
    for name, named in mesh.boundaries.items():
        names[named] = names[named] | np.array(frozenset([name]), dtype=object)
    starts, ends = mesh.points[mesh.facets.T]
    stations = starts[:, None]
    if mesh.midpoints is not None and feature_angle > 0:
        bulge = np.abs(cross(ends - starts, mesh.midpoints[:, 0] - starts))
        # Mid-side nodes that were put on straight edges say nothing about the true boundary.
        if (bulge > tracer.tolerance * np.linalg.norm(ends - starts, axis=1)).any():
            stations = np.concatenate([stations, mesh.midpoints], axis=1)
    loops = []
    for facets in sorted(_loops(mesh), key=lambda k: -cross(starts[k], ends[k]).sum()):
        nodes = np.vstack([stations[facets].reshape(-1, 2), starts[facets[0]]])
        edges = np.diff(nodes, axis=0)
        turns = turn(np.roll(edges, 1, axis=0), edges)
        chain = _Chain(nodes, names[facets].repeat(stations.shape[1]), np.append(turns, turns[0]))
        # Starting at a change of name saves a joint on a closed curve.
        first = (tracer._renamed(chain) or [0])[0]
        loops.append(tuple(tracer.curves(chain.around(first, first + len(edges)), True)))
    return Outline(tuple(loops), tracer.uncertainty)
