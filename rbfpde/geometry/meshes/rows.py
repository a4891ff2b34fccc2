"""Comparing rows of node indices, fast enough for millions of faces."""

from collections.abc import Sequence

import numpy as np

from rbfpde._typing import Array


def joined(pieces: Sequence[Array]) -> Array:
    """Index arrays end to end; there may be none."""
    return np.concatenate([np.empty(0, np.int64), *pieces])


def as_sets(rows: Array) -> Array:
    """Each row sorted, with -1 in place of a repeat, so that equal sets give equal rows."""
    rows = np.sort(rows, axis=1)
    repeats = rows[:, 1:] == rows[:, :-1]
    if repeats.any():
        rows[:, 1:][repeats] = -1
        rows.sort(axis=1)
    return rows


def keys(rows: Array) -> Array:
    """An integer for each row, equal only where the rows are. Entries are at least -1."""
    base = int(rows.max(initial=0)) + 2
    packed = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if (int(packed.max(initial=0)) + 1) * base >= 2**63:
            packed = np.unique(packed, return_inverse=True)[1]
        packed = packed * base + (column + 1)
    return packed


def find(rows: Array, table: Array) -> Array:
    """For each row, the index of a row of `table` with the same set of nodes, or -1."""
    packed = keys(as_sets(np.concatenate([table, rows])))
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    found = first[inverse[len(table) :]]
    return np.where(found < len(table), found, -1)
