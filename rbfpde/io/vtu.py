"""A solution as a .vtu file, for ParaView."""

import os

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.display import volume_mesh
from rbfpde.io.atomic import check_output, replacing
from rbfpde.io.quantities import evaluate, quantities
from rbfpde.io.vtk_xml import unstructured_grid
from rbfpde.pde.solution import Solution

SUFFIXES = (".vtu",)


def write_vtu(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write a solution and its derived quantities at the nodes of its domain's mesh.

    The nodes and volume cells keep their order; a simple shape gets a mesh of its own. Vectors
    have three components, and stress six: xx, yy, zz, xy, yz, xz. A node outside the domain, such
    as the centre of an arc, holds NaN. If writing fails, an existing file is left as it was.

    Derivatives mean nothing at `report.singular_points`. A node there takes them from the centre
    of the nearest cell that touches it, and is marked in an extra array, "singular".
    """
    check_output(path, SUFFIXES)
    points, cells = volume_mesh(solution.domain)
    unknown, *derived = quantities(solution.equation)
    data = {unknown: solution(points)}
    sites = _off_singular_points(solution, points, cells)
    for name in derived:
        if solution.value_shape or name not in ("divergence", "curl"):
            data[name] = evaluate(solution, name, sites)
    if (moved := (sites != points).any(axis=1)).any():
        data["singular"] = moved.astype(np.uint8)
    point_data = {name: _spatial(values) for name, values in data.items()}
    with replacing(path) as temporary:
        temporary.write_bytes(unstructured_grid(_spatial(points), cells, point_data))


def _off_singular_points(
    solution: Solution, points: Array, cells: tuple[tuple[str, Array], ...]
) -> Array:
    """The nodes, with each that lies on a singular point moved into a cell that touches it."""
    sites = points.copy()
    for corner in solution.report.singular_points:
        distances = np.linalg.norm(points - corner, axis=1)
        for node in np.flatnonzero(distances < 1e-5 * solution.domain.diameter):
            touching = [nodes[(nodes == node).any(axis=1)] for _, nodes in cells]
            centres = np.vstack([points[nodes].mean(axis=1) for nodes in touching])
            if len(centres):
                sites[node] = centres[np.linalg.norm(centres - corner, axis=1).argmin()]
    return sites


def _spatial(values: Array) -> Array:
    """The values, with a zero third component for plane vectors."""
    return np.pad(values, [(0, 0), (0, 1)]) if values.shape[1:] == (2,) else values
