"""What each trial basis is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rbfpde._typing import Array
from rbfpde.analyses.solution import Solution
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.geometry import Geometry
from rbfpde.physics.conditions import Condition
from rbfpde.physics.equations import BaseEquation
from rbfpde.physics.measured import Measured
from rbfpde.physics.terms import Model


@dataclass(frozen=True, eq=False)
class Task:
    """A checked problem.

    Attributes:
        conditions: All of them. They are also split by where they act.
        marks: The vertices and edges of the named points and lines that have conditions.
        zones: The material of each simplex of the mesh, or one zero.
    """

    equation: BaseEquation
    domain: Domain
    model: Model
    conditions: tuple[Any, ...]
    on_boundary: Sequence[Condition]
    on_marks: Sequence[tuple[str, Condition]]
    measured: Sequence[Measured]
    marks: dict[str, tuple[Array, Array]]
    zones: Array

    @property
    def geometry(self) -> Geometry:
        return self.model.geometry

    @property
    def geometry_error(self) -> float:
        return self.geometry.boundary.uncertainty * self.geometry.scale / self.geometry.diameter


@dataclass(frozen=True, eq=False)
class Attempt:
    """One basis's solution.

    Attributes:
        stopped, advice: If it missed its tolerance, why refinement ended, and what to try.
        doubts: What else to warn of.
        rough_load: Whether the load, and not the boundary, held it back.
    """

    solution: Solution
    stopped: str
    advice: str
    doubts: tuple[str, ...] = ()
    rough_load: bool = False
    ambiguous: bool = False
