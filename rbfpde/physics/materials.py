"""Materials that differ between the named regions of a mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.simplices import Simplices
from rbfpde.kernels.generators import Key
from rbfpde.physics.equations import BaseEquation, require_regions


@dataclass(frozen=True, eq=False, repr=False)
class ByRegion(Field):
    """One number in each simplex of a domain's mesh."""

    geometry: Geometry
    values: Array

    @property
    def dim(self) -> int:
        return self.geometry.dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        return ()

    @property
    def _length(self) -> float:
        return self.geometry.scale

    @cached_property
    def _finder(self) -> Simplices:
        assert self.geometry.mesh is not None
        return Simplices(
            self.geometry.to_local(self.geometry.mesh.points)[self.geometry.mesh.simplices]
        )

    def _derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        cells = self._finder.locate(self.geometry.to_local(points))[0]
        return self.values[cells, None] * [not any(index) for _, index in keys]


def _cells_of_simplices(geometry: Geometry) -> Array:
    """The cell of the mesh that each simplex is part of."""
    from scipy.sparse import vstack

    from rbfpde.linalg.sparse import incidence

    mesh = geometry.mesh
    assert mesh is not None
    cells = vstack([incidence(nodes, len(mesh.points)) for _, nodes in mesh.cells]).astype(np.int8)
    shared = (incidence(mesh.simplices, len(mesh.points)).astype(np.int8) @ cells.T).tocoo()
    whole, out = shared.data == geometry.dim + 1, np.zeros(len(mesh.simplices), int)
    out[shared.row[whole]] = shared.col[whole]
    return out


def by_region(equation: BaseEquation, geometry: Geometry) -> tuple[BaseEquation, Array]:
    """The equation with fields for materials that differ by region, and each simplex's material."""
    fields = {}
    for name, value in equation._materials().items():
        if isinstance(value, Mapping) and len(set(value.values())) > 1:
            require_regions(value, name, geometry)
            assert geometry.mesh is not None
            values = np.full(sum(len(nodes) for _, nodes in geometry.mesh.cells), np.nan)
            for region, number in value.items():
                cells = geometry.mesh.regions[region]
                if (np.nan_to_num(values[cells], nan=number) != number).any():
                    raise InputError(f'"{region}" overlaps another region, with a different {name}')
                values[cells] = number
            fields[name] = ByRegion(geometry, values[_cells_of_simplices(geometry)])
    if not fields:
        return equation, np.zeros(1, int)
    own: Any = equation
    table = np.column_stack([field.values for field in fields.values()])
    return replace(own, **fields), np.unique(table, axis=0, return_inverse=True)[1].ravel()
