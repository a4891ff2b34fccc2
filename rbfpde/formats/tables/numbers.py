"""Numbers as they are written in cells."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError

_SPACES = " '’\u00a0\u202f\u2009"
_EXPONENT = r"(?:[eEdDqQ][-+−]?\d+)?"
_SIGN = "[-+−–]?"

_MISSING = re.compile(
    r"(?i)|[-–—]+|\.|\?|\*+|[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)|n/?a|<na>|null|none"
    r"|missing|#(?:n/a|nv|div/0!|value!|num!|ref!)"
)
_TRUTH = {"true": 1.0, "false": 0.0}


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = re.escape(_SPACES + ".,".replace(decimal, "")), re.escape(decimal)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)"
    bare = r"\.?" if decimal == "." else ""
    return re.compile(rf"{_SIGN}(?:{whole}(?:{point}\d+|{bare})|{point}\d+){_EXPONENT}", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}

# Fortran leaves out the letter when the exponent has three digits.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+]\d{3})")


def parsed(cell: str, decimal: str) -> float | None:
    """A stripped cell as a number, NaN if it marks a missing one, or None if it is text."""
    if _PATTERNS[decimal].fullmatch(cell):
        digits = re.sub(f"[{_SPACES}{'.,'.replace(decimal, '')}]", "", cell).replace(",", ".")
        return float(re.sub("[dDqQ]", "e", re.sub("[−–]", "-", digits)))
    if match := _BARE_EXPONENT.fullmatch(cell.replace(decimal, ".")):
        return float(f"{match[1]}e{match[2]}")
    return math.nan if _MISSING.fullmatch(cell) else _TRUTH.get(cell.lower())


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(p.fullmatch(cell) for p in _PATTERNS.values()) or bool(
        _BARE_EXPONENT.fullmatch(cell)
    )


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _ambiguous(cell: str) -> InputError:
    return InputError(
        f'"{cell}" may have a decimal or a thousands mark; pass decimal="," or decimal="."'
    )


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark of a table's cells. "1,234" could be either, so others must settle it."""
    sure: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in cells:
        if "," in cell or ("." in cell and not ("." in sure and "." in doubtful)):
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                sure.setdefault(marks[0], cell)
            elif marks:
                doubtful.setdefault("," if "," in cell else ".", cell)
    mark = "," if "," in sure else "."
    other = ".,".replace(mark, "")
    if other in sure:
        raise InputError(f'it has both "{sure[mark]}" and "{sure[other]}"; use one decimal mark')
    # Points as thousands marks are too rare to assume, unless a cell shows both marks.
    if other in doubtful and (mark not in sure or (mark == "," and "." not in sure[","])):
        raise _ambiguous(doubtful[other])
    return mark


def require_decimal_points(cells: Iterable[str]) -> None:
    """Refuse cells whose points could all be thousands marks, unless commas settle it."""
    example = None
    for cell in cells:
        if "." in cell or "," in cell:
            either = "," not in cell and _PATTERNS[","].fullmatch(cell)
            if is_number(cell) and not either:
                return
            example = example or (cell if either else None)
    if example:
        raise _ambiguous(example)


def column_values(cells: Sequence[str], decimal: str) -> tuple[Array, Array]:
    """A column as numbers, with NaN for what is missing or text, and which cells are text."""
    joined = "\n".join(cells)
    if ".,".replace(decimal, "") not in joined and "_" not in joined and joined.isascii():
        try:
            plain = re.sub("[dD]", "e", joined.replace(",", ".")).split("\n")
            return np.array(plain, dtype=float), np.zeros(len(cells), dtype=bool)
        except ValueError:
            pass
    known = {cell: parsed(cell, decimal) for cell in set(cells)}
    values = [known[cell] for cell in cells]
    return np.array(values, dtype=float), np.array([value is None for value in values])
