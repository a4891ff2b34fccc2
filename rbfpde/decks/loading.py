"""The supports and loads that are in force, as a deck's steps change them."""

from dataclasses import dataclass, field, replace

import numpy as np

from rbfpde._text import quoted
from rbfpde._typing import Array
from rbfpde.decks import labels
from rbfpde.decks.labels import Labels
from rbfpde.decks.sides import Sides
from rbfpde.decks.support import choice
from rbfpde.decks.values import Amplitude
from rbfpde.errors import InputError
from rbfpde.formats.abaqus.deck import Card

#: The column of the temperature, after those of the three displacements.
HEAT = 3

# The displacements that Abaqus's named supports hold.
_SUPPORTS = {
    **dict.fromkeys((b"ENCASTRE", b"PINNED"), (0, 1, 2)),
    **{b"XSYMM": (0,), b"YSYMM": (1,), b"ZSYMM": (2,)},
    **{b"XASYMM": (1, 2), b"YASYMM": (0, 2), b"ZASYMM": (0, 1)},
}

# The keywords whose earlier loads OP=NEW removes together.
_FAMILIES = {"DSLOAD": "DLOAD", "DSFLUX": "DFLUX", "SFILM": "FILM"}
KEYWORDS = ("BOUNDARY", "CLOAD", "CFLUX", "TEMPERATURE", "DLOAD", "DFLUX", "FILM", *_FAMILIES)


@dataclass(frozen=True, eq=False)
class Entries:
    """Values at some places, such as the dofs of nodes.

    Attributes:
        keys: The places, rising.
        amplitudes: The number of each one's amplitude, or 0 for none.
        fresh: Whether the present step has set it.
    """

    keys: Array = field(default_factory=lambda: np.zeros(0, int))
    values: Array = field(default_factory=lambda: np.zeros(0))
    amplitudes: Array = field(default_factory=lambda: np.zeros(0, int))
    fresh: Array = field(default_factory=lambda: np.zeros(0, bool))

    def __getitem__(self, rows: Array) -> "Entries":
        return Entries(self.keys[rows], self.values[rows], self.amplitudes[rows], self.fresh[rows])

    def updated(self, keys: Array, values: Array, amplitude: int, add: bool) -> "Entries":
        """New values replace those of earlier steps. They `add` to this step's, or replace them."""
        old = self[self.fresh | ~np.isin(self.keys, keys)]
        if add and (old.amplitudes[np.isin(old.keys, keys)] != amplitude).any():
            raise InputError("loads on one place with different amplitudes are not supported")
        every = np.append(old.keys, keys)
        distinct, last, places = np.unique(every[::-1], return_index=True, return_inverse=True)
        values, last = np.append(old.values, values), len(every) - 1 - last
        return Entries(
            distinct,
            np.bincount(places[::-1], values, len(distinct)) if add else values[last],
            np.append(old.amplitudes, np.full(len(keys), amplitude))[last],
            np.append(old.fresh, np.ones(len(keys), bool))[last],
        )

    def column(self, column: int) -> "Entries":
        """Of entries for dofs: those of one dof, with their nodes as keys."""
        own = self[self.keys % (HEAT + 1) == column]
        return replace(own, keys=own.keys // (HEAT + 1))


@dataclass(frozen=True, eq=False)
class BodyLoad:
    """size · (constant + x @ slopes) in some cells, per unit mass or else per unit volume."""

    cells: Array
    size: float
    constant: Array
    slopes: Array
    by_mass: bool
    amplitude: int
    fresh: bool = True


def _columns(first: float, last: float) -> list[int]:
    """Those of a range of dofs. A solid has no rotations, so they get none."""
    if first in (0, 11):
        return [HEAT]
    if first != int(first) or not 1 <= first <= last <= 6:
        raise InputError(f"the degrees of freedom {first:g} to {last:g} are not supported")
    return list(range(int(first) - 1, min(int(last), 3)))


def _body_load(label: str, row: list[bytes], cells: Array, amplitude: int, dim: int) -> BodyLoad:
    size, (first, second) = (
        labels.field(row, 2),
        np.reshape([labels.field(row, k) for k in range(3, 9)], (2, 3)),
    )
    constant, slopes = np.zeros(3), np.zeros((3, 3))
    direction = first if label == "GRAV" else second
    if label in ("GRAV", "CENTRIF") and not direction.any():
        raise InputError(f"{label} needs a direction")
    if label == "GRAV":
        constant = direction / np.linalg.norm(direction)
    elif label == "CENTRIF":
        slopes = np.eye(3) - np.outer(direction, direction) / (direction @ direction)
        constant = -first @ slopes
    else:  # in an axisymmetric model, z is the second axis
        constant[{"BX": 0, "BR": 0, "BF": 0, "BY": 1, "BZ": dim - 1}[label]] = 1
    return BodyLoad(cells, size, constant, slopes, label in ("GRAV", "CENTRIF"), amplitude)


class Loading:
    """The state between cards.

    Attributes:
        entries: By keyword: for dofs, nodes or sides. "FILM" has the sink temperatures, and
            "COEFFICIENT" their film coefficients.
        bodies: The loads in cells, by their keyword, their type and their set's name.
        amplitudes: All that are in use. The first stands for none.
    """

    def __init__(self, names: Labels, sides: Sides, amplitudes: dict[str, Amplitude]) -> None:
        self._labels, self._sides, self._known = names, sides, amplitudes
        self.entries = {keyword: Entries() for keyword in (*KEYWORDS, "COEFFICIENT")}
        self.bodies: dict[tuple[str, str, bytes], list[BodyLoad]] = {}
        self.amplitudes: list[Amplitude | None] = [None]
        self._seen: set[str] = set()
        self._numbers: dict[tuple[str, float], int] = {}

    def _amplitude(self, card: Card) -> int:
        if "AMPLITUDE" not in card.options:
            return 0
        key = card.option("AMPLITUDE").upper(), labels.number(card.options.get("TIMEDELAY", b""))
        if key[0] not in self._known:
            raise InputError(f'there is no *AMPLITUDE named "{card.option("AMPLITUDE")}"')
        if key not in self._numbers:
            self._numbers[key] = len(self.amplitudes)
            self.amplitudes.append(self._known[key[0]].delayed(key[1]))
        return self._numbers[key]

    def _set(self, name: str, keys: Array, values: Array, amplitude: int, add: bool) -> None:
        self.entries[name] = self.entries[name].updated(keys, values, amplitude, add)

    def read(self, card: Card) -> None:
        family, amplitude = _FAMILIES.get(card.keyword, card.keyword), self._amplitude(card)
        if choice(card, "OP") == "NEW" and family not in self._seen:
            self.entries[family] = Entries()
            self.bodies = {key: own for key, own in self.bodies.items() if key[0] != family}
        self._seen.add(family)
        if family in ("DLOAD", "DFLUX", "FILM"):
            self._distributed(card, family, amplitude)
        elif family == "TEMPERATURE":
            rows = labels.rows_of(card, 2)
            nodes, lines = self._labels.of_rows("NSET", rows)
            self._set(
                family, nodes, np.array([labels.field(r, 1) for r in rows])[lines], amplitude, False
            )
        else:
            self._set(family, *self.at_dofs(card), amplitude, add=family != "BOUNDARY")

    def at_dofs(self, card: Card) -> tuple[Array, Array]:
        """The keys and values of a card whose lines have nodes, dofs and a value."""
        held = card.keyword == "BOUNDARY"
        rows = labels.rows_of(card, 3 + held)
        chosen, values = np.zeros((len(rows), HEAT + 1), bool), np.zeros(len(rows))
        for k, row in enumerate(rows):
            if held and b"".join(row[1:2]).upper() in _SUPPORTS:
                chosen[
                    k,
                    _SUPPORTS[row[1].upper()],
                ] = True
                continue
            if not any(row[1:]):
                raise InputError(f"{quoted(b', '.join(row))} has no degree of freedom")
            first, values[k] = labels.field(row, 1), labels.field(row, 2 + held)
            last = labels.field(row, 2) or first if held else first
            chosen[k, [HEAT] if card.keyword == "CFLUX" else _columns(first, last)] = True
            if values[k] and 3 < last <= 6:
                raise InputError("a solid's nodes take no rotations and no moments")
        nodes, lines = self._labels.of_rows("NSET", rows)
        if not held and (loose := ~self._sides.used[nodes] & (values[lines] != 0)).any():
            label = self._sides.mesh.listing.node_numbers[nodes[loose.argmax()]]
            raise InputError(f"node {label} belongs to no element")
        places, columns = np.nonzero(chosen[lines] & self._sides.used[nodes, None])
        return nodes[places] * (HEAT + 1) + columns, values[lines[places]]

    def _distributed(self, card: Card, family: str, amplitude: int) -> None:
        rows = labels.rows_of(card, 9 if family == "DLOAD" else 4)
        kinds = [b"".join(row[1:2]).decode().upper() for row in rows]
        if "" in kinds:
            raise InputError(f"{quoted(b', '.join(rows[kinds.index('')]))} has no load type")
        on_faces = [k for k, kind in enumerate(kinds) if kind[1:].isdigit()]
        cells, lines = self._labels.of_rows("ELSET", [rows[k] for k in on_faces])
        parts = [
            (
                cells,
                np.array([int(kinds[k][1:]) - 1 for k in on_faces], int)[lines],
                np.array(on_faces, int)[lines],
            )
        ]
        for k, (row, kind) in enumerate(zip(rows, kinds, strict=True)):
            if len(kind) == 1:
                cells, faces = self._labels.faces(row[0])
                parts.append((cells, faces, np.full(len(cells), k)))
            elif not kind[1:].isdigit():
                self._in_cells(family, kind, row, amplitude)
        cells, faces, lines = map(np.concatenate, zip(*parts, strict=True))
        sides, owners = self._sides.of_cells(cells, faces)
        values = np.array([(labels.field(row, 2), labels.field(row, 3)) for row in rows]).reshape(
            -1, 2
        )[lines[owners]]
        self._set(family, sides, values[:, 0], amplitude, add=family != "FILM")
        if family == "FILM":
            self._set("COEFFICIENT", sides, values[:, 1], 0, add=False)

    def _in_cells(self, family: str, kind: str, row: list[bytes], amplitude: int) -> None:
        cells = (
            self._labels.members("ELSET", row[0])
            if row[0]
            else np.arange(sum(len(n) for _, n in self._sides.mesh.cells))
        )
        load = _body_load(kind, row, cells, amplitude, self._sides.mesh.points.shape[1])
        key = family, kind, row[0].upper()
        earlier = [own for own in self.bodies.get(key, []) if not own.fresh]
        if kind == "GRAV" and any(not np.allclose(own.constant, load.constant) for own in earlier):
            raise InputError(
                "Abaqus replaces gravity in another direction, and CalculiX adds to it; use OP=NEW"
            )
        self.bodies[key] = [*(own for own in self.bodies.get(key, []) if own.fresh), load]

    def factors(self, time: float, start: float) -> Array:
        """That of each amplitude, at a time of the step that begins at the total time `start`."""
        return np.array([own(time + start * own.total) if own else 1.0 for own in self.amplitudes])

    def end_step(self, period: float) -> None:
        """What follows the step's own time keeps the value that it has reached."""
        kept = np.array([own is not None and own.total for own in self.amplitudes])
        factors = np.where(kept, 1.0, self.factors(period, 0.0))
        for name, own in self.entries.items():
            amplitudes = own.amplitudes * kept[own.amplitudes]
            self.entries[name] = Entries(
                own.keys, own.values * factors[own.amplitudes], amplitudes, own.fresh & False
            )
        for key, loads in self.bodies.items():
            self.bodies[key] = [
                replace(
                    own,
                    size=own.size * factors[own.amplitude],
                    amplitude=own.amplitude * int(kept[own.amplitude]),
                    fresh=False,
                )
                for own in loads
            ]
        self._seen.clear()
