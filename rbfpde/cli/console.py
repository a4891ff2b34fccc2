"""What every command shares: exit statuses, messages, and the two forms of a summary."""

import json
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, TextIO

from rbfpde.errors import AccuracyWarning


class Status(IntEnum):
    """Exit statuses."""

    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


def complain(level: str, message: object) -> None:
    """Write a message on one line of standard error."""
    clear = "\r\x1b[K" * sys.stderr.isatty()  # a progress bar may fill the line
    _write(sys.stderr, f"{clear}rbfpde: {level}: {' '.join(str(message).split())}")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that holds the block's distinct warnings once it has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield messages
    messages += dict.fromkeys(str(warning.message) for warning in caught)


@contextmanager
def silenced_log() -> Iterator[None]:
    """Keep the library's log off standard error, where Python sends it if nobody listens."""
    logger, handler = logging.getLogger("rbfpde"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def print_rows(rows: Sequence[tuple[str, str]]) -> None:
    """Print labels and values in two columns."""
    width = max(len(label) for label, _ in rows)
    _write(sys.stdout, "\n".join(f"{label:{width}}  {value}" for label, value in rows))


def strict_json(summary: dict[str, Any]) -> str:
    """JSON in which infinities are "inf" and "-inf", and NaN is null."""
    return json.dumps(_strict(summary), indent=2, allow_nan=False)


def print_json(summary: dict[str, Any]) -> None:
    _write(sys.stdout, strict_json(summary))


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _write(stream: TextIO, text: str) -> None:
    # A pipe on Windows has a code page that lacks most of Unicode.
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
