"""Solving the blended system by its block factorisation."""

import math
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.family import Blended
from rbfpde.bases.blended.interior import strain_energy
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.system import SHIFT, BlendedSystem
from rbfpde.linalg.blocks import block_entries
from rbfpde.linalg.cholesky import factorise
from rbfpde.linalg.elimination import Elimination
from rbfpde.linalg.memory import require_bytes
from rbfpde.linalg.refinement import refined

# If rounding has spoilt the factors, the shift is raised by these factors in turn.
_RETRIES = (1, 1e2, 1e4)

# The pressure's shift is so many times larger. Its pivots are differences, and lose more digits.
_PRESSURE_SHIFT = 1e4

# A rigid motion has no strain. Its error is measured against this share of the loads' work.
_LEAST_STRAIN = 1e-9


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


def _energy(system: BlendedSystem, dofs: Array) -> float:
    """What errors are measured against. The loads' work would count the penalties too."""
    strain = strain_energy(system.layout, system.family, dofs)
    return max(strain, _LEAST_STRAIN * abs(float(dofs @ system.loads)), np.finfo(float).tiny)


def _relative_error(system: BlendedSystem, dofs: Array, square: float, energy: float) -> float:
    """The error whose square is given, with that from the rounding of the matrix itself."""
    rounding = np.finfo(float).eps * float(dofs**2 @ np.abs(system.diagonal))
    error = math.sqrt(square / energy) + rounding / energy
    return error if error < 1 else 1.0


def _pressures_last(system: BlendedSystem) -> Array:
    """The dofs that are in use, with θ after the displacements in each node.

    A node's displacements then determine its θ, so that no pivot needs an interchange.
    """
    pressures, nodes = system.diagonal < 0, system.blocks.dof_nodes
    used = np.flatnonzero(~system.discretisation._unused(system.family))
    return used[np.argsort((2 * nodes + pressures)[used], kind="stable")]


def _direct(system: BlendedSystem, elimination: Elimination, accuracy: float) -> Solved:
    shift = SHIFT * system.diagonal * np.where(system.diagonal < 0, _PRESSURE_SHIFT, 1)
    order = _pressures_last(system) if system.layout.scheme.mixed else None
    attempts = []
    for factor in _RETRIES:
        factors = factorise(system.blocks, elimination, factor * shift, order)
        dofs, square = refined(system.blocks, system.loads, factors)
        del factors
        energy = _energy(system, dofs)
        # Where the shift is stiffer than the body, the factors make the error look smaller.
        square *= 1 + factor * float(dofs**2 @ np.abs(shift)) / energy
        attempts.append(Solved(dofs, _relative_error(system, dofs, square, energy)))
        if attempts[-1].error <= accuracy:
            break
    return min(attempts, key=lambda solved: solved.error)


def solve_system(system: BlendedSystem, accuracy: float, earlier: Solved | None = None) -> Solved:
    """Solve to the relative error `accuracy` in energy, with the help of an earlier level."""
    return _direct(system, system.layout.elimination, accuracy)
