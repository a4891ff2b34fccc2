"""The mesh of a local basis: its facets on the true boundary, and how it is refined."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.meshes.rows import find
from rbfpde.geometry.nodes import Boundary
from rbfpde.geometry.outline import Outline
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.simplices import hat_slopes, volumes


def pairs(count: int) -> Array:
    """The edges of a simplex with so many corners."""
    return np.array(list(itertools.combinations(range(count), 2))).reshape(-1, 2)


def on_boundary(boundary: Boundary, pieces: Array, places: Array) -> Samples:
    """The true boundary at (n, k) places: along a curve, barycentric in a facet, or points."""
    if isinstance(boundary, Outline):
        points, tangents = boundary.table.jets(pieces, places[:, 0], 2)
        normals: Array = tangents[:, ::-1] * [1, -1]
    elif hasattr(boundary, "pieces"):
        points, normals = boundary.pieces.evaluate(pieces, places)
    elif len(boundary.names) == 1:  # a ball
        points, normals = places / np.linalg.norm(places, axis=1, keepdims=True) * 12**-0.5, places
    else:
        points, normals = (
            places,
            np.kron(np.eye(3), [[-1.0], [1.0]])[box_sides(boundary).argsort()[pieces]],
        )
    return Samples(
        points,
        normals / np.linalg.norm(normals, axis=1, keepdims=True),
        np.ones(len(points)),
        pieces,
    )


def box_sides(box: Boundary) -> Array:
    return np.array([box.names[axis + end].argmax() for axis in "xyz" for end in ("min", "max")])


def _bisected(
    simplices: Array, count: int, codes: Array, ranks: Array, corners: Array
) -> tuple[Array, Array, Array]:
    """Simplices cut at each of the edges with the sorted `codes`, in the order of their ranks.

    Edge k gets the vertex `count` + k. The results are the pieces, the simplex that each came from,
    and the values at their corners.
    """
    ends, parents, done = pairs(simplices.shape[1]), np.arange(len(simplices)), []
    while True:
        own = np.sort(simplices[:, ends], axis=2) @ [1 << 32, 1]
        edges = np.searchsorted(codes, own).clip(max=len(codes) - 1)
        rank = np.where(codes[edges] == own, ranks[edges], -1)
        cut = rank.max(axis=1, initial=-1) >= 0
        done.append((simplices[~cut], parents[~cut], corners[~cut]))
        if not cut.any():
            return tuple(map(np.concatenate, zip(*done, strict=True)))  # type: ignore[return-value]
        best, rows = rank[cut].argmax(axis=1), np.arange(cut.sum())
        middles = corners[cut][rows[:, None], ends[best]].mean(axis=1)
        simplices, parents, corners = (
            np.concatenate([a[cut]] * 2) for a in (simplices, parents, corners)
        )
        replaced = np.arange(len(simplices)), ends[best].T.ravel()
        simplices[replaced] = count + np.tile(edges[cut][rows, best], 2)
        corners[replaced] = np.vstack([middles] * 2)


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Positively oriented simplices in local coordinates, whose facets know the true boundary.

    Attributes:
        zones: The material of each cell.
        facets, pieces, places: The boundary's facets, and for `on_boundary` their corners' places.
        point_sets: The vertices and the edges of each named set of points or lines.
    """

    boundary: Boundary
    points: Array
    cells: Array
    zones: Array
    facets: Array
    pieces: Array
    places: Array
    point_sets: dict[str, tuple[Array, Array]]

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def edges(self) -> tuple[Array, Array, Array]:
        """The sorted code of each edge, its length, and the edges of each cell."""
        own = np.sort(self.cells[:, pairs(self.dim + 1)], axis=2) @ [1 << 32, 1]
        codes, inverse = np.unique(own, return_inverse=True)
        lengths = np.linalg.norm(
            self.points[codes >> 32] - self.points[codes & (2**32 - 1)], axis=1
        )
        return codes, lengths, inverse.reshape(own.shape)

    @cached_property
    def volumes(self) -> Array:
        return volumes(self.points[self.cells])

    @cached_property
    def slopes(self) -> Array:
        return hat_slopes(self.points[self.cells])

    @cached_property
    def owners(self) -> Array:
        """The cell of each facet."""
        rim = np.zeros(len(self.points), bool)
        rim[self.facets] = True
        near = np.flatnonzero(rim[self.cells].sum(axis=1) >= self.dim)
        faces = self.cells[near][:, list(itertools.combinations(range(self.dim + 1), self.dim))]
        return near[find(self.facets, faces.reshape(-1, self.dim)) // (self.dim + 1)]

    @cached_property
    def interfaces(self) -> tuple[Array, Array]:
        """The (f, d) vertices of the faces between two zones, and the (f, 2) cells at each."""
        zoned = np.zeros((len(self.points), self.zones.max() + 1), bool)
        zoned[self.cells, self.zones[:, None]] = True
        shared = zoned.sum(axis=1) > 1
        sides = list(itertools.combinations(range(self.dim + 1), self.dim))
        cells, own = np.nonzero(shared[self.cells][:, sides].all(axis=2))
        faces = np.sort(self.cells[cells[:, None], np.array(sides)[own]], axis=1)
        order = np.lexsort(faces.T)
        twins = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
        both = cells[np.column_stack([order[twins], order[twins + 1]])]
        between = np.not_equal(*self.zones[both].T)
        return faces[order[twins[between]]], both[between]

    def around(self, vertices: Array, rings: int) -> Array:
        """The vertices within so many edges of some others."""
        for _ in range(rings):
            vertices = np.unique(self.cells[np.isin(self.cells, vertices).any(axis=1)])
        return vertices

    def refined(self, marked: Array, closed: bool = True) -> "Triangulation":
        """The mesh with some edges halved. If `closed`, a cell's longest is halved with any other,
        which keeps its shape."""
        codes, lengths, edges = self.edges
        ranks = np.argsort(np.argsort(lengths, kind="stable"))
        longest, marked = edges[np.arange(len(edges)), ranks[edges].argmax(axis=1)], marked.copy()
        while closed and not marked[needed := longest[marked[edges].any(axis=1)]].all():
            marked[needed] = True
        cutting = len(self.points), codes[marked], ranks[marked]
        ends = np.column_stack([codes[marked] >> 32, codes[marked] & (2**32 - 1)])
        flat = np.vstack([self.points, self.points[ends].mean(axis=1)])
        cells, parents, _ = _bisected(self.cells, *cutting, np.zeros((*self.cells.shape, 0)))
        facets, before, places = _bisected(self.facets, *cutting, self.places)
        points, new, pieces = flat.copy(), facets >= len(self.points), self.pieces[before]
        points[facets[new]] = on_boundary(
            self.boundary, pieces[np.nonzero(new)[0]], places[new]
        ).points
        moved = cells[(points != flat).any(axis=1)[cells].any(axis=1)]
        while (crushed := volumes(points[moved]) < 0.05 * volumes(flat[moved])).any():
            points[moved[crushed]] = (points[moved[crushed]] + flat[moved[crushed]]) / 2
        point_sets = {}
        for name, (vertices, lines) in self.point_sets.items():
            lines = _bisected(lines, *cutting, np.zeros((*lines.shape, 0)))[0]
            point_sets[name] = np.union1d(vertices, lines), lines
        return Triangulation(
            self.boundary, points, cells, self.zones[parents], facets, pieces, places, point_sets
        )

    def split(self, cells: Array) -> "Triangulation":
        """The mesh with the longer edges of some cells halved."""
        _, lengths, edges = self.edges
        own, marked = edges[cells], np.zeros(len(lengths), bool)
        marked[own[lengths[own] > 0.4 * lengths[own].max(axis=1, keepdims=True)]] = True
        return self.refined(marked) if marked.any() else self

    def at_spacing(self, spacing: float) -> "Triangulation":
        """The mesh with no edge much longer than `spacing`."""
        grid = self
        while (long := grid.edges[1] > 1.01 * math.sqrt(self.dim) * spacing).any():
            grid = grid.refined(long)
        return grid
