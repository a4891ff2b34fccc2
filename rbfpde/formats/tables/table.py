"""`read_table` and its `Table`: the points and values in a text file of measurements."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from rbfpde._checks import real_array
from rbfpde._typing import Array
from rbfpde._warnings import caution
from rbfpde.errors import InputError
from rbfpde.formats.tables import rows
from rbfpde.formats.tables.columns import Columns
from rbfpde.formats.tables.headers import column_names
from rbfpde.formats.tables.sheet import read_sheet
from rbfpde.formats.tables.source import read_lines

_log = logging.getLogger(__name__)

Column = str | int


class Table(tuple[Array, Array]):
    """The pair (points, values), with what else the file said.

    Attributes:
        sigma: The values' standard deviations, if the file has them.
        geographic: Whether the points are longitudes and latitudes.
        coordinate_names, value_names, coordinate_units, value_units: One for each column.
        lines: The line of the file, from 1, that each row came from.
        dropped: How many rows were dropped, by reason.
    """

    sigma: Array | None
    geographic: bool
    coordinate_names: tuple[str, ...]
    value_names: tuple[str, ...]
    coordinate_units: tuple[str | None, ...]
    value_units: tuple[str | None, ...]
    lines: Array
    dropped: dict[str, int]

    @classmethod
    def _of(cls, points: Array, values: Array, **details: Any) -> Self:
        table = cls((points, values))
        table.__dict__.update(details)
        return table

    @property
    def points(self) -> Array:
        """(n, d) positions."""
        return self[0]

    @property
    def values(self) -> Array:
        """(n, k) components, or (n,) scalars."""
        return self[1]


def _units(
    columns: Columns, chosen: list[int], argument: str, checked: bool
) -> tuple[str | None, ...]:
    units = tuple(columns.names[k].unit if columns.names else None for k in chosen)
    if checked and len({unit.lower().replace(" ", "") for unit in units if unit}) > 1:
        raise InputError(
            f"the {argument} have different units, {' and '.join(filter(None, units))}; convert "
            f"them, or pass {argument}=... to take the numbers as they are"
        )
    return units


def _numbers(columns: Columns, chosen: list[int], keep: Array) -> Array:
    sheet = columns.sheet
    for column in set(chosen) & sheet.texts.keys():
        cells, is_text = sheet.texts[column]
        if (is_text & keep).any():
            row = int((is_text & keep).argmax())
            raise InputError(
                f"line {sheet.lines[row]} has {cells[row][:40]!r} in {columns.label(column)}, "
                "which is not a number"
            )
    return sheet.values[:, chosen]


def _sigma(columns: Columns, sigma: Any, measured: list[int], keep: Array) -> Array | None:
    chosen = (
        []
        if sigma is False
        else columns.sigma(measured)
        if sigma is None
        else columns.given(sigma, "sigma")
    )
    if not chosen:
        return None
    if len(chosen) not in (1, len(measured)):
        raise InputError(f"sigma must be one column or {len(measured)}, got {len(chosen)}")
    block = _numbers(columns, chosen, keep)[keep]
    if sigma is None and not ((block > 0) & np.isfinite(block)).all():
        message = f"{columns.label(chosen[0])} is not positive on every row, so no sigmas are used"
        caution(message, stacklevel=4)
        return None
    return block[:, 0] if len(chosen) == 1 else block


def _table(columns: Columns, coordinates: Any, values: Any, options: dict[str, Any]) -> Table:
    measured = None if values is None else columns.given(values, "values")
    places = (
        columns.coordinates(measured)
        if coordinates is None
        else columns.given(coordinates, "coordinates")
    )
    if len(places) not in (2, 3):
        raise InputError(f"coordinates must be two or three columns, got {len(places)}")
    measured = measured or columns.values(places)
    keep, geographic = rows.selected(columns, options["where"] or {}), columns.is_geographic(places)
    points, data = _numbers(columns, places, keep), _numbers(columns, measured, keep)
    both, dropped = np.hstack([points, data]), {}
    reasons = {
        "flagged invalid": rows.flagged(
            columns, places + measured, data, options["valid"], options["invalid"]
        ),
        "missing a value": ~np.isfinite(both).all(axis=1),
        "holding a sentinel": rows.sentinels(data, 2)
        | rows.sentinels(points, 20)
        | np.isin(both, real_array(options["missing"], "missing")).any(axis=1),
        "all zero": ~data.any(axis=1) & bool(options["drop_zeros"]),
    }
    for reason, bad in reasons.items():
        if count := int((bad & keep).sum()):
            dropped[reason], keep = count, keep & ~bad
    if not keep.any():
        raise InputError(f"no row is left: {_counted(dropped)}")
    zeros = int((keep & ~data.any(axis=1)).sum())
    if len(measured) > 1 and zeros >= max(5, 0.03 * keep.sum()):
        caution(
            f"{zeros} of the {keep.sum()} vectors are exactly zero, which often marks masked or "
            "missing data; if so, pass drop_zeros=True",
            stacklevel=3,
        )
    return Table._of(
        points[keep],
        data[keep, 0] if len(measured) == 1 else data[keep],
        sigma=_sigma(columns, options["sigma"], measured, keep),
        geographic=geographic,
        coordinate_names=tuple(map(columns.label, places)),
        value_names=tuple(map(columns.label, measured)),
        coordinate_units=_units(
            columns, places, "coordinates", coordinates is None and not geographic
        ),
        value_units=_units(columns, measured, "values", values is None),
        lines=columns.sheet.lines[keep],
        dropped=dropped,
    )


def _counted(dropped: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items())


def read_table(
    path: str | os.PathLike[str],
    coordinates: Sequence[Column] | None = None,
    values: Column | Sequence[Column] | None = None,
    *,
    sigma: Column | Sequence[Column] | bool | None = None,
    drop_zeros: bool = False,
    valid: Column | bool | None = None,
    invalid: Column | None = None,
    where: Mapping[Column, float | str] | None = None,
    missing: float | Sequence[float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read (points, values) from a text table, plain or packed with gzip or xz.

    Columns are found by their names, or given by name or by number from 0. Rows that are flagged
    invalid, lack a value or hold a sentinel are dropped; their counts are in `Table.dropped`, and
    logged as a warning.

    Args:
        coordinates, values: The columns of the position, and of a vector or a scalar.
        sigma: The columns of the standard deviations, or False for none.
        drop_zeros: Whether to drop rows whose values are all zero.
        valid: The column that is positive on good rows, or False to ignore all flags.
        invalid: The column that is nonzero on bad rows.
        where: Keep only the rows with these values in these columns.
        missing: Further numbers that mark a missing value.
        decimal: "." or ",", where the numbers do not settle it.
        encoding: The text encoding, if it is neither Unicode nor Windows-1252.

    Raises:
        InputError: If the file is damaged, or could be read in more than one way.

    Warns:
        AccuracyWarning: If many vectors are exactly zero.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, got {path!r:.60}")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", got {decimal!r:.60}')
    options = {
        "sigma": sigma,
        "drop_zeros": drop_zeros,
        "valid": valid,
        "invalid": invalid,
        "where": where,
        "missing": missing,
    }
    try:
        sheet = read_sheet(read_lines(Path(path), encoding), decimal)
        table = _table(Columns(sheet, column_names(sheet)), coordinates, values, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if table.dropped:
        _log.warning(
            "%s: kept %d rows, and dropped %s", path, len(table.lines), _counted(table.dropped)
        )
    return table
