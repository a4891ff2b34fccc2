"""The columns of a file of any kind."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from rbfpde._text import check_file
from rbfpde.errors import InputError
from rbfpde.formats.tables import containers
from rbfpde.formats.tables.arrays import columns_of
from rbfpde.formats.tables.blocks import picked
from rbfpde.formats.tables.columns import Columns
from rbfpde.formats.tables.headers import column_names
from rbfpde.formats.tables.sheet import Sheet, read_sheet
from rbfpde.formats.tables.source import read_lines

_ARRAYS = {
    ".npz": containers.numpy_arrays,
    ".mat": containers.matlab_arrays,
    ".nc": containers.netcdf_arrays,
    ".nc4": containers.netcdf_arrays,
}


def _worksheet(path: Path, block: Any, decimal: str | None) -> Sheet:
    """The one that was asked for, or the only one with a table."""
    texts = containers.worksheets(path)
    if block is not None or len(texts) == 1:
        return read_sheet(list(texts.values())[picked(block, len(texts), list(texts))], decimal)
    tables = {}
    for name, lines in texts.items():
        with suppress(InputError):
            tables[name] = read_sheet(lines, decimal)
    if len(tables) != 1:
        picked(None, len(texts), list(texts))
        raise InputError("it holds no rows of numbers")
    return tables.popitem()[1]


def open_columns(path: Path, block: Any, decimal: str | None, encoding: str | None) -> Columns:
    """Those of one block or, in a text file, of all its blocks."""
    check_file(path)
    if (suffix := path.suffix.lower()) in _ARRAYS:
        return columns_of(_ARRAYS[suffix](path), block)
    if suffix in (".xlsx", ".xlsm"):
        sheet = _worksheet(path, block, decimal or ".")
        return Columns(sheet, column_names(sheet))
    sheet = read_sheet(read_lines(path, encoding), decimal)
    names = column_names(sheet)
    if block is not None:
        sheet = sheet.rows(sheet.blocks == picked(block, len(sheet.starts) + 1))
    return Columns(sheet, names)
