"""Outlines of polygons with holes, checked for crossings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbfpde._checks import finite_array, located
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.geometry.curves import Curve, Line, cross
from rbfpde.geometry.outline import Outline

#: The most vertices in one polygon, its holes included.
MAX_VERTICES = 5000


def ring(vertices: Any, label: str) -> Array:
    """The (n, 2) vertices of one loop, without a repeat of the first at the end."""
    array = finite_array(vertices, f"the vertices of {label}")
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"the vertices of {label} must have shape (n, 2), got {array.shape}")
    size = np.ptp(array, axis=0).max() if len(array) else 0.0
    if len(array) > 1 and np.abs(array[0] - array[-1]).max() <= 1e-12 * size:
        array = array[:-1]
    if len(array) < 3:
        raise InputError(f"{label} needs at least 3 vertices, got {len(array)}")
    short = np.abs(array - np.roll(array, -1, axis=0)).max(axis=1) <= 1e-12 * size
    if short.any():
        raise InputError(f"{label} repeats the vertex {located(array[short.argmax()])}")
    return array


def edge_names(names: Any, count: int) -> list[str | None]:
    """One name, or None, for each edge of the outer loop."""
    if names is None:
        return [f"edge{k}" for k in range(count)]
    result = [names] * count if isinstance(names, str) else list(names)
    if len(result) != count or not all(isinstance(name, str | None) for name in result):
        raise InputError(
            f"names must hold a string or None for each of the {count} edges, got {names!r:.80}"
        )
    return result


def _refuse_crossings(rings: Sequence[Array], origin: Array, scale: float) -> None:
    starts = np.vstack(rings)
    edges = np.vstack([np.roll(loop, -1, axis=0) for loop in rings]) - starts
    lengths = np.linalg.norm(edges, axis=1)
    for k, (start, edge) in enumerate(zip(starts, edges, strict=True)):
        sides = cross(edge, starts - start) * cross(edge, starts + edges - start)
        back = cross(edges, start - starts) * cross(edges, start + edge - starts)
        rounding = 1e-12 * (lengths[k] * lengths) ** 2
        if ((sides < -rounding) & (back < -rounding)).any():
            where = located(origin + scale * start)
            raise InputError(f"the polygon's edge that leaves {where} crosses another edge")


def polygon_outline(
    rings: Sequence[Array], names: Sequence[str | None], origin: Array, scale: float
) -> Outline:
    """The outline, in coordinates (x − origin) / scale, of an outer ring and its holes."""
    if sum(map(len, rings)) > MAX_VERTICES:
        raise InputError(f"a polygon may have at most {MAX_VERTICES} vertices; use a mesh")
    rings = [(loop - origin) / scale for loop in rings]
    _refuse_crossings(rings, origin, scale)
    loops = []
    for k, starts in enumerate(rings):
        ends = np.roll(starts, -1, axis=0)
        area = cross(starts - starts[0], ends - starts[0]).sum()
        if abs(area) < 1e-14:
            raise InputError(f"{f'hole {k - 1}' if k else 'the polygon'} encloses no area")
        labels = [frozenset(filter(None, [name])) for name in names]
        if k:
            labels = [frozenset([f"hole{k - 1}"])] * len(starts)
        step = 1 if (area > 0) == (k == 0) else -1
        edges = zip(starts, ends, labels, strict=True)
        loops.append(tuple(Curve(Line(*(a, b)[::step]), 0.0, 1.0, n) for a, b, n in edges)[::step])
    outline = Outline(tuple(loops))
    if len(loops) > 1:
        probes = outline.sample(0.1)
        for k, loop in enumerate(loops):
            depth = Outline((loop,)).distance(probes.points) * (-1 if k else 1)
            stray = (outline.shells[probes.pieces] != k) & (depth > -1e-12)
            if stray.any():
                where = located(origin + scale * probes.points[stray.argmax()])
                raise InputError(f"holes must lie inside the polygon and apart, unlike at {where}")
    return outline
