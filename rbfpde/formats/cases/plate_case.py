"""Case files of `rbfpde plate`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rbfpde._checks import positive
from rbfpde._typing import Array
from rbfpde.disk.plates import EDGES, Plate
from rbfpde.disk.shapes import PlateShape
from rbfpde.errors import InputError
from rbfpde.formats.cases.document import read_toml
from rbfpde.formats.cases.section import Keys, Section, check_tables, located, table, tables
from rbfpde.formats.tables import Table, read_table

_TABLES = ("plate", "loads", "forces", "measurements", "film")
_PLATE = Keys(("radius", "thickness", "young", "poisson", "edge"), ("center",))
_MEASUREMENTS = Keys(
    ("file",), ("coordinates", "values", "smoothing", "coordinate_scale", "value_scale")
)


@dataclass(frozen=True)
class PlateCase:
    """A plate's shape, and what the case file said beside it."""

    shape: PlateShape
    supports: Array
    film_thickness: float | None
    measurements: Table | None


def _plate(section: Section) -> Plate:
    section.check(_PLATE)
    edge = section.choice("edge", (*EDGES, "unknown"))
    numbers = {key: section.number(key) for key in _PLATE.required[:4]}
    center = section.numbers("center", 1, "two numbers") if "center" in section else (0, 0)
    with located(section.label):
        return Plate(**numbers, edge=None if edge == "unknown" else edge, center=center)


def _fitted(plate: Plate, section: Section, folder: Path) -> tuple[PlateShape, Table]:
    section.check(_MEASUREMENTS)
    file, entries = folder / section.text("file"), section.entries
    scales = [
        section.number(k) if k in section else 1.0 for k in ("coordinate_scale", "value_scale")
    ]
    with located(section.label):
        data = read_table(file, entries.get("coordinates"), entries.get("values"))
        if data.values.ndim != 1:
            raise InputError(f"{file} has vectors; name the column of deflections with values")
        units = {unit for unit in (*data.coordinate_units, *data.value_units) if unit}
        if len(units) > 1 and not {"coordinate_scale", "value_scale"} & entries.keys():
            raise InputError(
                f"{file} mixes the units {' and '.join(sorted(units))}; give coordinate_scale and "
                "value_scale, the factors that take them to the plate's unit of length"
            )
        smoothing = entries.get("smoothing", "auto")
        return plate.fit(data.points * scales[0], data.values * scales[1], smoothing), data


def _deflected(plate: Plate, loads: Section, forces: list[Section]) -> tuple[PlateShape, Array]:
    loads.check(Keys(optional=("pressure", "supports")))
    supports: Any = loads.numbers("supports", 2, "a list of points") if "supports" in loads else []
    for force in forces:
        force.check(Keys(("at", "value")))
    places = [force.numbers("at", 1, "two numbers") for force in forces]
    if any(len(point) != 2 for point in (*supports, *places)):
        raise InputError("each support and each force must be at a point of two numbers")
    pressure = loads.scalar("pressure") if "pressure" in loads else 0.0
    sizes = [force.number("value") for force in forces]
    return plate.deflect(pressure, (places, sizes), supports), np.reshape(supports, (-1, 2))


def run_case(path: str | os.PathLike[str]) -> PlateCase:
    """Read a case file, and deflect or fit its plate."""
    with located(os.fspath(path)):
        document = read_toml(Path(path))
        check_tables(document, _TABLES, ("plate",))
        plate, film = _plate(table(document, "plate")), None
        if "film" in document:
            table(document, "film").check(Keys(("thickness",)))
            film = positive(table(document, "film").number("thickness"), "[film] thickness")
        loaded = "loads" in document or "forces" in document
        if loaded == ("measurements" in document):
            raise InputError("give either [loads] and [[forces]], or [measurements]")
        if loaded:
            loads = table(document, "loads", 2, 1e-9 * plate.radius)
            return PlateCase(*_deflected(plate, loads, tables(document, "forces")), film, None)
        shape, data = _fitted(plate, table(document, "measurements"), Path(path).parent)
        return PlateCase(shape, np.zeros((0, 2)), film, data)
