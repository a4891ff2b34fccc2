"""A field as a .vtu file, for ParaView."""

import os

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.geometry.display import volume_mesh
from rbfpde.geometry.grids import Cells
from rbfpde.geometry.mesh import Mesh
from rbfpde.io.atomic import check_output, replacing
from rbfpde.io.fitted import as_fitted
from rbfpde.io.nodal import nodal_values
from rbfpde.io.vtk_xml import unstructured_grid

SUFFIXES = (".vtu",)


def write_vtu(solution: Field, path: str | os.PathLike[str], mesh: object = None) -> None:
    """Write a solution, a spline or any other field, and its derived quantities, at a mesh's nodes.

    The nodes and volume cells keep their order. Vectors have three components, and stress six: xx,
    yy, zz, xy, yz, xz. If writing fails, an existing file is left as it was.

    A node outside a solution's domain, such as the centre of an arc, holds NaN. Derivatives mean
    nothing at `report.singular_points`. A node there takes them from the centre of the nearest
    cell that touches it, and is marked in an extra array, "singular".

    A spline has two extra arrays: "distance", to the nearest datum, and "extrapolated", which
    marks the nodes that are farther from the data than the data are from each other.

    Args:
        mesh: A path, a `meshio.Mesh` or a `skfem.Mesh`. By default a solution takes its domain's
            mesh, or one made for a simple shape, and a spline takes a grid over its data.
    """
    check_output(path, SUFFIXES)
    if not isinstance(solution, Field):
        raise InputError(f"write_vtu takes a field and then a path, got {solution!r:.60} first")
    field = as_fitted(solution) or solution
    if mesh is not None:
        loaded = matching_mesh(mesh, field.dim)
        nodes = loaded.points, loaded.cells
    elif field._domain is not None:
        nodes = volume_mesh(field._domain)
    elif fitted := as_fitted(field):
        nodes = fitted.grid()
    else:
        raise InputError("this field has no domain or data of its own; pass a mesh to write it on")
    write_nodes(field, path, *nodes)


def matching_mesh(source: object, dim: int) -> Mesh:
    """The mesh in a file or an object, which must have the given dimension."""
    from rbfpde.geometry.meshes.loading import load_mesh

    mesh = load_mesh(source)
    if mesh.points.shape[1] != dim:
        raise InputError(
            f"{mesh.source} is {mesh.points.shape[1]}-D and the field is {dim}-D; "
            f"use a {dim}-D mesh"
        )
    return mesh


def write_nodes(field: Field, path: str | os.PathLike[str], points: Array, cells: Cells) -> None:
    """`write_vtu` for (n, d) nodes and blocks of cells."""
    data = nodal_values(field, points, cells)
    point_data = {name: _spatial(values) for name, values in data.items()}
    with replacing(path) as temporary:
        temporary.write_bytes(unstructured_grid(_spatial(points), cells, point_data))


def _spatial(values: Array) -> Array:
    """The values, with a zero third component for plane vectors."""
    return np.pad(values, [(0, 0), (0, 1)]) if values.shape[1:] == (2,) else values
