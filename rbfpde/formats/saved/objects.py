"""From objects to records and back, as their kinds direct."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from rbfpde.errors import InputError
from rbfpde.formats.saved.kinds import KINDS
from rbfpde.formats.saved.records import DamageError, Omitted, Record, in_order, leaves, require
from rbfpde.formats.saved.schema import Checked, Kind, Link, read_key

# The longest chain of references. An operator takes up to 100 links, and each solution that is
# the load of the next one takes two.
_MAX_DEPTH = 400
# Shared operators are written out when they are applied, so 100 records could stand for 2^100.
_MAX_EXPANDED = 10_000
# An array is checked, and perhaps copied, each time that it is used. Real fields use theirs a few
# times; the allowance covers small arrays that are used by many records.
_MAX_ARRAY_REUSE = 32
_ARRAY_ALLOWANCE_BYTES = 2**26


class Describer:
    """Turns objects into records. An object that is used twice gives one record.

    Attributes:
        omitted: The keys that held a Python function.
    """

    def __init__(self) -> None:
        self.omitted: set[str] = set()
        self._kinds = {cls: kind for kind in KINDS.values() for cls in kind.classes}
        # Each entry holds its object, so that no other object can get the same id.
        self._known: dict[int, tuple[Any, Record]] = {}

    def record(self, item: Any) -> Record:
        if type(item) not in self._kinds:
            raise InputError(f"a {type(item).__name__} cannot be saved")
        if id(item) not in self._known:
            kind = self._kinds[type(item)]
            content = {}
            for key in kind.keys:
                source = kind.sources.get(key, key)
                value = (attrgetter(source) if isinstance(source, str) else source)(item)
                content[key] = self._plain(value, key)
            self._known[id(item)] = item, Record(kind.name, content)
        return self._known[id(item)][1]

    def _plain(self, value: Any, key: str) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, int | float | str | np.ndarray):
            return value
        if isinstance(value, tuple | list):
            return tuple(self._plain(item, key) for item in value)
        if isinstance(value, Mapping):
            return {name: self._plain(item, name) for name, item in value.items()}
        if callable(value) and type(value) not in self._kinds:
            self.omitted.add(key)
            return Omitted.FUNCTION
        return self.record(value)


def _kind_of(record: Record) -> Kind:
    known = isinstance(record.kind, str) and record.kind in KINDS
    require(known, f"it has a record of the unknown kind {record.kind!r:.30}; try a newer rbfpde")
    return KINDS[record.kind]


def _require_bounded_work(records: list[Record]) -> None:
    """Refuse records whose references stand for far more than the file holds."""
    depth: dict[Record, int] = {}
    expanded: dict[Record, int] = {}
    array_bytes: dict[int, int] = {}
    used_bytes = 0
    for record in records:
        role = _kind_of(record).role
        items = list(leaves(record.content))
        children = [item for item in items if isinstance(item, Record)]
        depth[record] = 1 + max((depth[child] for child in children), default=0)
        require(depth[record] <= _MAX_DEPTH, f"its records nest more than {_MAX_DEPTH} deep")
        expanded[record] = 1 + sum(expanded[c] for c in children if _kind_of(c).role == role)
        require(expanded[record] <= _MAX_EXPANDED, f"one {role} has over {_MAX_EXPANDED} parts")
        for item in items:
            if isinstance(item, np.ndarray):
                array_bytes[id(item)] = item.nbytes
                used_bytes += item.nbytes
    allowed = _MAX_ARRAY_REUSE * sum(array_bytes.values()) + _ARRAY_ALLOWANCE_BYTES
    require(used_bytes <= allowed, "its records use the same arrays too many times")


def _checked(record: Record, earlier: dict[Record, Checked]) -> Checked:
    kind = _kind_of(record)
    checked = Checked(kind, earlier)
    content = {**kind.defaults, **record.content}
    for key in sorted(kind.keys.keys() ^ content.keys()):
        raise DamageError(f'"{key:.30}" is {"missing" if key in kind.keys else "unknown"}')
    for key, spec in kind.keys.items():
        checked.content[key] = read_key(key, spec, content[key], checked)
    checked.result = kind.restore(checked)
    return checked


def restore(root: Any) -> Any:
    """The field that a record stands for, if it and all its parts meet their schemas."""
    require(isinstance(root, Record), "its root is not a record")
    records = in_order(root)
    _require_bounded_work(records)
    earlier: dict[Record, Checked] = {}
    for record in records:
        try:
            # Checks on damaged numbers may overflow, and then fail as they should.
            with np.errstate(all="ignore"):
                earlier[record] = _checked(record, earlier)
        except (DamageError, InputError) as error:
            raise DamageError(f"{record.kind}: {error}") from None
    return read_key("root", Link("field tensor_bspline series"), root, earlier[root])
