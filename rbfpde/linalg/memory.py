"""Refusing work that does not fit in memory, before it is allocated."""

import contextlib
import os
from functools import cache
from pathlib import Path

from rbfpde.errors import InputError

# Assumed where the operating system does not tell.
_DEFAULT_MEMORY = 8 * 2**30


@cache
def memory_limit() -> float:
    """The bytes that one dense system may take: half of the machine's or container's memory."""
    total = _DEFAULT_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
    return total / 2


def dense_bytes(rows: float, columns: float) -> float:
    """The memory that `ridge_solve` needs, its matrix included."""
    return 8.0 * columns * (rows + 2 * columns)


def require_memory(rows: float, columns: float, remedy: str) -> None:
    """Refuse a dense least-squares problem that is too big, before it is allocated."""
    require_bytes(dense_bytes(rows, columns), f"a dense system of {columns:.3g} unknowns", remedy)


def require_bytes(needed: float, work: str, remedy: str) -> None:
    """Refuse work that needs more memory than the limit."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{work} needs about {needed / 1e9:.3g} GB of memory, "
            f"and the limit here is {limit / 1e9:.3g} GB; {remedy}"
        )
