"""Fillets and holes that are smaller than the cells on them, and a mesh that resolves them."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.curving import CurvedMesh
from rbfpde.geometry.triangulation import edge_ends, pairs

# A fillet is coarsely meshed if a cell on it reaches across more radii. 16 facets to a circle, with
# cells that grow from there, stay below it.
_COARSE = 1.3

# Its cells are then split to this many radii across, plus this share of their distance from it.
_ACROSS = 0.6
_GROWTH = 1.0

# Along a fillet the stress changes slowly, so cells may be this many times as long.
_STRETCH = 4.0

# Each round halves the cells once.
_MOST_ROUNDS = 14

# The step in barycentric coordinates over which normals are differenced.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Fillets:
    """Points on hollow parts of the boundary.

    Attributes:
        facets: The facet of each.
        radii: The least radius of curvature there.
        axes: The direction along the fillet, shorter than 1 as far as that curves too.
    """

    facets: Array
    points: Array
    radii: Array
    axes: Array

    def __getitem__(self, rows: Array) -> "Fillets":
        return Fillets(self.facets[rows], self.points[rows], self.radii[rows], self.axes[rows])


def _measured(chords: Array, axes: Array) -> Array:
    """The lengths of chords, with their part along the axes shrunk."""
    along = np.einsum("...d,...d->...", chords, axes) ** 2
    return np.sqrt(np.einsum("...d,...d->...", chords, chords) - (1 - _STRETCH**-2) * along)


def _on_facets(mesh: CurvedMesh, facets: Array, hats: Array) -> Fillets:
    """The curvature at (q, d) barycentric coordinates in each facet."""
    own, dim = mesh.grid.facet_sets[0], mesh.grid.dim
    steps = np.vstack([np.zeros(dim), _STEP * (np.eye(dim)[1:] - np.eye(dim)[0])])
    samples = own.at(facets, (hats[:, None] + steps).reshape(-1, dim))
    points, normals = (a.reshape(-1, dim, dim) for a in (samples.points, samples.normals))
    # An orthonormal frame of the tangents, and in it the change of the normal for a unit step.
    frames, factors = np.linalg.qr((points[:, 1:] - points[:, :1]).swapaxes(1, 2))
    turning = np.linalg.solve(factors.swapaxes(1, 2), (normals[:, 1:] - normals[:, :1]) @ frames)
    curvatures, directions = np.linalg.eigh((turning + turning.swapaxes(1, 2)) / 2)
    hollow = np.maximum(-curvatures[:, 0], 1e-9)
    straightness = np.sqrt(1 - np.minimum((curvatures[:, -1] / hollow) ** 2, 1))
    axes = (frames @ directions[..., -1:])[..., 0] * straightness[:, None]
    return Fillets(facets.repeat(len(hats)), points[:, 0], 1 / hollow, axes)


def coarse_fillets(mesh: CurvedMesh) -> Fillets:
    """The middles of the hollow facets whose cells are too large for their curvature."""
    grid, dim = mesh.grid, mesh.grid.dim
    # The curvature of an edge that runs along a fillet is less than the fillet's.
    facets = np.flatnonzero((mesh.curvatures[grid.edges_of(grid.facets)] < 0).any(axis=1))
    found = _on_facets(mesh, facets, np.full((1, dim), 1 / dim))
    corners = grid.points[grid.cells[grid.owners[facets]][:, pairs(dim + 1)]]
    across = _measured(corners[:, :, 1] - corners[:, :, 0], found.axes[:, None]).max(axis=1)
    return found[across > _COARSE * found.radii]


def resolved(mesh: CurvedMesh, fillets: Fillets) -> CurvedMesh:
    """The mesh bisected, by lengths that count for less along the fillets, until it fits them."""
    from scipy.spatial import KDTree

    if not len(fillets.facets):
        return mesh
    dim = mesh.grid.dim
    lattice = np.argwhere(np.indices([6] * dim).sum(axis=0) == 5) + 1 / dim
    sources = _on_facets(mesh, fillets.facets, lattice / 6)
    tree = KDTree(sources.points)
    for _ in range(_MOST_ROUNDS):
        ends = mesh.grid.points[edge_ends(mesh.grid.edges[0])]
        middles = ends.mean(axis=1)
        nearest = sources[tree.query(middles)[1]]
        lengths = _measured(ends[:, 1] - ends[:, 0], nearest.axes)
        distances = _measured(middles - nearest.points, nearest.axes)
        long = lengths > _ACROSS * nearest.radii + _GROWTH * distances
        if not long.any():
            break
        mesh = mesh.halved(mesh.grid.closure(long, lengths), lengths)
    return mesh
