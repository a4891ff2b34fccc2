"""The field that `solve` returns."""

import copy
import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import located, point_array
from rbfpde._doubts import caution
from rbfpde._typing import Array
from rbfpde.analyses.report import Report
from rbfpde.errors import InputError
from rbfpde.fields.expanded import with_exact_divergence
from rbfpde.fields.field import MAX_DERIVATIVE, Field
from rbfpde.geometry.domain import Domain, geometry_of
from rbfpde.geometry.geometry import Geometry
from rbfpde.geometry.outline import SAG
from rbfpde.kernels.families import Expansion, Kernels
from rbfpde.kernels.generators import Key, unit
from rbfpde.physics.conditions import Condition, Where, checked_where
from rbfpde.physics.equations import BaseEquation, Continuum, Elasticity, Poisson
from rbfpde.physics.measured import Measured
from rbfpde.physics.reactions import Reactions
from rbfpde.physics.terms import length_power

# How far beyond the boundary, in local units, the solution is continued.
_MARGIN = 2e-3

# Stresses this close to a singular point, in local units, come with a warning.
_SINGULAR_ZONE = 1e-5


def lost_function(points: Array) -> Array:
    """Stands in for a function that could not be stored."""
    raise InputError(
        "this function of position was not stored with its solution; to be saved it must be a "
        "Field, and to be pickled it must be defined at the top level of a module"
    )


def _picklable(value: Any) -> Any:
    """An equation or a condition, with a stand-in for each function that cannot be pickled."""
    assert is_dataclass(value)
    result = copy.copy(value)
    for field in fields(value):
        try:
            pickle.dumps(getattr(value, field.name))
        except (pickle.PicklingError, AttributeError, TypeError):
            object.__setattr__(result, field.name, lost_function)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Field):
    """The solution of a boundary-value problem. It is NaN at points clearly outside the domain.

    Attributes:
        equation, domain, conditions: The problem.
        report: The settings that the solve chose, and its error estimate.
    """

    equation: BaseEquation
    domain: Domain
    conditions: tuple[Condition | Measured, ...]
    report: Report
    _expansion: Expansion
    _reactions: Reactions
    # The ρ in the expansion's extra component θ = ρ div u; None for a scalar.
    _rho: float | None

    @property
    def dim(self) -> int:
        return self.domain.dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        return () if self._rho is None else (self.dim,)

    @property
    def _geometry(self) -> Geometry:
        return geometry_of(self.domain)

    @property
    def _length(self) -> float:
        return self._geometry.scale

    @property
    def _domain(self) -> Domain:
        return self.domain

    @cached_property
    def smoothness(self) -> int:
        # Only unshifted kernels with centres in the domain limit it.
        kernels = [family for family, _ in self._expansion.parts if isinstance(family, Kernels)]
        limits = [k.smoothness for k in kernels if k.power > 2 and not k.shift]
        if self.report.basis == "bspline":
            limits.append(2 * self.report.order - self.dim - 1)
        return min([*limits, MAX_DERIVATIVE])

    @cached_property
    def _sources(self) -> Array:
        """The local points outside the domain at which the expansion is singular."""
        kernels = [family for family, _ in self._expansion.parts if isinstance(family, Kernels)]
        return np.vstack(
            [np.zeros((0, self.dim)), *(k.centres for k in kernels if k.power <= 2 and not k.shift)]
        )

    def _covers(self, points: Array) -> Array:
        """Which local points are inside, or so little outside that the solution continues there."""
        distance = self._geometry.boundary.distance(points)
        covered = distance < _MARGIN + self._geometry.slack
        beyond = np.flatnonzero(covered & (distance > 2 * SAG + 4 * self._geometry.rounding))
        if len(beyond) and len(self._sources):
            from scipy.spatial import KDTree

            covered[beyond] = distance[beyond] < KDTree(self._sources).query(points[beyond])[0]
        return covered

    def _derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        local = self._geometry.to_local(points)
        covered = self._covers(local)
        out = np.full((len(points), len(keys)), np.nan)
        powers = [length_power(key, self.dim if self.value_shape else 1) for key in keys]
        out[covered] = self._local_derivatives(local[covered], keys) / self._length ** np.array(
            powers
        )
        return out

    def _local_derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        if not isinstance(self.equation, Continuum) or self._rho is None:
            return self._expansion(points, keys)
        return with_exact_divergence(self._expansion, points, keys, 1 / self._rho)

    def div(self, points: ArrayLike) -> Array:
        if not isinstance(self.equation, Continuum):
            return super().div(points)
        assert self._rho is not None
        flat, batch = point_array(points, self.dim)
        return (self._derivatives(flat, [(self.dim, unit(self.dim))]) / self._rho).reshape(batch)

    def _warn_if_singular(self, points: Array, quantity: str, depth: int) -> None:
        for corner in self.report.singular_points:
            if (np.abs(points - corner).max(axis=1) < _SINGULAR_ZONE * self._length).any():
                caution(
                    f"the {quantity} at the corner {located(corner)} is unbounded or has no single "
                    "value, so the number there means nothing; round the corner, or look a "
                    "little away from it",
                    stacklevel=2 + depth,
                )
                return

    def _material_points(self, points: Array) -> Array:
        """Where to read the material for some points."""
        return points

    def _stress(self, points: ArrayLike, warn: bool) -> Array:
        """The (..., 3, 3) stress."""
        equation, dim = self.equation, self.dim
        if not isinstance(equation, Continuum):
            raise InputError(f"{type(equation).__name__} has no stress; Elasticity and Stokes do")
        assert self._rho is not None
        flat, batch = point_array(points, dim)
        if warn:
            self._warn_if_singular(flat, "stress", 2)
        keys = [(i, unit(dim, j)) for i in range(dim) for j in range(dim)]
        jet = self._derivatives(flat, [*keys, (dim, unit(dim))])
        covered = ~np.isnan(jet[:, 0])
        shear, bulk = equation._stress_factors(self._material_points(flat[covered]), self._rho)
        gradient = jet[covered, :-1].reshape(-1, dim, dim)
        normal = 2 if isinstance(equation, Elasticity) and equation.plane == "stress" else 3
        stress = np.zeros((len(gradient), 3, 3))
        stress[:, :dim, :dim] = shear[:, None, None] * (gradient + gradient.transpose(0, 2, 1))
        stress[:, range(normal), range(normal)] += (bulk * jet[covered, -1])[:, None]
        out = np.full((len(flat), 3, 3), math.nan)
        out[covered] = stress
        return out.reshape(*batch, 3, 3)

    def stress(self, points: ArrayLike, *, full: bool = False, warn: bool = True) -> Array:
        """The (n, d, d) Cauchy stress, or with `full` the (n, 3, 3) one that includes σ_zz.

        Unless `warn` is False, a point of `report.singular_points` gives an `AccuracyWarning`.
        """
        size = 3 if full else self.dim
        return self._stress(points, warn)[..., :size, :size]

    def pressure(self, points: ArrayLike, *, warn: bool = True) -> Array:
        """−tr σ / 3 of the full stress, with zero mean where only its gradient is determined."""
        return -np.trace(self._stress(points, warn), axis1=-2, axis2=-1) / 3

    def von_mises(self, points: ArrayLike, *, warn: bool = True) -> Array:
        """The (n,) von Mises stress, from the full stress."""
        stress = self._stress(points, warn)
        mean = np.trace(stress, axis1=-2, axis2=-1)[..., None, None] / 3
        return np.sqrt(1.5 * ((stress - mean * np.eye(3)) ** 2).sum(axis=(-2, -1)))

    def flux(self, points: ArrayLike, *, warn: bool = True) -> Array:
        """The (n, d) flux −conductivity · grad u of a `Poisson` solution."""
        if not isinstance(self.equation, Poisson):
            raise InputError(f"{type(self.equation).__name__} has no flux; Poisson does")
        flat, batch = point_array(points, self.dim)
        if warn:
            self._warn_if_singular(flat, "flux", 1)
        flux = -self.gradient(flat)
        covered = ~np.isnan(flux[:, 0])
        flux[covered] *= self.equation._conductivity(self._material_points(flat[covered]))[:, None]
        return flux.reshape(*batch, self.dim)

    def reaction(self, on: Where = None) -> Array:
        """The (d,) force that the supports on part of the boundary put on the body.

        `on` is a name, names, a predicate, or None for the whole boundary. The force is zero where
        nothing supports, and per unit thickness in 2-D. For `Poisson` it is the number
        ∫ k ∂u/∂n that enters through `Dirichlet` parts, less ∫ coefficient · u on `Robin` parts.
        """
        if not isinstance(self.equation, Continuum | Poisson):
            raise InputError(f"{type(self.equation).__name__} has no reactions")
        return self._reactions.total(checked_where(on), self._geometry).reshape(self.value_shape)[
            ()
        ]

    def __getstate__(self) -> dict[str, Any]:
        # Loads are often lambdas, and the solution no longer needs them.
        conditions = tuple(map(_picklable, self.conditions))
        return self.__dict__ | {"equation": _picklable(self.equation), "conditions": conditions}

    def __repr__(self) -> str:
        return (
            f"<Solution of {type(self.equation).__name__} on {self._geometry.label}: "
            f"{self.report.unknowns} unknowns, error estimate {self.report.error_estimate:.1e}>"
        )
