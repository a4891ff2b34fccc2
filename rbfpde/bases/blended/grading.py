"""Splitting a mesh before the first solve, where the shape alone shows that it is too coarse."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.scheme import Scheme
from rbfpde.geometry.curving import CurvedMesh
from rbfpde.geometry.solid.rules import exact_simplex_rule
from rbfpde.geometry.triangulation import edge_ends

# No mesh needs more halvings: they take a cell of size 1 to 1e-6.
_MOST_HALVINGS = 20

# Following a load adds about this many cells at most. A mesh with more than the second number is
# finer than the survey that found the load, and is not checked.
_MOST_ADDED = 15_000
_MOST_CHECKED = 50_000


def _padded(mask: Array, mesh: CurvedMesh) -> Array:
    """Values at an earlier mesh's vertices, with zeros at the new ones."""
    return np.append(mask, np.zeros(len(mesh.grid.points) - len(mask), mask.dtype))


def halved_around(mesh: CurvedMesh, vertices: Array, longest: float = 0.0) -> CurvedMesh:
    """With the edges that leave a mask of vertices halved, if they are longer than `longest`."""
    leaving = np.not_equal(*_padded(vertices, mesh)[edge_ends(mesh.grid.edges[0]).T])
    marked = leaving & (mesh.grid.edges[1] > longest)
    return mesh.halved(marked) if marked.any() else mesh


def graded(mesh: CurvedMesh, vertices: Array, size: float) -> CurvedMesh:
    """With cells that halve in size towards some vertices, down to `size`."""
    for _ in range(_MOST_HALVINGS):
        mesh, before = halved_around(mesh, vertices, size), mesh
        if mesh is before:
            break
    return mesh


def isolated(mesh: CurvedMesh, corners: Array) -> CurvedMesh:
    """With a ring of vertices around each corner that no other corner shares."""
    between = np.logical_and(*corners[edge_ends(mesh.grid.edges[0]).T])
    return halved_around(mesh.halved(between) if between.any() else mesh, corners)


def _load_errors(mesh: CurvedMesh, scheme: Scheme, cells: Array) -> tuple[Array, Array]:
    """For some cells, how far two rules disagree on the load's integral; and that of its size."""
    totals = []
    for degree in (4, 15 - 2 * mesh.grid.dim):
        hats, shares = exact_simplex_rule(mesh.grid.dim, degree)
        mapped = mesh.shape.map(cells, hats)
        loads = scheme.load(mapped.points) * (mapped.volumes * shares)[..., None]
        totals.append(loads.sum(axis=1))
    return np.abs(totals[1] - totals[0]).max(axis=1), np.abs(loads).sum(axis=(1, 2))


def following_load(mesh: CurvedMesh, scheme: Scheme, tol: float) -> tuple[CurvedMesh, float]:
    """With cells small enough to integrate a varying load, and the relative error that is left.

    A solve cannot notice a narrow load that its Gauss points miss.
    """
    most = len(mesh.grid.cells) + _MOST_ADDED
    error = 0.0
    while scheme.terms.load_varies and len(mesh.grid.cells) <= _MOST_CHECKED:
        errors, sizes = _load_errors(mesh, scheme, np.arange(len(mesh.grid.cells)))
        if sizes.any():
            # The cells' errors have random signs.
            error = float(np.linalg.norm(errors) / sizes.sum())
            marked = errors > errors.max() / 4
        else:
            survey = scheme.problem.geometry.survey
            loaded = survey[scheme.load(survey).any(axis=1)]
            marked = np.isin(np.arange(len(sizes)), mesh.shape.locate(loaded)[0])
            error = float(marked.any())
        if error <= tol / 2 or len(sizes) > most:
            break
        mesh = mesh.split(marked)
    return mesh, error
