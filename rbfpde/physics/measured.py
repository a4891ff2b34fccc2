"""Data inside the domain, as a condition of `solve`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import located, real_array
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.physics.terms import Terms
from rbfpde.splines.sites import Cloud, checked_points, checked_sigma, checked_values
from rbfpde.splines.soundness import Neighbourhood


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Measured:
    """Values of the unknown at points of the domain. They can stand in for boundary conditions.

    With any `Measured`, a part of the boundary that no condition names is unknown, not free.

    Args:
        points: (n, d) positions.
        values: (n, d) vectors, or (n,) scalars.
        sigma: The standard deviation of their errors, in their own units: a number, (n,), (d,) or
            (n, d). None means that the values are exact.
    """

    points: Array
    values: Array
    sigma: Array | None

    def __init__(
        self, points: ArrayLike, values: ArrayLike, sigma: ArrayLike | None = None
    ) -> None:
        sites = checked_points(points)
        if not len(sites):
            raise InputError("Measured has no points")
        vector = real_array(values, "values").size != len(sites)
        data = checked_values(values, np.shape(points), vector, "values")
        components = sites.shape[1] if vector else 1
        spread = None if sigma is None else checked_sigma(sigma, len(sites), components)
        for name, value in (("points", sites), ("values", data), ("sigma", spread)):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Measured at {len(self.points)} points>"


@dataclass(frozen=True, eq=False)
class Observations:
    """All the measurements of a problem: local points, and (n, c) values and variances."""

    points: Array
    values: Array
    variances: Array

    @classmethod
    def of(cls, measured: Sequence[Measured], terms: Terms) -> "Observations":
        geometry, c = terms.geometry, terms.components
        parts = [(np.zeros((0, geometry.dim)), np.zeros((0, c)), np.zeros((0, c)))]
        for item in measured:
            values = item.values.reshape(len(item.points), -1)
            if item.points.shape[1] != geometry.dim or values.shape[1] != c:
                raise InputError(
                    f"Measured has {values.shape[1]} values at each point in "
                    f"{item.points.shape[1]}-D, but {terms.name} on {geometry.label} has {c} in "
                    f"{geometry.dim}-D"
                )
            local = geometry.to_local(item.points)
            outside = np.flatnonzero(geometry.boundary.distance(local) > 1e-3 + geometry.slack)
            if len(outside):
                raise InputError(
                    f"{len(outside)} of the measured points lie outside {geometry.label}, such as "
                    f"row {outside[0]} at {located(item.points[outside[0]])}; "
                    "select the others with domain.contains"
                )
            sigma = 0.0 if item.sigma is None else item.sigma
            parts.append((local, values, np.broadcast_to(sigma, values.shape) ** 2))
        result = cls(*(np.vstack(arrays) for arrays in zip(*parts, strict=True)))
        exact = ~result.variances.any(axis=1)
        cloud = Cloud(geometry.to_global(result.points[exact]), None)
        if exact.sum() > 1 and cloud.scale and len(cloud.centres.points) > 1:
            Neighbourhood(cloud).require_consistent(result.values[exact], "give Measured a sigma")
        return result
