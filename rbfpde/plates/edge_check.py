"""Whether measured heights contradict a plate's stated edge.

A load near the rim can mimic any edge, so the edges are compared by the likelihood of the data
under smooth loads: polynomials whose sizes fall with their degree, at the likeliest rate.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde._warnings import caution, held_warnings
from rbfpde.errors import InputError
from rbfpde.plates.edges import EDGES, kinds_of, rigid
from rbfpde.plates.heights import Heights
from rbfpde.plates.loads import Loads
from rbfpde.plates.ridge import Ridge
from rbfpde.plates.spaces import responses

_DEGREE = 8

# The ratios between the sizes of loads of one degree and the next.
_RATES = (0.01, 0.1, 0.3, 0.6, 1.0, 1.6)

# Fewer sites cannot tell, and more than the most are thinned.
_FEWEST, _MOST = 12, 400

# No polynomial load is right to better than this share of the shape.
_LEAST_NOISE = 2e-3

# Another edge must lower −2 log likelihood by this much: odds of 3000 to 1.
_MARGIN = 16.0

# With more names than this, they are not changed one at a time.
_MOST_NAMES = 6


def _deviance(heights: Heights, shapes: Array, degrees: Array, plane: Array) -> float:
    data, best = heights.levelled, np.inf
    least = _LEAST_NOISE * np.ptp(data)
    for rate in _RATES:
        rows = np.column_stack([plane, shapes * rate**degrees, data]) / heights.sigma[:, None]
        ridge = Ridge.of([rows], plane.shape[1])
        noises = ridge.sizes.max(initial=1e-100) ** 2 * 10 ** np.arange(-12, 3, 0.2)
        best = min(best, ridge.deviance(noises, least).min())
    return best


def _alternatives(edge: Any) -> Iterator[Any]:
    yield from EDGES
    if isinstance(edge, Mapping) and len(edge) <= _MOST_NAMES:
        for name in edge:
            yield from ({**edge, name: other} for other in EDGES)


def warn_of_wrong_edge(heights: Heights) -> None:
    plate, count = heights.plate, len(heights.values)
    if plate.edge is None or count < _FEWEST:
        return
    heights = heights.rows(np.random.default_rng(0).permutation(count)[:_MOST])
    if np.ptp(heights.levelled) <= 1e-12 * np.abs(heights.values).max():
        return
    geometry, stated = plate._geometry, plate._edges
    sites, loads = geometry.to_local(heights.points), Loads.of(stated.outline, _DEGREE)
    # The comparison needs the same free shapes for every edge.
    plane = rigid(sites)
    given: Any = plate.edge
    if isinstance(given, Mapping):
        given = dict.fromkeys(geometry.boundary_names, "free") | dict(given)
    scores: dict[bytes, tuple[float, Any]] = {}
    for edge in [plate.edge, *_alternatives(given)]:
        try:
            kinds = kinds_of(_without_free(edge), geometry)
        except InputError:  # names that overlap
            continue
        if kinds.tobytes() not in scores:
            with held_warnings():
                shapes, degrees, _ = responses(replace(stated, kinds=kinds), loads, 1e-3)
            score = _deviance(heights, shapes.matrix(sites), degrees, plane)
            scores[kinds.tobytes()] = score, _without_free(edge)
    own = scores[stated.kinds.tobytes()][0]
    score, best = min(scores.values(), key=lambda pair: pair[0])
    # With no edge condition, the shape itself is a polynomial.
    values = loads.particular.loads(sites)
    unknown = _deviance(heights, values[:, 3:], loads.degrees[3:], plane)
    if own - min(score, unknown) <= _MARGIN:
        return
    better = f"edge={best!r}".replace("'", '"')
    if score - unknown > _MARGIN / 2:
        better = "an unknown edge (edge=None), as under a film's stress,"
    caution(
        f"the heights contradict edge={plate.edge!r}".replace("'", '"')
        + f": {better} fits them far better. "
        "The stresses near the edge may be many times too large",
        stacklevel=3,
    )


def _without_free(edge: Any) -> Any:
    return edge if isinstance(edge, str) else {n: own for n, own in edge.items() if own != "free"}
