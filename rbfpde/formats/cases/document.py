"""Reading a TOML file, however an editor has saved it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rbfpde._text import marked_encoding
from rbfpde.errors import InputError
from rbfpde.formats.cases.spelling import quote

MAX_BYTES = 1_000_000

# tomllib needs memory in proportion to the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


def read_toml(path: Path) -> dict[str, Any]:
    """The contents of a TOML file. Messages do not name the file.

    Bytes that cannot be decoded become U+FFFD: they do no harm in a comment, and `Section`
    refuses them in a value.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"too large for a case file; the limit is {MAX_BYTES:,} bytes")
    text = re.sub(
        r"\r\n?", "\n", data.decode(marked_encoding(data), errors="replace").removeprefix("\ufeff")
    )
    if _LONG_KEY.search(text):
        raise InputError("a dotted key has too many parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_advice(text, str(error))}") from None


def _advice(text: str, complaint: str) -> str:
    """The line that tomllib complains of, and the usual cure."""
    place = re.search(r"at line (\d+)", complaint)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    shown = f" in {quote(line)}"
    if "\ufffd" in line:
        return shown + "; save the file as UTF-8"
    if "\\" in line:
        return shown + "; write paths with /"
    if re.search("[“”‘’]", line):
        return shown + "; use straight quotes"
    if "\xa0" in line:
        return shown + "; replace the no-break space with a plain one"
    if re.search(r"=\s*-?\d+,\d", line):
        return shown + "; write decimals with a point"
    if re.search(r"[=\[,]\s*-?\.\d|\d\.(?!\d)", line):
        return shown + "; a decimal point needs a digit on each side"
    if re.search(r"=[^\"']*$", line):
        return shown + "; words and formulas go in quotes, and numbers have no units"
    return shown
