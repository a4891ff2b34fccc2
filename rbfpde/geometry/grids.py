"""Regular grids on which to show a field."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError

Cells = tuple[tuple[str, Array], ...]

MAX_NODES = 1_000_000
DEFAULT_NODES = 40_000

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CUBE = [(*corner, z) for z in (0, 1) for corner in _SQUARE]
_CELLS = {2: ("quad", _SQUARE), 3: ("hexahedron", _CUBE)}


def parse_counts(text: str, dim: int) -> tuple[int, ...]:
    """The numbers of nodes along each axis, from text such as "200x100"."""
    words = re.split("[x×,]", text.lower())
    if len(words) != dim or not all(re.fullmatch("[0-9]{1,30}", word.strip()) for word in words):
        example = "200x200" if dim == 2 else "40x40x40"
        raise InputError(f"a grid for {dim}-D data is written like {example}, got {text!r:.60}")
    counts = tuple(map(int, words))
    if min(counts) < 2:
        raise InputError(f"a grid needs at least 2 nodes along each axis, got {text}")
    if math.prod(counts) > MAX_NODES:
        raise InputError(
            f"a grid of {text} has {math.prod(counts):,} nodes, and the limit is {MAX_NODES:,}; "
            "use a coarser one"
        )
    return counts


def even_counts(extent: Array, nodes: int = DEFAULT_NODES, least: int = 5) -> tuple[int, ...]:
    """Counts that make about `nodes` nodes in a box, with cells as square as `least` allows."""
    counts = np.zeros(len(extent), dtype=int)
    shortest_first, left = np.argsort(extent), float(nodes)
    for rank, axis in enumerate(shortest_first):
        sides = extent[shortest_first[rank:]] / extent[axis]
        counts[axis] = max(round((left / sides.prod()) ** (1 / len(sides))), least)
        left /= counts[axis]
    return tuple(counts.tolist())


def grid_points(lower: Array, upper: Array, counts: Sequence[int]) -> Array:
    """The (*counts, d) nodes of a grid from corner to corner."""
    axes = [np.linspace(*line) for line in zip(lower, upper, counts, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def grid_mesh(lower: Array, upper: Array, counts: Sequence[int]) -> tuple[Array, Cells]:
    """A grid's (n, d) nodes, the last axis running fastest, and its quadrilaterals or hexahedra."""
    kind, corners = _CELLS[len(counts)]
    first = np.arange(math.prod(counts)).reshape(counts)[(slice(-1),) * len(counts)]
    offsets = np.ravel_multi_index(tuple(np.array(corners).T), counts)
    points = grid_points(lower, upper, counts).reshape(-1, len(counts))
    return points, ((kind, first.reshape(-1, 1) + offsets),)
