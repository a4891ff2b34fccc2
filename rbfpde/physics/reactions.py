"""The forces that the supports put on a body."""

from dataclasses import dataclass

import numpy as np

from rbfpde._checks import located
from rbfpde._typing import Array
from rbfpde._warnings import caution
from rbfpde.errors import InputError
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.outline import Outline
from rbfpde.geometry.samples import Samples
from rbfpde.physics.conditions import Where
from rbfpde.physics.constraints import Constraints, selected
from rbfpde.physics.joints import compare_sides


@dataclass(frozen=True, eq=False)
class Reactions:
    """The (n, c) forces at the points of a boundary quadrature, in the user's units.

    Attributes:
        tears: Each joint where held values jump, with the pieces on its two sides.
    """

    points: Array
    pieces: Array
    names: dict[str, Array]
    forces: Array
    tears: tuple[tuple[Array, int, int], ...]

    @classmethod
    def of(cls, constraints: Constraints, samples: Samples, tractions: Array) -> "Reactions":
        """From the forces per unit area at the samples of a quadrature."""
        geometry, boundary = constraints.geometry, constraints.boundary
        tears = []
        if isinstance(boundary, Outline):
            for k in np.flatnonzero(compare_sides(constraints).discontinuous).tolist():
                tears.append((geometry.to_global(boundary.joints[k]), boundary.previous[k], k))
        forces = tractions * samples.weights[:, None] * geometry.scale ** (geometry.dim - 1)
        points = constraints.positions(samples)
        return cls(points, samples.pieces, boundary.names, forces, tuple(tears))

    def total(self, on: Where, geometry: Geometry) -> Array:
        """The (c,) sum over part of the boundary, or over all of it."""
        if on is None:
            return self.forces.sum(axis=0)
        chosen = selected(on, geometry, self.names, self.pieces, self.points)
        if not chosen.any():
            raise InputError("the predicate selects no part of the boundary")
        for corner, *sides in self.tears:
            if np.isin(sides, self.pieces[chosen]).sum() == 1:
                caution(
                    f"the prescribed values jump at {located(corner)}, which takes an infinite "
                    "reaction, so this number means nothing; make them continuous there",
                    stacklevel=3,
                )
                break
        return self.forces[chosen].sum(axis=0)
