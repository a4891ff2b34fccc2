"""Splitting a mesh for the lengths that the equation itself sets: waves and outflow layers.

On coarser cells the error is everywhere, and does not show where it arises.
"""

import math

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.scheme import Scheme
from rbfpde.geometry.curving import CurvedMesh
from rbfpde.geometry.inner_sets import face_normals
from rbfpde.geometry.triangulation import on_boundary

# A cell spans no more than this phase of a wave.
_PHASE = 3.0

# One at an outflow is no higher than so many times the thickness of the layer there.
_PECLET = 6.0

# No more cells than so many are added, by dimension.
_MOST_ADDED = {2: 30_000, 3: 15_000}


def _too_long(mesh: CurvedMesh, scheme: Scheme) -> Array:
    grid = mesh.grid
    sizes = (math.factorial(grid.dim) * np.abs(grid.volumes)) ** (1 / grid.dim)
    return sizes * scheme.problem.geometry.scale * math.sqrt(-scheme.terms.reaction) > _PHASE


def _too_high(mesh: CurvedMesh, scheme: Scheme) -> Array:
    grid, geometry = mesh.grid, scheme.problem.geometry
    middles = on_boundary(grid.boundary, grid.pieces, grid.places.mean(axis=1))
    inside = grid.points[grid.cells[grid.owners]].mean(axis=1)
    leaving = np.einsum("nd,nd->n", scheme.velocity(middles.points), middles.normals)
    leaving *= scheme.terms.inertia.at(geometry.to_global(inside)) / scheme.moduli(inside)[:, 0]
    areas = np.linalg.norm(face_normals(grid.points[grid.facets]), axis=1) / (grid.dim - 1)
    heights = grid.dim * np.abs(grid.volumes[grid.owners]) / areas * geometry.scale
    held = scheme.constraints.data(middles).held.any(axis=(1, 2))
    return np.isin(np.arange(len(grid.cells)), grid.owners[held & (leaving * heights > _PECLET)])


def resolved(mesh: CurvedMesh, scheme: Scheme) -> CurvedMesh:
    """With cells that are small enough for both, as far as their number allows."""
    terms, dim = scheme.terms, mesh.grid.dim
    coarse = _too_long if terms.reaction < 0 else _too_high if terms.velocity else None
    most = len(mesh.grid.cells) + _MOST_ADDED[dim]
    while coarse and (cells := coarse(mesh, scheme)).any():
        if len(mesh.grid.cells) + 2**dim * cells.sum() > most:
            break
        mesh = mesh.split(cells)
    return mesh
