"""VTK's XML format for unstructured grids. meshio cannot write every cell type that it reads."""

import base64
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from rbfpde._typing import Array

#: VTK's code for each meshio cell type.
_CODES = {
    **{"triangle": 5, "triangle6": 22, "quad": 9, "quad8": 23, "quad9": 28},
    **{"tetra": 10, "tetra10": 24, "hexahedron": 12, "hexahedron20": 25, "hexahedron27": 29},
    **{"wedge": 13, "wedge15": 26, "wedge18": 32, "pyramid": 14, "pyramid13": 27, "pyramid14": 27},
}
#: VTK's nodes, where they differ from meshio's. Its pyramid has none in the middle of the base.
_NODES = {"wedge": [0, 2, 1, 3, 5, 4], "pyramid14": list(range(13))}


def unstructured_grid(
    points: Array, cells: Sequence[tuple[str, Array]], point_data: Mapping[str, Array]
) -> bytes:
    """The contents of a .vtu file, from (n, 3) points and (n,) or (n, k) values by name."""
    blocks = [nodes[:, _NODES.get(kind, slice(None))] for kind, nodes in cells]
    counts = [len(block) for block in blocks]
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
    )
    piece = SubElement(
        SubElement(root, "UnstructuredGrid"),
        "Piece",
        NumberOfPoints=str(len(points)),
        NumberOfCells=str(sum(counts)),
    )
    topology = {
        "connectivity": np.concatenate([block.ravel() for block in blocks]),
        "offsets": np.repeat([block.shape[1] for block in blocks], counts).cumsum(),
        "types": np.repeat([_CODES[kind] for kind, _ in cells], counts).astype(np.uint8),
    }
    groups = {"Points": {"Points": points}, "Cells": topology, "PointData": point_data}
    for tag, arrays in groups.items():
        SubElement(piece, tag).extend([_data_array(*item) for item in arrays.items()])
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True)


def _data_array(name: str, values: Array) -> Element:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    element = Element("DataArray", type=kind, Name=name, format="binary")
    if values.ndim == 2:
        element.set("NumberOfComponents", str(values.shape[1]))
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    element.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    return element
