"""Reading a `skfem.Mesh`, with its named boundaries and subdomains."""

from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.formats.meshio.conversion import indices
from rbfpde.geometry.meshes.raw import RawMesh
from rbfpde.geometry.meshes.shapes import SHAPES, SUPPORTED

_SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
_TRIANGLE = [[0, 0], [1, 0], [0, 1]]
#: meshio's corners on scikit-fem's reference cells, by dimension and number of corners.
_CORNERS = {
    (2, 3): _TRIANGLE,
    (2, 4): _SQUARE,
    (3, 4): [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
    (3, 6): [[*xy, z] for z in (0, 1) for xy in _TRIANGLE],
    (3, 8): [[*xy, z] for z in (0, 1) for xy in _SQUARE],
}


def from_skfem(mesh: Any) -> RawMesh:
    """The cells in meshio's node order, and a marker cell for each named facet."""
    name = type(mesh).__name__
    if name.endswith("DG"):
        raise InputError(f"a periodic or discontinuous {name} has no boundary to derive")
    places = np.asarray(mesh.elem.doflocs)
    layout = places.shape[1], len(mesh.t), len(places)
    kind = next((k for k, s in SHAPES.items() if (s.dim, s.corners, s.nodes) == layout), None)
    if kind is None or layout[:2] not in _CORNERS:
        raise InputError(f"a {name} is not supported; {SUPPORTED}")

    order = np.abs(_reference(kind)[:, None] - places).sum(axis=2).argmin(axis=1)
    nodes = mesh.t if len(places) == len(mesh.t) else mesh.dofs.element_dofs
    raw = RawMesh(np.asarray(mesh.doflocs).T)
    cells = raw.add(kind, nodes[order].T)
    for key, members in (mesh.subdomains or {}).items():
        raw.name(str(key), indices(members, len(cells), key))
    for key, members in (mesh.boundaries or {}).items():
        corners = mesh.facets.T[indices(members, mesh.facets.shape[1], key)]
        marker = {2: "line", 3: "triangle", 4: "quad"}[corners.shape[1]]
        raw.name(str(key), raw.add(marker, corners))
    return raw


def _reference(kind: str) -> Array:
    """Where each of meshio's nodes lies on the reference cell."""
    shape = SHAPES[kind]
    corners = np.array(_CORNERS[shape.dim, shape.corners], dtype=float)
    places = np.tile(corners.mean(axis=0), (shape.nodes, 1))
    places[: shape.corners] = corners
    for node, edge in enumerate(shape.edges, start=shape.corners):
        places[node] = corners[list(edge)].mean(axis=0)
    for node, face in zip(shape.centres, shape.faces, strict=False):
        places[node] = corners[list(face)].mean(axis=0)
    return places
