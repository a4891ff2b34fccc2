"""Exodus's names for the types of cell, and its order of their nodes."""

import numpy as np

from rbfpde._typing import Array

_HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 26, 24, 25, 20, 21, 22, 23]

#: The name for each meshio type, and the order of the nodes if that is not meshio's.
TYPES: dict[str, tuple[str, list[int] | None]] = {
    **dict.fromkeys(("triangle", "triangle6"), ("TRI", None)),
    **dict.fromkeys(("quad", "quad8", "quad9"), ("QUAD", None)),
    **dict.fromkeys(("tetra", "tetra10"), ("TETRA", None)),
    **dict.fromkeys(("pyramid", "pyramid13"), ("PYRAMID", None)),
    **dict.fromkeys(("hexahedron", "hexahedron20", "hexahedron27"), ("HEX", _HEXAHEDRON)),
    **{kind: ("WEDGE", [*range(9), 12, 13, 14, 9, 10, 11]) for kind in ("wedge", "wedge15")},
}

#: The title of the files that we write. Their blocks stand for cell types, not for materials.
TITLE = "rbfpde"


def in_meshio_order(kind: str, nodes: Array) -> Array:
    """From (k, nodes) cells in Exodus's order."""
    order = TYPES.get(kind, ("", None))[1]
    return nodes[:, np.argsort(order[: nodes.shape[1]])] if order else nodes
