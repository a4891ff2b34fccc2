"""One step of a deck."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from rbfpde.physics.conditions import Condition
from rbfpde.physics.law import Law


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a deck, as the arguments of `solve`, `modes` or `evolve`.

    Attributes:
        analysis: "steady", "modes" or "evolve".
        arguments: The further ones of that analysis, such as `count` or `times`.
        notes: How each support and load was read.
        follows: For "initial" and "temperature", the number of the earlier step, from 0, whose
            result gives them. `Model.solve` fills those in.

    Examples:
        >>> step = rp.read_deck("examples/link.inp").steps[0]
        >>> print(type(step.equation).__name__)
        Elasticity
    """

    analysis: str
    equation: Law
    conditions: list[Condition]
    arguments: dict[str, Any]
    notes: tuple[str, ...]
    follows: dict[str, int] = field(default_factory=dict)
