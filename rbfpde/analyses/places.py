"""Which cells or faces of a solution's mesh a name or a predicate stands for."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.search_mesh import SearchMesh, outer_faces
from rbfpde.errors import InputError
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.outline import Outline
from rbfpde.geometry.simplices import Simplices
from rbfpde.geometry.triangulation import box_sides
from rbfpde.physics.conditions import Where
from rbfpde.physics.constraints import selected
from rbfpde.physics.materials import _cells_of_simplices


def _pieces(geometry: Geometry, points: Array, normals: Array) -> Array:
    """The piece of the boundary at some local points, given the outward normals there."""
    from rbfpde.geometry.solid.nearest import Nearest

    boundary, mesh = geometry.boundary, geometry.mesh
    if isinstance(boundary, Outline):
        return boundary.nearest(points, normals[:, ::-1] * [-1, 1])[0]
    if mesh:
        return Nearest(geometry.to_local(mesh.points)[mesh.facets]).find(points)[0]
    if len(boundary.names) == 1:  # a ball
        return np.zeros(len(points), int)
    axes = np.abs(normals).argmax(axis=1)
    return box_sides(boundary)[2 * axes + (normals[np.arange(len(axes)), axes] > 0)]


def _in_regions(mesh: SearchMesh, geometry: Geometry, names: list[str]) -> Array:
    own = geometry.mesh
    assert own is not None
    finder = Simplices(geometry.to_local(own.points)[own.simplices])
    simplices = finder.locate(mesh.shape.points[mesh.shape.cells].mean(axis=1))[0]
    members = np.concatenate([own.regions[name] for name in names])
    inside = np.isin(_cells_of_simplices(geometry)[simplices], members)
    # A small cell on a curved interface may lie beyond its flat facets, and so in another region.
    return inside & (mesh.mean_at_nodes(inside[:, None] + 0.0 * mesh.nodes) > 0.1)[mesh.nodes].all(
        1
    )


def simplices_on(mesh: SearchMesh, geometry: Geometry, on: Where) -> tuple[Array, Array]:
    """Some cells, and the (n, d + 1) mask of those corners of each that span the place."""
    whole = np.ones(mesh.nodes.shape, bool)
    if on is None:
        return np.arange(len(whole)), whole
    if not callable(on) and geometry.mesh:
        names = [on] if isinstance(on, str) else list(on)
        if set(names) <= geometry.mesh.regions.keys() - set(geometry.boundary_names):
            cells = np.flatnonzero(_in_regions(mesh, geometry, names))
            if not len(cells):
                raise InputError(f'the region "{names[0]}" is too small to hold a peak')
            return cells, whole[cells]
    cells, opposite = outer_faces(mesh.shape.cells)
    spans = np.arange(geometry.dim + 1) != opposite[:, None]
    middles = mesh.shape.map(cells, spans[:, None] / geometry.dim)
    points, normals = middles.points[:, 0], -middles.hat_slopes()[:, 0][~spans]
    pieces = np.zeros(0, int) if callable(on) else _pieces(geometry, points, normals)
    chosen = selected(on, geometry, geometry.boundary.names, pieces, geometry.to_global(points))
    if not chosen.any():
        raise InputError("on selects no facet of the boundary")
    return cells[chosen], spans[chosen]
