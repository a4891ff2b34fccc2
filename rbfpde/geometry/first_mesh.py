"""The mesh that a local basis starts from: the user's own, or one for a simple shape."""

from dataclasses import replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry import display
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.nodes import Boundary
from rbfpde.geometry.outline import Outline
from rbfpde.geometry.triangulation import Triangulation, box_sides


def _outer_facets(cells: Array) -> Array:
    """The facets of one cell only, turned outward."""
    sides = [[0, 1], [1, 2], [2, 0]] if cells.shape[1] == 3 else display.FACES
    return display.unshared(cells[:, sides].reshape(-1, cells.shape[1] - 1))


def _opened(outline: Outline, points: Array, cells: Array) -> tuple[Array, Array]:
    """Triangles with the vertices along each slit doubled, so that its two faces can part."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if outline.turns.min(initial=0) > 1e-3 - np.pi:
        return points, cells
    # Side k of the flattened cells runs from corner k to the next one.
    after = np.roll(np.arange(cells.size).reshape(cells.shape), -1, axis=1).ravel()
    ends = np.column_stack([cells.ravel(), cells.ravel()[after]])
    codes = np.sort(ends, axis=1) @ [1 << 32, 1]
    order = np.argsort(codes, kind="stable")
    shared = np.flatnonzero(np.diff(codes[order]) == 0)
    shared = shared[np.abs(outline.distance(points[ends[order[shared]]].mean(axis=1))) > 1e-10]
    left, right = order[shared], order[shared + 1]
    links = np.append(left, after[left]), np.append(after[right], right)
    labels = connected_components(
        coo_array((np.ones(len(links[0])), links), (cells.size,) * 2), directed=False
    )[1]
    return points[cells.ravel()[np.unique(labels, return_index=True)[1]]], labels.reshape(
        cells.shape
    ).astype(np.int64)


def _along_curves(outline: Outline, corners: Array) -> tuple[Array, Array]:
    """The curve that each of (f, 2, 2) segments stands for, and its ends' places along that."""
    chords = corners[:, 1] - corners[:, 0]
    pieces, middles = outline.nearest(corners.mean(axis=1), chords)
    places = np.empty((len(corners), 2))
    for k in np.unique(pieces):
        rows, curve = pieces == k, outline.curves[k]
        step = (
            np.linalg.norm(chords[rows], axis=1)
            / np.linalg.norm(curve(middles[rows], 1), axis=1)
            / 2
        )
        for end, sign in enumerate((-1, 1)):
            places[rows, end] = curve.nearest(
                corners[rows, end], (middles[rows] + sign * step).clip(0, 1)
            )
    return pieces, places[..., None]


def first_triangulation(
    geometry: Geometry,
    boundary: Boundary,
    zones: Array,
    point_sets: dict[str, tuple[Array, Array]],
    spacing: float,
) -> Triangulation:
    """The domain's own mesh, or one with the given spacing for a simple shape."""
    if mesh := geometry.mesh:
        points, cells, facets = geometry.to_local(mesh.points), mesh.simplices, mesh.facets
    elif isinstance(boundary, Outline):
        sheet = display.triangulate(boundary, spacing)
        points, cells = _opened(boundary, sheet.points, sheet.triangles)
        facets = _outer_facets(cells)
    else:
        points, cells = display.tetrahedra(geometry, spacing * geometry.scale)
        points, facets = geometry.to_local(points), _outer_facets(cells)
    corners = points[facets]
    if isinstance(boundary, Outline):
        pieces, places = _along_curves(boundary, corners)
    elif mesh:
        pieces, places = np.arange(len(facets)), np.tile(np.eye(3), (len(facets), 1, 1))
    elif len(boundary.names) == 1:
        pieces, places = np.zeros(len(facets), int), corners
    else:
        axes = np.ptp(corners, axis=1).argmin(axis=1)
        pieces, places = (
            box_sides(boundary)[2 * axes + (corners[np.arange(len(axes)), 0, axes] > 0)],
            corners,
        )
    used = np.unique(cells)
    numbers = np.full(len(points), -1)
    numbers[used] = np.arange(len(used))
    zones = np.broadcast_to(zones, len(cells))
    grid = Triangulation(
        boundary, points[used], numbers[cells], zones, numbers[facets], pieces, places, {}
    )
    return replace(
        grid, point_sets={name: (numbers[v], numbers[e]) for name, (v, e) in point_sets.items()}
    )
