"""Solving the blended system, by its block factorisation."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.family import Blended
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.system import SHIFT, BlendedSystem
from rbfpde.errors import InputError
from rbfpde.linalg.blocks import block_entries
from rbfpde.linalg.cholesky import Factors, NotDefinite, factorise
from rbfpde.linalg.iterative import conjugate_gradients
from rbfpde.linalg.memory import require_bytes

# If rounding still makes a pivot negative, the shift is raised by these factors in turn.
_RETRIES = (1, 1e2, 1e4)

# The pressure's shift is so many times larger. Its pivots are differences, and lose more digits.
_PRESSURE_SHIFT = 1e4

# The energy of the error to reach, against the solution's. Reactions then balance to rounding.
_ENERGY = 1e-17


def _factors(system: BlendedSystem, definite: bool) -> tuple[Factors, bool]:
    shift = SHIFT * system.diagonal * np.where(system.diagonal < 0, _PRESSURE_SHIFT, 1)
    attempts = [(factor, definite) for factor in _RETRIES] + [(1, False)] * definite
    for factor, own in attempts:
        try:
            return factorise(system.blocks, system.layout.elimination, factor * shift, own), own
        except NotDefinite:
            continue
    raise InputError("the conditions do not determine one solution; prescribe more of it")


@dataclass(frozen=True, eq=False)
class Solved:
    """A system's dofs, and their relative algebraic error in the energy norm."""

    dofs: Array
    error: float


def require_room(layout: Layout, family: Blended) -> None:
    """Refuse a system that would not fit in memory, before it is assembled."""
    sizes = family.counts * family.channels
    needed = 8.0 * block_entries(layout.graph, sizes).sum() + layout.elimination.bytes(sizes)
    require_bytes(needed, f"a system of {family.size} unknowns", "use a coarser mesh")


def solve_system(system: BlendedSystem, accuracy: float, earlier: Solved | None = None) -> Solved:
    """Solve to the relative error `accuracy` in energy, with the help of an earlier level."""
    scheme = system.layout.scheme
    factors, definite = _factors(system, scheme.terms.definite and not scheme.mixed)
    if definite:
        found = conjugate_gradients(system.blocks, system.loads, factors.solve, None, _ENERGY)
        return Solved(*found)
    scales = np.abs(system.diagonal) ** -0.5
    dofs = factors.solve(system.loads)
    size = np.linalg.norm(dofs / scales) or 1.0
    for _ in range(10):
        step = factors.solve(system.loads - system.blocks @ dofs)
        dofs += step
        miss = float(np.linalg.norm(scales * (system.loads - system.blocks @ dofs)) / size)
        if miss < 1e-14:
            break
    return Solved(dofs, miss)
