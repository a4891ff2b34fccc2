"""The next level: which nodes get a higher degree, and which cells are split."""

import math

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended import grading
from rbfpde.bases.blended.estimate import Errors
from rbfpde.bases.blended.family import MAX_DEGREE
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.settings import Settings
from rbfpde.geometry.curving import CurvedMesh

import os
_BULK = {2: float(os.environ.get("BULK2", 0.95)), 3: float(os.environ.get("BULK3", 0.6))}
_GAIN = {2: 5.0, 3: 4.0}
_AIM = float(os.environ.get("AIM", 0.5))

# At a singular place with no corner functions, halving cells gains more than a degree above this.
_SINGULAR_DEGREE = {2: 4, 3: 2}

# A mesh of so few nodes shows too few jumps to tell where the error is, and costs nothing.
_FEW_NODES = 40


def _largest_share(squares: Array, share: float) -> Array:
    """The mask of the fewest entries that hold a share of the sum."""
    order = np.argsort(-squares, kind="stable")
    chosen = np.zeros(len(squares), bool)
    chosen[order[: np.searchsorted(squares[order].cumsum(), share * squares.sum()) + 1]] = True
    return chosen


def raises(layout: Layout, errors: Errors, settings: Settings) -> Array:
    """By how many degrees each node should go up."""
    dim = layout.grid.dim
    excess = np.maximum(errors.at_peaks / (_AIM * settings.stress_tol), 1)
    steps = np.minimum(np.ceil(np.log(excess) / math.log(_GAIN[dim])), 4 - dim).astype(int)
    steps = layout.graph.largest_around(steps)
    steps = np.maximum(steps, layout.graph.largest_around(steps) - 1)
    if len(steps) < _FEW_NODES:
        return np.maximum(steps, 1)
    if errors.displacement > settings.tol:
        steps = np.maximum(steps, _largest_share(errors.indicators, _BULK[dim]))
    return steps


def split_mesh(layout: Layout, wanted: Array, errors: Errors) -> tuple[CurvedMesh, Array]:
    """The mesh, split where the wanted degrees are too high; and the degrees at its old nodes."""
    mesh, dim = layout.mesh, layout.grid.dim
    bare = layout.singular.unbounded[layout.vertices] & ~layout.enriched
    highest = np.where(bare, _SINGULAR_DEGREE[dim], MAX_DEGREE[dim])
    over = wanted > highest
    if (smooth := over & ~bare).any():
        mesh = mesh.split(smooth[layout.nodes].any(axis=1))
    towards = errors.pollutes.copy()
    towards[layout.vertices[over & bare]] = True
    for _ in range(4 - dim if towards.any() else 0):
        mesh = grading.halved_around(mesh, towards, _SMALLEST)
    if errors.unresolved.any():
        mesh = mesh.split(np.isin(mesh.grid.cells, np.flatnonzero(errors.unresolved)).sum(axis=1) >= dim)
    return mesh, np.minimum(wanted, highest)


# Grading stops at cells of this size, well above the rounding of their corners.
_SMALLEST = 1e-7


def inherited(degrees: Array, old: Layout, new: Layout) -> Array:
    """The degrees at a finer mesh's nodes: each takes the largest of those it lies between."""
    by_vertex = np.zeros(len(new.grid.points), int)
    np.maximum.at(by_vertex, old.vertices, degrees)
    first = len(old.grid.points)
    cells, hats = old.mesh.shape.locate(new.grid.points[first:])
    by_vertex[first:] = (degrees[old.nodes[cells]] * (hats > 0.1)).max(axis=1, initial=1)
    return by_vertex[new.vertices]
