"""Several blocks in one file: zones, frames or worksheets."""

import re
from collections.abc import Sequence
from typing import Any

from rbfpde._checks import listed, whole
from rbfpde.errors import InputError

_ZONE = re.compile(r"(?i)\s*zone\b")

# Such a line holds data, or starts like it.
_NUMERIC = re.compile(r'\s*"?[-+−.]?\d')


def picked(block: Any, count: int, names: Sequence[str] = ()) -> int:
    """The number of the block that a user gave by number or by name."""
    if block is None and count > 1:
        kinds = f"the sheets {listed(names)}" if names else f"{count} blocks, such as frames"
        raise InputError(f"it holds {kinds}; pass block=0 for the first")
    if isinstance(block, str) and block in names:
        return names.index(block)
    if isinstance(block, str):
        raise InputError(
            f'it has no block named "{block}"' + f", only {listed(names)}" * bool(names)
        )
    return 0 if block is None else whole(block, "block", 0, count - 1)


def _pattern(line: str) -> str:
    return re.sub(r"[-+]?\d[\d.,:eE+-]*", "0", "".join(line.casefold().split()).strip(",;"))


def _is_title(line: str) -> bool:
    """Whether it is neither a row of numbers nor a header, which might order its columns anew."""
    numbers = re.findall(r"(?<![\w.,])\d[\d.]*", re.sub("[,;]", " ", line))
    return len(numbers) < 2 and not re.search(
        r"(?i)(?<![a-z])([xy]|long?|longitude|lat|latitude)(?![a-z])", line
    )


def breaks(text: Sequence[str], first: int, last: int) -> list[int]:
    """The lines among the data that start a zone, or repeat one above them but for its numbers;
    and the titles over those."""
    above = {_pattern(line) for line in text[:first] if re.search(r"[^\W\d_]", line)}
    found: list[int] = []
    for k in range(last - 1, first, -1):
        line, titled = text[k], bool(found) and found[-1] == k + 1
        if _NUMERIC.match(line):
            continue
        if _ZONE.match(line) or _pattern(line) in above or (titled and _is_title(line)):
            found.append(k)
    return found[::-1]
