"""What a deck defines once: its mesh, materials, sections, ties, amplitudes and initial values."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from rbfpde._checks import listed
from rbfpde._text import read_bytes
from rbfpde._typing import Array
from rbfpde.decks import labels
from rbfpde.decks.labels import Labels, blamed
from rbfpde.decks.sections import PROPERTIES, Material, Orientation, Section, Table
from rbfpde.decks.sides import Sides
from rbfpde.decks.support import choice, require_supported
from rbfpde.decks.values import Amplitude
from rbfpde.errors import InputError
from rbfpde.formats.abaqus.deck import Card, Deck
from rbfpde.formats.abaqus.parameters import OF_MESH, OF_MODEL
from rbfpde.formats.abaqus.reader import MeshReader
from rbfpde.formats.abaqus.scope import Scope
from rbfpde.geometry.meshes.build import build
from rbfpde.geometry.meshes.shapes import SHAPES

#: The most steps of one deck.
MAX_STEPS = 1000

_PLANES = {
    "CPS": "stress",
    "DC2": "stress",
    "CPE": "strain",
    "CAX": "axisymmetric",
    "DCA": "axisymmetric",
}


def _amplitude(card: Card) -> Amplitude:
    rows = [row[: len(row) - (not row[-1])] for row in labels.rows_of(card, 8)]
    values = np.array([labels.number(word) for row in rows for word in row])
    if not len(values) or len(values) % 2 or (np.diff(values[::2]) < 0).any():
        raise InputError("it needs pairs of a time and a factor, with times that do not fall")
    return Amplitude(values[::2], values[1::2], choice(card, "TIME") == "TOTALTIME")


@dataclass(eq=False)
class Definitions:
    """The cards outside the steps.

    Attributes:
        others: Those that need the labels: ties, initial conditions and first supports.
        steps: The cards of each step, with *STEP first.
        damping: Rayleigh's factors, by the material that they follow.
    """

    labels: Labels = field(init=False)
    sides: Sides = field(init=False)
    materials: dict[str, Material] = field(default_factory=dict)
    amplitudes: dict[str, Amplitude] = field(default_factory=dict)
    damping: dict[Material | None, tuple[float, float]] = field(default_factory=dict)
    others: list[Card] = field(default_factory=list)
    steps: list[list[Card]] = field(default_factory=list)
    has_parts: bool = False
    _orientations: dict[tuple[Scope, str], Orientation] = field(default_factory=dict)
    _section_cards: list[tuple[Scope, Card]] = field(default_factory=list)
    _material: Material | None = None
    _in_step: bool = False

    @classmethod
    def read(cls, path: Path) -> "Definitions":
        deck, reader, self = Deck(path, read_bytes(path)), MeshReader(), cls()
        cards = list(deck.cards())
        require_supported(cards)
        for card in cards:
            with blamed(card):
                reader.read(card)
                self._take(card, reader.scope)
        raw, placed = reader.assembled(deck)
        if self._in_step:
            raise InputError(
                f"{self.steps[-1][0].locate(0)}: *STEP has no *END STEP: the file is truncated"
            )
        if not self.steps:
            raise InputError(
                "there is no *STEP: the file is truncated, or only a mesh for Domain.from_mesh"
            )
        mesh = build(raw, path.name)
        self.labels, self.sides, self.has_parts = (
            Labels(reader, raw, placed),
            Sides.of(mesh),
            bool(reader.parts),
        )
        solid = sum(len(n) for kind, n in raw.blocks if SHAPES[kind].dim == mesh.points.shape[1])
        if solid != sum(len(nodes) for _, nodes in mesh.cells):
            raise InputError("two elements have the same nodes, which is not supported")
        return self

    def _take(self, card: Card, scope: Scope) -> None:
        keyword = card.keyword
        if keyword in ("STEP", "ENDSTEP"):
            if self._in_step == (keyword == "STEP"):
                raise InputError("*STEP and *END STEP must alternate")
            if keyword == "STEP" and len(self.steps) == MAX_STEPS:
                raise InputError(f"the deck has more than the limit of {MAX_STEPS} steps")
            self._in_step = keyword == "STEP"
            self.steps += [[card]] * self._in_step
        elif keyword == "AMPLITUDE":
            self.amplitudes[card.option("NAME").upper()] = _amplitude(card)
        elif keyword in OF_MESH or keyword not in OF_MODEL:
            return
        elif self._in_step:
            self.steps[-1].append(card)
        elif keyword == "MATERIAL":
            self._material = self.materials[card.option("NAME").upper()] = Material(
                card.option("NAME")
            )
        elif keyword in PROPERTIES:
            if self._material is None:
                raise InputError("it must follow a *MATERIAL")
            self._material.tables[keyword] = Table.of(card)
        elif keyword == "DAMPING":
            alpha, beta = (labels.number(card.options.get(name, b"")) for name in ("ALPHA", "BETA"))
            self.damping[self._material] = alpha, beta
        elif keyword == "ORIENTATION":
            self._orientations[scope, card.option("NAME").upper()] = Orientation.of(card)
        elif keyword == "SOLIDSECTION":
            self._section_cards.append((scope, card))
        elif (
            keyword in ("TIE", "INITIALCONDITIONS", "BOUNDARY")
            and not self.steps
            and not scope.name
        ):
            self.others.append(card)
        else:
            raise InputError("it is not supported at this place in the deck")

    def _section(self, card: Card, scope: Scope, instance: Scope) -> Section:
        name, orientation = card.option("MATERIAL"), None
        if name.upper() not in self.materials:
            known = listed(own.name for own in self.materials.values()) or "none"
            raise InputError(f'there is no *MATERIAL named "{name}"; the deck has {known}')
        if "ORIENTATION" in card.options:
            key = card.option("ORIENTATION").upper()
            if (scope, key) in self._orientations:
                orientation = self._orientations[scope, key].placed(instance.matrix, instance.shift)
            elif (orientation := self._orientations.get((self.labels.model, key))) is None:
                raise InputError(f'there is no *ORIENTATION named "{card.option("ORIENTATION")}"')
        rows = labels.rows_of(card, 1) if self.plane in ("stress", "strain") else []
        if (thickness := labels.field(rows[0], 0, 1.0) if rows else 1.0) <= 0:
            raise InputError("the thickness must be positive")
        return Section(self.materials[name.upper()], orientation, thickness)

    @cached_property
    def sections(self) -> list[tuple[Section, Array]]:
        """Each with its cells. A later one replaces an earlier."""
        found: list[Section] = []
        owners = np.full(sum(len(nodes) for _, nodes in self.sides.mesh.cells), -1)
        known: dict[tuple[object, ...], int] = {}
        for scope, card in self._section_cards:
            for key, instance in self.labels.owners(scope):
                with blamed(card):
                    own = self._section(card, scope, instance)
                    cells = self.labels.members("ELSET", card.option("ELSET").encode(), key)
                owners[cells] = known.setdefault(
                    (own.material, own.orientation, own.thickness), len(found)
                )
                found.append(own)
        if (owners < 0).any():
            raise InputError(
                f"{(owners < 0).sum()} of the {len(owners)} elements have no *SOLID SECTION"
            )
        sections = [
            (found[k], np.flatnonzero(owners == k)) for k in np.flatnonzero(np.bincount(owners))
        ]
        if len({own.thickness for own, _ in sections}) > 1:
            raise InputError("sections of different thickness are not supported")
        return sections

    @cached_property
    def plane(self) -> str | None:
        """That of a 2-D model, from its elements."""
        mesh = self.sides.mesh
        if mesh.points.shape[1] == 3:
            return None
        elements = {block.element for block in mesh.listing.blocks if SHAPES[block.kind].dim == 2}
        planes = {_PLANES.get(element[:3]) for element in elements}
        if len(planes) > 1 or None in planes:
            raise InputError(
                f"a plane model of {listed(sorted(elements))} elements is not supported"
            )
        return planes.pop()
