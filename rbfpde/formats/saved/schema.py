"""The vocabulary in which each kind of record states what its keys may hold."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbfpde.formats.saved.records import DamageError, Record, require

LARGEST_FLOAT = sys.float_info.max


class Checked:
    """A record that is being read. Its checked values are its attributes.

    Attributes:
        sizes: The value of each symbol in its shapes. "d" is the dimension of space.
        capacity: The "components" and the "smoothness" that its trial functions can supply.
        earlier: The records that have been read.
        result: The object that it stands for, once that is made.
    """

    def __init__(self, kind: "Kind", earlier: Mapping[Record, "Checked"]) -> None:
        self.kind = kind
        self.earlier = earlier
        self.content: dict[str, Any] = {}
        self.sizes: dict[str, int] = {"d": kind.dim} if kind.dim else {}
        self.capacity: dict[str, int] = {}
        self.result: Any = None

    def __getattr__(self, key: str) -> Any:
        return self.content[key]

    def bind(self, axis: str, size: int) -> None:
        """Check a size against "3", "n", "d+1", "k?" or "_". A new symbol takes its value.

        Only an axis with a question mark may be empty. "_" matches any size.
        """
        symbol, _, extra = axis.removesuffix("?").partition("+")
        require(size or axis.endswith("?"), "is empty")
        if symbol == "_":
            return
        offset = int(extra or 0)
        base = int(symbol) if symbol.isdigit() else self.sizes.setdefault(symbol, size - offset)
        require(size == base + offset, f"has {symbol} = {size - offset} where {base} is needed")
        require(symbol != "d" or base in (2, 3), f"has {base} dimensions")


class Spec(ABC):
    """What one value may be."""

    @abstractmethod
    def read(self, value: Any, record: Checked) -> Any:
        """The value as objects are built from it, or a `DamageError`."""


@dataclass(frozen=True)
class Kind:
    """A kind of record.

    Attributes:
        name: Its name in a file.
        role: What it can serve as: a `Link` accepts kinds by name or by role.
        classes: The exact types of the objects that are stored as this kind.
        keys: The spec of each key, in the order of checking.
        restore: Makes the object from a checked record, and checks what spans several keys.
        sources: Where an object has each key's value: a dotted attribute path, or a function of
            the object. The default is the attribute with the key's name.
        dim: The dimension of space, if the kind fixes it.
        defaults: The values of keys that a file may lack.
    """

    name: str
    role: str
    classes: Collection[type]
    keys: Mapping[str, Spec]
    restore: Callable[[Checked], Any]
    sources: Mapping[str, str | Callable[[Any], Any]] = field(default_factory=dict)
    dim: int | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)


def _shown(value: Any) -> str:
    if isinstance(value, Record):
        return f"a {value.kind!s:.30} record"
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} with shape {value.shape}"
    if isinstance(value, tuple | dict):
        return f"a collection of {len(value)}"
    return f"{value!r:.30}"


def _expect(condition: Any, wanted: str, value: Any) -> None:
    if not condition:
        raise DamageError(f"must be {wanted}, but is {_shown(value)}")


@dataclass(frozen=True)
class Integer(Spec):
    """A whole number within inclusive bounds. It may give a symbol its value."""

    least: int
    most: int
    symbol: str = "_?"

    def read(self, value: Any, record: Checked) -> int:
        valid = type(value) is int and self.least <= value <= self.most
        _expect(valid, f"a whole number from {self.least} to {self.most!s:.20}", value)
        record.bind(self.symbol, value)
        return value


@dataclass(frozen=True)
class Real(Spec):
    """A number within inclusive bounds. By default it need only be finite."""

    least: float = -LARGEST_FLOAT
    most: float = LARGEST_FLOAT
    nan: bool = False

    def read(self, value: Any, record: Checked) -> float:
        _expect(type(value) in (int, float), "a number", value)
        valid = self.least <= value <= self.most or (self.nan and value != value)
        _expect(valid, f"from {self.least:g} to {self.most:g}", value)
        return float(value)


@dataclass(frozen=True)
class Text(Spec):
    """A string: one of the choices, if there are any."""

    choices: Collection[str] = ()

    def read(self, value: Any, record: Checked) -> str:
        _expect(isinstance(value, str), "a string", value)
        _expect(not self.choices or value in self.choices, " or ".join(self.choices), value)
        return value


class Flag(Spec):
    def read(self, value: Any, record: Checked) -> bool:
        _expect(isinstance(value, bool), "true or false", value)
        return value


@dataclass(frozen=True)
class Nullable(Spec):
    spec: Spec

    def read(self, value: Any, record: Checked) -> Any:
        return None if value is None else self.spec.read(value, record)


@dataclass(frozen=True)
class ListOf(Spec):
    """A list of like items, with a length as `Checked.bind` takes it."""

    item: Spec
    length: str = "_"

    def read(self, value: Any, record: Checked) -> tuple[Any, ...]:
        _expect(isinstance(value, tuple), "a list", value)
        record.bind(self.length, len(value))
        return tuple(self.item.read(item, record) for item in value)


class Row(Spec):
    """A list with a spec for each place."""

    def __init__(self, *items: Spec) -> None:
        self._items = items

    def read(self, value: Any, record: Checked) -> tuple[Any, ...]:
        count = len(self._items)
        _expect(isinstance(value, tuple) and len(value) == count, f"a list of {count}", value)
        return tuple(spec.read(item, record) for spec, item in zip(self._items, value, strict=True))


@dataclass(frozen=True)
class MapOf(Spec):
    """Items by name. Some names may have specs of their own."""

    item: Spec
    special: Mapping[str, Spec] = field(default_factory=dict)

    def read(self, value: Any, record: Checked) -> dict[str, Any]:
        valid = isinstance(value, dict) and all(isinstance(name, str) for name in value)
        _expect(valid, "a map of names", value)
        return {
            name: read_key(name, self.special.get(name, self.item), item, record)
            for name, item in value.items()
        }


def _array(value: Any, dtype_kinds: str, wanted: str, shape: str, record: Checked) -> Any:
    """An array with a shape such as "n d+1 3"."""
    axes = shape.split()
    valid = isinstance(value, np.ndarray) and value.dtype.kind in dtype_kinds
    _expect(valid and value.ndim == len(axes), f"{wanted} of shape ({', '.join(axes)})", value)
    for axis, size in zip(axes, value.shape, strict=True):
        record.bind(axis, size)
    return value


@dataclass(frozen=True)
class Floats(Spec):
    """An array of float64 whose entries meet one spec."""

    shape: str
    entries: Real = field(default_factory=Real)

    def read(self, value: Any, record: Checked) -> Any:
        array = _array(value, "f", "floats", self.shape, record).astype(float, copy=False)
        if array.size:
            self.entries.read(float(array.min()), record)
            self.entries.read(float(array.max()), record)
        return array


@dataclass(frozen=True)
class Integers(Spec):
    """An array of integers from `least` up to below a number, or a symbol that has its value."""

    shape: str
    below: str | int
    least: int = 0
    dtype: type = np.int64

    def read(self, value: Any, record: Checked) -> Any:
        array = _array(value, "iu", "integers", self.shape, record)
        below = record.sizes[self.below] if isinstance(self.below, str) else self.below
        if array.size:
            entries = Integer(self.least, min(below - 1, np.iinfo(self.dtype).max))
            entries.read(int(array.min()), record)
            entries.read(int(array.max()), record)
        return array.astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Mask(Spec):
    """An array of booleans."""

    shape: str

    def read(self, value: Any, record: Checked) -> Any:
        # A file can hold any byte there, while compiled code expects 0 or 1.
        return _array(value, "b", "booleans", self.shape, record).view(np.uint8) != 0


@dataclass(frozen=True)
class Link(Spec):
    """Another record.

    Attributes:
        accepted: The names or roles of the kinds that it may have, separated by spaces.
        shared: The symbols that must have the same value in both records.
        limiting: Whether its capacity limits that of the record that refers to it.
    """

    accepted: str
    shared: str = "d"
    limiting: bool = False

    def read(self, value: Any, record: Checked) -> Any:
        accepted = self.accepted.split()
        other = record.earlier[value] if isinstance(value, Record) else None
        valid = other is not None and {other.kind.name, other.kind.role} & set(accepted)
        _expect(valid, f"a record of {' or '.join(accepted)}", value)
        assert other is not None
        for symbol in self.shared.split():
            if symbol in other.sizes:
                record.bind(f"{symbol}?", other.sizes[symbol])
        if self.limiting:
            for name, most in other.capacity.items():
                record.capacity[name] = min(most, record.capacity.get(name, most))
        return other.result


def read_key(key: str, spec: Spec, value: Any, record: Checked) -> Any:
    """`spec.read`, with the key in its message."""
    try:
        return spec.read(value, record)
    except DamageError as error:
        raise DamageError(f'"{key:.30}" {error}') from None
