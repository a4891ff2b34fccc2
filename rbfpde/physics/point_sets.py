"""Conditions on the named points and lines of a mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rbfpde._checks import located
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.meshes.shapes import SHAPES
from rbfpde.geometry.triangulation import pairs
from rbfpde.physics.conditions import Condition, Dirichlet, Neumann, Traction


def named_point_sets(geometry: Geometry, names: set[str]) -> dict[str, tuple[Array, Array]]:
    """The vertices and edges of those of the names that are no part of the boundary's area."""
    if (mesh := geometry.mesh) is None:
        return {}
    listing, point_sets = mesh.listing, {}
    for name in sorted(names - {*geometry.boundary_names, *mesh.regions}):
        nodes = listing.node_sets.get(name, np.zeros(0, int))
        edges = mesh.simplices[:, pairs(geometry.dim + 1)].reshape(-1, 2)
        lines = [edges[np.isin(edges, nodes).all(axis=1)]]
        for block, cells in listing.spans():
            if SHAPES[block.kind].dim < 2:
                corners = block.nodes[np.isin(cells, listing.cell_sets.get(name, ())), :2]
                nodes = np.union1d(nodes, corners)
                lines += [corners] * (corners.shape[1] == 2)
        if len(vertices := np.intersect1d(nodes, mesh.simplices)):
            own = np.unique(np.sort(np.vstack(lines), axis=1), axis=0)
            point_sets[name] = vertices, own[np.isin(own, vertices).all(axis=1)]
    return point_sets


def split_conditions(
    conditions: Sequence[Condition], geometry: Geometry
) -> tuple[list[Condition], list[tuple[str, Condition]], dict[str, tuple[Array, Array]]]:
    """The conditions on the boundary, those on point sets with their names, and those sets."""
    listed = [
        [c.on] if isinstance(c.on, str) else list(c.on) if isinstance(c.on, tuple) else []
        for c in conditions
    ]
    point_sets = named_point_sets(geometry, {name for names in listed for name in names})
    on_boundary, on_point_sets = [], []
    for condition, names in zip(conditions, listed, strict=True):
        own, rest = [n for n in names if n in point_sets], [n for n in names if n not in point_sets]
        pointwise = isinstance(condition, Dirichlet) and condition.component not in (
            "normal",
            "tangential",
        )
        if own and not (pointwise or isinstance(condition, Traction | Neumann)):
            raise InputError(
                f'"{own[0]}" is a set of points or lines, which has no normal; it takes Dirichlet '
                "values along axes, or a Traction or Neumann load"
            )
        on_point_sets += [(name, condition) for name in own]
        item: Any = condition
        if rest or not own:
            on_boundary.append(replace(item, on=rest) if own else condition)
    return on_boundary, on_point_sets, point_sets


def concentrated_load_warning(name: str, point: Array) -> str:
    """What to say of a point set that carries a load on no area."""
    return (
        f'"{name}", at {located(point)}, carries a load on no area, where the true solution is '
        "infinite. Values near it, and those measured from it, depend on the mesh; stresses away "
        "from it do not."
    )
