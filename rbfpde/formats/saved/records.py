"""Records, the plain data that a file holds, and their spelling as JSON and arrays."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from rbfpde._typing import Array


class DamageError(ValueError):
    """Data that break the format."""


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise DamageError(problem)


class Omitted(Enum):
    """What stands in a record for something that cannot be stored."""

    FUNCTION = "function"


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """One mathematical object.

    Attributes:
        content: Numbers, strings, None, arrays, other records, and tuples and dicts of those.
    """

    kind: str
    content: dict[str, Any]


def leaves(value: Any) -> Iterator[Any]:
    """All that nested tuples and dicts hold, without looking into records."""
    if isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def in_order(root: Record) -> list[Record]:
    """The root and all the records that it needs, each once and after those that it refers to."""
    ordered: list[Record] = []
    seen = {root}
    stack = [(root, leaves(root.content))]
    while stack:
        record, items = stack[-1]
        child = next((x for x in items if isinstance(x, Record) and x not in seen), None)
        if child is None:
            ordered.append(record)
            stack.pop()
        else:
            seen.add(child)
            stack.append((child, leaves(child.content)))
    return ordered


def to_json(root: Record) -> tuple[dict[str, Any], dict[str, Array]]:
    """The document's "records" and "root", and the arrays that they name."""
    numbers = {record: number for number, record in enumerate(in_order(root))}
    names: dict[int, str] = {}
    arrays: dict[str, Array] = {}

    def encoded(value: Any) -> Any:
        if isinstance(value, Record):
            return {"record": numbers[value]}
        if isinstance(value, np.ndarray):
            name = names.setdefault(id(value), f"array{len(names)}")
            arrays[name] = value
            return {"array": name}
        if isinstance(value, tuple):
            return [encoded(item) for item in value]
        if isinstance(value, dict):
            return {"map": {key: encoded(item) for key, item in value.items()}}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        return {"function": None} if value is Omitted.FUNCTION else value

    records = [{"kind": record.kind} | encoded(record.content)["map"] for record in numbers]
    return {"records": records, "root": encoded(root)}, arrays


# No kind nests its lists half as deeply. The limit keeps the recursion over them shallow.
_MAX_LIST_NESTING = 16


class Decoder:
    """Turns JSON values into the content of records.

    Attributes:
        records: The records so far, which are all that a value may refer to.
    """

    def __init__(
        self, read_array: Callable[[str], Array], more_tags: Mapping[str, Callable[[Any], Any]]
    ) -> None:
        self.records: list[Record] = []
        self._tags: dict[str, Callable[[Any], Any]] = {
            "array": read_array,
            "record": self._earlier,
            "float": {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}.__getitem__,
            "function": lambda _: Omitted.FUNCTION,
            **more_tags,
        }

    def _earlier(self, number: Any) -> Record:
        known = type(number) is int and 0 <= number < len(self.records)
        require(known, f"record {number!r:.20} is needed before it is defined")
        return self.records[number]

    def decoded(self, value: Any, nesting: int = 0) -> Any:
        require(nesting <= _MAX_LIST_NESTING, "its lists are nested too deeply")
        if isinstance(value, list):
            return tuple(self.decoded(item, nesting + 1) for item in value)
        if not isinstance(value, dict):
            return value
        require(len(value) == 1, f"a value has {len(value)} tags instead of one")
        ((tag, content),) = value.items()
        if tag == "map":
            return {key: self.decoded(item, nesting + 1) for key, item in content.items()}
        require(tag in self._tags, f"a value has the unknown tag {tag!r:.20}")
        return self._tags[tag](self.decoded(content, nesting + 1))


def from_json(document: dict[str, Any], read_array: Callable[[str], Array]) -> Any:
    """The root of a document that `to_json` made. Its records are not yet checked."""
    decoder = Decoder(read_array, {})
    for entry in document["records"]:
        content = {key: decoder.decoded(item) for key, item in entry.items() if key != "kind"}
        decoder.records.append(Record(entry["kind"], content))
    return decoder.decoded(document["root"])
