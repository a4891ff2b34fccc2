"""A law, a domain and conditions, checked and bound together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._checks import sampled
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.geometry.domain import Domain, geometry_of
from rbfpde.geometry.geometry import Geometry
from rbfpde.physics.conditions import Condition, Dirichlet
from rbfpde.physics.constraints import Constraints, selected
from rbfpde.physics.equilibrium import Equilibrium
from rbfpde.physics.jumps import require_continuous_coefficients, require_visible_load
from rbfpde.physics.law import Law
from rbfpde.physics.materials import by_region, zones_of
from rbfpde.physics.measured import Measured
from rbfpde.physics.point_sets import split_conditions
from rbfpde.physics.terms import Terms


@dataclass(frozen=True, eq=False)
class Problem:
    """What a basis is given.

    Attributes:
        conditions: All of them. They are also split by where they act.
        point_sets: The vertices and edges of the named points and lines that have conditions.
        zones: The material of each simplex of the mesh, or one zero.
    """

    equation: Law
    domain: Domain
    terms: Terms
    conditions: tuple[Any, ...]
    on_boundary: Sequence[Condition]
    on_point_sets: Sequence[tuple[str, Condition]]
    measured: Sequence[Measured]
    point_sets: dict[str, tuple[Array, Array]]
    zones: Array

    @property
    def geometry(self) -> Geometry:
        return self.terms.geometry

    @property
    def geometry_error(self) -> float:
        """How far a recovered boundary may be from the true one, over the diameter."""
        geometry = self.geometry
        if not geometry.boundary.uncertainty:
            return 0.0
        return geometry.boundary.uncertainty * geometry.scale / geometry.diameter

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The conditions bound to the boundary, and what they leave free."""
        geometry, c = self.geometry, self.terms.components
        constraints = Constraints(self.terms, self.on_boundary, bool(self.measured))
        points = [np.zeros((0, geometry.dim))]
        held = [np.zeros((0, c, c))]
        loaded = False
        for name, condition in self.on_point_sets:
            assert geometry.mesh is not None
            if not isinstance(condition, self.terms.conditions) or not (
                self.terms.flux or isinstance(condition, Dirichlet)
            ):
                raise InputError(f"{self.terms.name} does not take {condition._label}")
            if isinstance(condition, Dirichlet):
                points.append(geometry.to_local(geometry.mesh.points[self.point_sets[name][0]]))
                held.append(condition._projector(points[-1], c))
            else:
                loaded = True
        return Equilibrium(constraints, (np.vstack(points), np.concatenate(held)), loaded)


def _checked_conditions(conditions: Any) -> tuple[Condition | Measured, ...]:
    items = tuple(conditions) if isinstance(conditions, Iterable) else (conditions,)
    for item in items:
        if not isinstance(item, Condition | Measured):
            raise InputError(
                f"conditions must be a list of Dirichlet, Traction and the like, got {item!r:.60}"
            )
    return items


def _looks_vector_valued(conditions: Sequence[Condition], geometry: Geometry) -> bool:
    """Whether any condition has a component or vector values, each read on its own part."""
    samples = geometry.boundary.sample(0.02)
    points, names = geometry.to_global(samples.points), geometry.boundary.names
    named = [
        c.on is not None and selected(c.on, geometry, names, samples.pieces, points)
        for c in conditions
    ]
    rest = ~np.any([np.broadcast_to(mask, len(points)) for mask in named], axis=0)
    for condition, mask in zip(conditions, named, strict=True):
        own = points[rest if condition.on is None else mask]
        if isinstance(condition, Dirichlet) and condition.component is not None:
            return True
        if len(own) and sampled(condition.value, own, f"the value of {condition._label}").ndim > 1:
            return True
    return False


def posed(equation: Any, domain: Any, conditions: Any) -> Problem:
    """The problem that a user's arguments describe."""
    if not isinstance(equation, Law):
        raise InputError(f"equation must be Elasticity, Stokes or the like, got {equation!r:.60}")
    geometry = geometry_of(domain)
    if geometry.mesh and geometry.mesh.bodies > 1:
        raise InputError(
            f"{geometry.label} holds {geometry.mesh.bodies} separate bodies; merge their "
            "coincident nodes if they are meant to be joined, or solve one at a time"
        )
    conditions = _checked_conditions(conditions)
    measured = [item for item in conditions if isinstance(item, Measured)]
    on_boundary, on_point_sets, point_sets = split_conditions(
        [item for item in conditions if isinstance(item, Condition)], geometry
    )
    looks_vector = equation._traits.scalar is None and (
        measured[0].values.ndim > 1 if measured else _looks_vector_valued(on_boundary, geometry)
    )
    if fields := by_region(equation._materials, geometry):
        equation = replace(equation, **fields)  # type: ignore[type-var]
    zones = zones_of(fields.values())
    terms = equation._terms(geometry, looks_vector)
    if not zones.any():
        require_continuous_coefficients(terms)
    require_visible_load(terms)
    return Problem(
        equation, domain, terms, conditions, on_boundary, on_point_sets, measured, point_sets, zones
    )
