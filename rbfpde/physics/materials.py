"""Materials: numbers, functions of position, or numbers by the regions of a mesh."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._checks import listed, located, number, scalars
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.geometry.curved import CurvedCells
from rbfpde.geometry.curving import curved
from rbfpde.geometry.first_mesh import first_triangulation
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.simplices import volumes
from rbfpde.kernels.generators import Key
from rbfpde.linalg.sparse import incidence

#: A number, a function of position, or a number for each named region of the mesh.
Material = float | Callable[[Array], Any] | Mapping[str, float]

# So many cells, drawn by volume, tell which material fills most of a mesh.
_PROBES = 200


@dataclass(frozen=True)
class Range:
    """The values above `low` and up to `high`, and how a message says that."""

    low: float
    high: float
    rule: str

    def require(self, values: Array, name: str, points: Array | None = None) -> Array:
        bad = (values <= self.low) | (values > self.high)
        if bad.any():
            where = "" if points is None else f" at {located(points[bad.argmax()])}"
            raise InputError(f"{name} must be {self.rule}, got {values[bad.argmax()]:g}{where}")
        return values


POSITIVE = Range(0.0, math.inf, "positive")


def checked_material(value: Material, name: str, limits: Range) -> Material:
    """A user's argument, with its numbers as floats within the limits."""

    def checked(item: Any) -> float:
        return float(limits.require(np.array([number(item, name)]), name)[0])

    if callable(value):
        return value
    if not isinstance(value, Mapping):
        return checked(value)
    if not value:
        raise InputError(f"{name} names no region")
    return {region: checked(item) for region, item in value.items()}


def material_at(value: Material, name: str, limits: Range, points: Array) -> Array:
    """The (n,) values of a material that is a function, or the same in all regions."""
    single = next(iter(value.values())) if isinstance(value, Mapping) else value
    return limits.require(scalars(single, points, name), name, points)


@dataclass(frozen=True, eq=False, repr=False)
class ByRegion(Field):
    """One number in each simplex of a domain's mesh, up to the true interfaces between them."""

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
    def _regions(self) -> tuple[CurvedCells, Array]:
        """Cells that follow the true interfaces, and the value in each."""
        geometry, (values, zones) = self.geometry, np.unique(self.values, return_inverse=True)
        mesh = curved(first_triangulation(geometry, geometry.boundary, zones, {}, 1.0))
        return mesh.shape, values[mesh.grid.zones]

    def _derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        shape, values = self._regions
        cells = shape.locate(self.geometry.to_local(points))[0]
        return values[cells, None] * [not any(index) for _, index in keys]


def material_probes(materials: Mapping[str, Material], geometry: Geometry) -> Array:
    """Points, in the user's coordinates, that meet the materials' values in fair shares."""
    functions = [value for value in materials.values() if callable(value)]
    fields = [f for f in functions if isinstance(f, ByRegion) and f.geometry.mesh is geometry.mesh]
    if len(fields) < len(functions):
        return geometry.probes
    if not fields:
        return geometry.origin[None]
    assert geometry.mesh is not None
    points, cells = geometry.mesh.points, geometry.mesh.simplices
    filled = np.abs(volumes(points[cells])).cumsum()
    by_volume = np.searchsorted(filled, filled[-1] * (np.arange(_PROBES) + 0.5) / _PROBES)
    one_of_each = np.unique(zones_of(fields), return_index=True)[1]
    return points[cells[np.append(by_volume, one_of_each)]].mean(axis=1)


def zones_of(fields: Iterable[ByRegion]) -> Array:
    """A number for each simplex that tells its materials, or one zero if there are no fields."""
    zones = np.zeros(1, int)
    for field in fields:
        kinds, own = np.unique(field.values, return_inverse=True)
        zones = np.unique(zones * len(kinds) + own, return_inverse=True)[1]
    return zones


def _cells_of_simplices(geometry: Geometry) -> Array:
    """The cell of the mesh that each simplex is part of."""
    from scipy.sparse import vstack

    mesh = geometry.mesh
    assert mesh is not None
    own = mesh.cells[0][1][:, : geometry.dim + 1]
    if len(mesh.cells) == 1 and np.array_equal(np.sort(own), np.sort(mesh.simplices)):
        return np.arange(len(own))
    cells = vstack([incidence(nodes, len(mesh.points)) for _, nodes in mesh.cells]).astype(np.int8)
    shared = (incidence(mesh.simplices, len(mesh.points)).astype(np.int8) @ cells.T).tocoo()
    whole, out = shared.data == geometry.dim + 1, np.zeros(len(mesh.simplices), int)
    out[shared.row[whole]] = shared.col[whole]
    return out


def _require_regions(value: Mapping[str, float], name: str, geometry: Geometry) -> Mesh:
    """The mesh, whose regions that `value` names must cover it."""
    mesh = geometry.mesh
    regions = mesh.regions if mesh else {}
    for region in value:
        if region not in regions:
            has = listed(regions) or "none"
            raise InputError(f'no region named "{region}" in {geometry.label}; it has {has}')
    assert mesh is not None
    covered = np.unique(np.concatenate([regions[region] for region in value]))
    if len(covered) < sum(len(cells) for _, cells in mesh.cells):
        raise InputError(f"{name} is given for {listed(value)}, which is not the whole mesh")
    return mesh


def by_region(materials: Mapping[str, Material], geometry: Geometry) -> dict[str, ByRegion]:
    """A field for each of the materials that differs between regions."""
    fields = {}
    for name, value in materials.items():
        if isinstance(value, ByRegion) and value.geometry.mesh is geometry.mesh:
            fields[name] = value  # from the equation of an earlier solution
        if not isinstance(value, Mapping):
            continue
        mesh = _require_regions(value, name, geometry)
        if len(set(value.values())) == 1:
            continue
        values = np.full(sum(len(nodes) for _, nodes in mesh.cells), np.nan)
        for region, own in value.items():
            cells = mesh.regions[region]
            if (np.nan_to_num(values[cells], nan=own) != own).any():
                raise InputError(f'"{region}" overlaps another region, with a different {name}')
            values[cells] = own
        fields[name] = ByRegion(geometry, values[_cells_of_simplices(geometry)])
    return fields
