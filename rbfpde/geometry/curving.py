"""Bending a triangulation's cells on to the true boundary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.curved import EDGE_TERMS, CurvedCells, bulge_count
from rbfpde.geometry.triangulation import Triangulation, on_boundary, pairs

# A bulge below this share of its edge's length is the rounding of a straight one.
_STRAIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class CurvedMesh:
    """A triangulation, and its cells bent so that they fill the true shape. None is inverted.

    Attributes:
        shape_errors: (facets,) how far each bent facet may be from the true boundary, as an angle.
    """

    grid: Triangulation
    shape: CurvedCells
    shape_errors: Array

    @cached_property
    def curvatures(self) -> Array:
        """For each of `grid.edges`, its curvature if it lies on a curved boundary or interface, and
        else 0. It is negative where the boundary is hollow, as in a fillet, and on interfaces."""
        grid, dim = self.grid, self.grid.dim
        codes, lengths, cell_edges = grid.edges
        rows = np.flatnonzero(self.shape.bent >= 0)
        bulges = np.zeros((len(codes), dim))
        bulges[cell_edges[rows]] = self.shape.bulges[
            self.shape.bent[rows], : cell_edges.shape[1] * EDGE_TERMS[dim] : EDGE_TERMS[dim]
        ]
        edges = np.searchsorted(codes, np.sort(grid.facets[:, pairs(dim)], axis=2) @ [1 << 32, 1])
        opposite = (
            (grid.cells[grid.owners][:, :, None] == grid.facets[:, None]).any(axis=2).argmin(axis=1)
        )
        outward = -grid.slopes[grid.owners, opposite]
        out = np.zeros(len(codes))
        np.add.at(out, edges, np.einsum("fed,fd->fe", bulges[edges], outward))
        return np.sign(out) * 2 * np.linalg.norm(bulges, axis=1) / lengths**2

    @cached_property
    def curved_vertices(self) -> Array:
        """The mask of the vertices at the ends of edges that have a curvature."""
        codes = self.grid.edges[0][self.curvatures != 0]
        mask = np.zeros(len(self.grid.points), bool)
        mask[codes >> 32] = mask[codes & (2**32 - 1)] = True
        return mask

    def split(self, cells: Array) -> "CurvedMesh":
        """With the longer edges of a mask of cells halved, and whatever else keeps cells in shape."""
        return curved(self.grid.split(cells))

    def halved(self, edges: Array) -> "CurvedMesh":
        """With just a mask of `grid.edges` halved, which grades a mesh towards a point or a line."""
        return curved(self.grid.refined(edges, closed=False))


def curved(grid: Triangulation) -> CurvedMesh:
    """The curved mesh. Vertices keep their numbers, and mending may add more."""
    dim, terms = grid.dim, EDGE_TERMS[grid.dim]
    codes, lengths, cell_edges = grid.edges
    ends = pairs(dim)
    fractions = (1 + np.polynomial.legendre.Legendre.basis(terms + 1).deriv().roots()) / 2
    functions = (fractions * (1 - fractions))[:, None] * np.vander(2 * fractions - 1, terms, True)
    vertices, places = grid.facets[:, ends], grid.places[:, ends]
    flipped = vertices[..., 0] > vertices[..., 1]
    vertices[flipped], places[flipped] = vertices[flipped][:, ::-1], places[flipped][:, ::-1]
    vertices, places = vertices.reshape(-1, 2), places.reshape(-1, 2, places.shape[-1])
    edges, first = np.unique(np.searchsorted(codes, vertices @ [1 << 32, 1]), return_index=True)
    line = np.column_stack([1 - fractions, fractions])
    pieces = grid.pieces[first // len(ends)].repeat(terms)
    true = on_boundary(
        grid.boundary, pieces, (line @ places[first]).reshape(len(pieces), -1)
    ).points
    offsets = true.reshape(len(edges), terms, dim) - line @ grid.points[vertices[first]]
    bends = np.abs(offsets).max(axis=(1, 2)) > _STRAIGHT * lengths[edges]
    by_edge = np.zeros((len(codes), terms, dim))
    by_edge[edges[bends]] = np.linalg.solve(functions, offsets[bends])
    rows = np.flatnonzero(by_edge.any(axis=(1, 2))[cell_edges].any(axis=1))
    bent = np.full(len(grid.cells), -1)
    bent[rows] = np.arange(len(rows))
    own = grid.cells[rows][:, pairs(dim + 1)]
    signs = np.where(own[..., 0] > own[..., 1], -1.0, 1.0)[..., None] ** np.arange(terms)
    bulges = np.zeros((len(rows), bulge_count(dim), dim))
    count = cell_edges.shape[1] * terms
    bulges[:, :count] = (by_edge[cell_edges[rows]] * signs[..., None]).reshape(
        len(rows), count, dim
    )
    shape = CurvedCells(grid.points, grid.cells, bent, bulges)
    if dim == 3:
        facets = np.flatnonzero(bent[grid.owners] >= 0)
        owners = grid.owners[facets]
        on = (grid.cells[owners][:, :, None] == grid.facets[facets, None]).any(axis=2)
        middle = on_boundary(grid.boundary, grid.pieces[facets], grid.places[facets].mean(axis=1))
        apart = middle.points - shape.map(owners, on[:, None] / 3).points[:, 0]
        apart = middle.normals * (apart * middle.normals).sum(axis=1, keepdims=True)
        bulges[bent[owners], count + on.argmin(axis=1)] = 27 * apart
        shape = CurvedCells(grid.points, grid.cells, bent, bulges)
    return CurvedMesh(grid, shape, np.zeros(len(grid.facets)))
