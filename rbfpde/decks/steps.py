"""From a deck's definitions and the cards of each step to a law, conditions and an analysis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.decks import labels, loading
from rbfpde.decks.definitions import Definitions
from rbfpde.decks.labels import blamed
from rbfpde.decks.laws import Body, Laws
from rbfpde.decks.loading import HEAT, Entries, Loading
from rbfpde.decks.meaning import Reading
from rbfpde.decks.step import Step
from rbfpde.decks.support import choice
from rbfpde.errors import InputError
from rbfpde.formats.abaqus.deck import Card
from rbfpde.physics.conditions import Tie

_PROCEDURES = ("STATIC", "FREQUENCY", "HEATTRANSFER", "DYNAMIC")

# A step in time gives results at so many even times.
_OUTPUTS = 20


@dataclass(frozen=True)
class _Procedure:
    analysis: str
    heat: bool
    period: float
    count: int

    @classmethod
    def of(cls, card: Card) -> "_Procedure":
        row, heat = [*labels.rows_of(card, 8), []][0], card.keyword == "HEATTRANSFER"
        if card.keyword == "FREQUENCY" or "FREQUENCY" in card.options:
            if (count := labels.field(row, 0)) < 1 or count != int(count):
                raise InputError("it needs the number of eigenvalues")
            return cls("modes", heat, 0.0, int(count))
        steady = card.keyword == "STATIC" or "STEADYSTATE" in card.options
        period = labels.field(row, 1) or 1.0
        if period < 0:
            raise InputError("its time period must be positive")
        return cls("steady" if steady else "evolve", heat, period, 0)


class Steps:
    """It reads a deck's steps in turn."""

    def __init__(self, deck: Definitions) -> None:
        self._deck, self._laws = deck, Laws(deck)
        self._loading = Loading(deck.labels, deck.sides, deck.amplitudes)
        self._dim, self._time = deck.sides.mesh.points.shape[1], 0.0
        self._initial = {kind: Entries() for kind in ("TEMPERATURE", "VELOCITY", "DISPLACEMENT")}
        self._ties: list[Tie] = []
        self._done: list[_Procedure] = []
        for card in deck.others:
            with blamed(card):
                self._define(card)
        self._loading.end_step(0.0)

    def _reading(self, components: int, amplitudes: list[Any]) -> Reading:
        deck = self._deck
        thickness = deck.sections[0][0].thickness
        return Reading(deck.sides, components, thickness, deck.plane == "axisymmetric", amplitudes)

    def _tied(self, word: bytes) -> str:
        names, sides = self._deck.labels, self._deck.sides
        if names.is_surface(word):
            own = sides.of_cells(*names.faces(word))[0]
        else:
            own = self._reading(1, []).nodes_as_sides(names.members("NSET", word))
        if not len(own):
            raise InputError(f'"{word.decode()}" covers no face')
        return sides.boundary(own)

    def _define(self, card: Card) -> None:
        if card.keyword == "BOUNDARY":
            self._loading.read(card)
        elif card.keyword == "TIE":
            for row in labels.rows_of(card, 2):
                if len(row) < 2:
                    raise InputError("it needs two surfaces on each line")
                self._ties.append(Tie(self._tied(row[0]), self._tied(row[1])))
        else:
            if (kind := choice(card, "TYPE")) == "TEMPERATURE":
                rows = labels.rows_of(card, 2)
                keys, lines = self._deck.labels.of_rows("NSET", rows)
                values = np.array([labels.field(row, 1) for row in rows])[lines]
            else:
                keys, values = self._loading.at_dofs(card)
            self._initial[kind] = self._initial[kind].updated(keys, values, 0, add=False)

    def _procedure(self, cards: list[Card]) -> _Procedure:
        """Read a step's cards."""
        procedures = []
        for card in cards[1:]:
            with blamed(card):
                if card.keyword in _PROCEDURES:
                    procedures.append(_Procedure.of(card))
                elif card.keyword in loading.KEYWORDS:
                    self._loading.read(card)
                else:
                    raise InputError("it is not supported within a step")
        with blamed(cards[0]):
            if len(procedures) != 1:
                raise InputError("it needs one of *STATIC, *FREQUENCY, *HEAT TRANSFER and *DYNAMIC")
            if "PERTURBATION" in cards[0].options and any(
                p.analysis != "modes" for p in self._done
            ):
                raise InputError("a PERTURBATION about an earlier step's state is not supported")
            if procedures[0].analysis == "evolve" and choice(cards[0], "AMPLITUDE") == "RAMP":
                raise InputError("AMPLITUDE=RAMP is not supported in time; use an *AMPLITUDE")
        return procedures[0]

    def _in_force(self, procedure: _Procedure) -> tuple[dict[str, Entries], list[Any], Array]:
        """The entries, the amplitudes in the step's own time, and the factors that stand for them
        where only the step's end counts."""
        state = self._loading
        if procedure.analysis == "evolve":
            amplitudes = [own and own.delayed(-self._time * own.total) for own in state.amplitudes]
            return state.entries, amplitudes, np.ones(len(amplitudes))
        factors = state.factors(procedure.period, self._time)
        entries = {
            name: replace(
                own, values=own.values * factors[own.amplitudes], amplitudes=0 * own.amplitudes
            )
            for name, own in state.entries.items()
        }
        return entries, [None] * len(factors), factors

    def _columns(self, entries: Entries, what: str) -> list[Entries]:
        if self._dim == 2 and entries.column(2).values.any():
            raise InputError(f"a plane model takes no {what} along z")
        return [entries.column(k) for k in range(self._dim)]

    def _conditions(
        self, reading: Reading, entries: dict[str, Entries], procedure: _Procedure
    ) -> None:
        held, loaded = entries["BOUNDARY"], procedure.analysis != "modes"
        if procedure.heat:
            reading.supports([held.column(HEAT)])
            reading.films(entries["FILM"], entries["COEFFICIENT"])
            if loaded:
                reading.nodal_loads([entries["CFLUX"].column(HEAT)], "CFLUX")
                reading.side_loads(entries["DFLUX"], "DFLUX")
            return
        sudden = (
            held.fresh
            & (held.values != 0)
            & (held.amplitudes == 0)
            & (held.keys % (HEAT + 1) != HEAT)
        )
        if procedure.analysis == "evolve" and sudden.any():
            raise InputError(
                "Abaqus ramps a displacement in a dynamic step, and CalculiX does not; "
                "give it an AMPLITUDE"
            )
        columns = self._columns(held, "displacement")
        if reading.rings:  # the axis holds itself radially
            radii = self._deck.sides.mesh.points[:, 0]
            columns[0] = columns[0][
                (radii[columns[0].keys] > 0)
                | (columns[0].values != 0)
                | self._beside_held(columns[0], radii)
            ]
        reading.supports(columns)
        if loaded:
            reading.nodal_loads(self._columns(entries["CLOAD"], "force"), "CLOAD")
            reading.side_loads(entries["DLOAD"], "DLOAD")

    def _beside_held(self, radial: Entries, radii: Array) -> Array:
        """Which entries belong to a held side that is off the axis."""
        faces = self._deck.sides.faces
        own = faces[self._reading(1, []).nodes_as_sides(radial.keys)]
        return np.isin(radial.keys, own.nodes[radii[own.nodes].any(axis=1)])

    def _start(self, reading: Reading, kind: str) -> Any:
        """The deck's initial values of one kind."""
        entries, used = self._initial[kind], self._deck.sides.used
        if kind == "TEMPERATURE":
            entries = entries[used[entries.keys]]
            return reading.value(entries, used) if len(entries.keys) else 0.0
        values = np.zeros((len(used), self._dim))
        for k, own in enumerate(self._columns(entries, kind.lower())):
            values[own.keys, k] = own.values
        return reading.everywhere(values)

    def _temperatures(self, reading: Reading, given: Entries) -> tuple[Any, Any] | None:
        """That in the step and the initial one. A node with none of its own keeps the initial."""
        initial, used = self._initial["TEMPERATURE"], self._deck.sides.used
        if not (len(given.keys) or len(initial.keys)):
            return None
        kept = initial[~np.isin(initial.keys, given.keys)]
        both = Entries(
            *(
                np.append(a, b)
                for a, b in zip(vars(kept).values(), vars(given).values(), strict=True)
            )
        )
        return reading.value(both[used[both.keys]], used), self._start(reading, "TEMPERATURE")

    def _last(self, heat: bool) -> int | None:
        """The number of the last step of that physics that leaves a state."""
        found = [
            k for k, own in enumerate(self._done) if own.heat == heat and own.analysis != "modes"
        ]
        return found[-1] if found else None

    def _arguments(
        self, procedure: _Procedure, reading: Reading
    ) -> tuple[dict[str, Any], dict[str, int]]:
        if procedure.analysis != "evolve":
            return {"count": procedure.count} if procedure.count else {}, {}
        arguments: dict[str, Any] = {"times": np.linspace(0, procedure.period, _OUTPUTS + 1)[1:]}
        if not procedure.heat and (damping := self._laws.damping()):
            arguments["damping"] = damping
        if (last := self._last(procedure.heat)) is not None:
            return arguments, {"initial": last}
        if procedure.heat:
            return arguments | {"initial": self._start(reading, "TEMPERATURE")}, {}
        starts = {"initial": "DISPLACEMENT", "velocity": "VELOCITY"}
        return arguments | {name: self._start(reading, kind) for name, kind in starts.items()}, {}

    def _step(self, procedure: _Procedure) -> Callable[[Any], Step]:
        entries, amplitudes, factors = self._in_force(procedure)
        reading = self._reading(1 if procedure.heat else self._dim, amplitudes)
        self._conditions(reading, entries, procedure)
        family = "DFLUX" if procedure.heat else "DLOAD"
        bodies = [
            Body(own, own.size * factors[own.amplitude], amplitudes[own.amplitude])
            for key, loads in self._loading.bodies.items()
            for own in loads
            if key[0] == family and procedure.analysis != "modes"
        ]
        arguments, follows = self._arguments(procedure, reading)
        notes = [*reading.notes, *(f'*TIE joins "{t.first}" and "{t.second}"' for t in self._ties)]
        if reading.thickness != 1:
            notes.append(
                f"nodal loads are divided by the thickness, {reading.thickness:g}, and "
                "reactions are per unit thickness"
            )
        inertia = procedure.analysis != "steady"
        if procedure.heat:
            law = self._laws.heat(bodies, inertia)
        else:
            temperatures, warmed = (
                self._temperatures(reading, entries["TEMPERATURE"]),
                self._last(heat=True),
            )
            if (
                warmed is not None
                and len(entries["TEMPERATURE"].keys) < self._deck.sides.used.sum()
            ):
                if len(entries["TEMPERATURE"].keys):
                    raise InputError(
                        "after a heat transfer, *TEMPERATURE must cover all nodes or none"
                    )
                follows["temperature"], temperatures = (
                    warmed,
                    (None, self._start(reading, "TEMPERATURE")),
                )
                notes.append(f"the temperature is that at the end of step {warmed + 1}")
            law = self._laws.solid(bodies, inertia, temperatures)
        conditions = [*reading.conditions, *self._ties]
        return lambda geometry: Step(
            procedure.analysis, law(geometry), conditions, arguments, tuple(notes), follows
        )

    def __iter__(self) -> Iterator[Callable[[Any], Step]]:
        """For each, what makes it on the geometry, once that has all the names."""
        for cards in self._deck.steps:
            procedure = self._procedure(cards)
            with blamed(cards[0]):
                step = self._step(procedure)
            yield step
            resets = any("TIMERESET" in card.options for card in cards)
            self._loading.end_step(procedure.period)
            self._time += procedure.period * (not resets)
            self._done.append(procedure)
