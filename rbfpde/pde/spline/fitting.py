"""Solve one level: the load inside the domain, and the conditions on its boundary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.fields.forms import applied
from rbfpde.kernels.families import Expansion, Family
from rbfpde.kernels.generators import Key, laplacian_power, unit
from rbfpde.pde.balance import Balance
from rbfpde.pde.boundary_data import Derivatives
from rbfpde.pde.constraints import Constraints
from rbfpde.pde.model import Model, Rows, length_power
from rbfpde.pde.spline.layout import Layout
from rbfpde.pde.spline.spaces import Interior, source_families
from rbfpde.pde.spline.system import Block, solve_system

INTERIOR_LENGTH = 1.0


@dataclass(frozen=True, eq=False)
class Particular:
    """A solution of the equation that ignores the boundary.

    Attributes:
        misfit: Its residual at points that the fit did not use, in the units of u.
    """

    expansion: Expansion
    misfit: float = 0.0
    interior: Interior | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The solution of one level.

    Attributes:
        misfit: The equation's residual at points that the fit did not use, in the units of u.
        recovered: What the same system makes of the data of `plane_waves`, if that was tried.
        ratio: The ratio of seminorms, where it exists.
    """

    expansion: Expansion
    misfit: float
    recovered: Expansion | None = None
    ratio: float | None = None


def _expansion(families: Sequence[Family], weights: Sequence[Array], load: int = 0) -> Expansion:
    return Expansion(tuple((f, w[:, load].copy()) for f, w in zip(families, weights, strict=True)))


def _size(residual: Array) -> float:
    """Between the rms and the largest value, as a residual's effect on the solution is."""
    lengths = np.linalg.norm(residual, axis=1)
    largest = lengths.max()
    return float(largest and largest * np.mean((lengths / largest) ** 2) ** 0.5)


def plane_waves(points: Array, keys: Sequence[Key]) -> Array:
    """The derivatives of a smooth field with no symmetry, whose data test a system's uniqueness."""
    numbers = np.array([[1.9, -1.1, 0.7], [0.8, 2.3, -1.3], [-1.2, 0.6, 1.7]])[:, : points.shape[1]]
    return np.column_stack(
        [
            np.prod(numbers[c] ** index)
            * np.cos(points @ numbers[c] + 0.4 + 0.5 * c + np.pi / 2 * sum(index))
            for c, index in keys
        ]
    )


def particular_solution(model: Model, interior: Interior, with_kernels: bool) -> Particular:
    """Fit the load alone, with one scalar system for all components.

    With the matched ρ, the Navier or Stokes operator takes M_ρ ψ to −μ Δ² ψ whatever λ is.
    """
    domain = model.domain
    assert model.stiffness is not None
    factor = -(domain._scale**2) / model.stiffness
    operator = laplacian_power(domain.dim, 1 if model.rho is None else 2)
    if with_kernels:
        points, checks = interior.collocation, interior.checks
        scalar = interior.families(operator)
    else:
        points, checks = domain._survey[::5], domain._survey
        scalar = [interior.polynomials(operator)]
    key = (0, unit(domain.dim))
    load = factor * model.load(domain._global(points))
    weights = solve_system(scalar, [Block(points, [{key: 1.0}], load[:, None])])
    fitted = [_expansion(scalar, weights, c)(checks, [key]) for c in range(model.components)]
    residual = np.hstack(fitted) - factor * model.load(domain._global(checks))
    trial = [family.regenerated(interior.generator) for family in scalar]
    expansion = Expansion(tuple((f, w.T.ravel()) for f, w in zip(trial, weights, strict=True)))
    length = min(interior.spacing, 2 * domain._boundary.volume / domain._boundary.measure)
    return Particular(expansion, _size(residual) * length**2, interior if with_kernels else None)


def _equation_rows(model: Model, points: Array, length: float) -> tuple[Rows, Array]:
    """The equation and its load, scaled to the units of u for a residual of the given length."""
    positions = model.domain._global(points)
    rows, load = model.localised(model.interior, positions), model.load(positions)
    sizes = np.zeros((len(points), len(rows)))
    for size, row in zip(sizes.T, rows, strict=True):
        for key, value in row.items():
            size[:] = np.maximum(size, np.abs(value) / length ** length_power(key, model.components))
    weights = 1 / np.maximum(sizes.max(axis=1), 1e-6 * sizes.max())
    return [{k: v * weights for k, v in row.items()} for row in rows], load * weights[:, None]


def _block(points: Array, rows: Rows, rhs: Array, probe: Derivatives | None) -> Block:
    loads = [rhs, applied(rows, probe, points)] if probe else [rhs]
    return Block(points, rows, np.stack(loads, axis=2))


def fit_level(
    constraints: Constraints,
    balance: Balance,
    layout: Layout,
    interior: Interior | None,
    particular: Particular,
) -> Fit:
    """Solve for the sources and, if `interior` is given, for its kernels along with them."""
    model = constraints.model
    families = source_families(model, layout) if len(layout.sources) else []
    data = constraints.data(layout.collocation(interior.spacing if interior else math.inf))
    points = data.samples.points
    rows, rhs = data.rows(*layout.weights(data.samples))
    if particular.expansion.parts:
        rhs = rhs - applied(rows, particular.expansion, points)
    probe = None if model.natural else plane_waves
    blocks = [_block(points, rows, rhs, probe)]
    gauges = Block(points, balance.gauges(data), rhs)
    if interior is None:
        weights = solve_system(families, blocks, gauges)
        return Fit(particular.expansion + _expansion(families, weights), particular.misfit)

    first = len(families)
    families += interior.families()
    inside = interior.collocation
    block = _block(inside, *_equation_rows(model, inside, INTERIOR_LENGTH * interior.spacing), probe)
    blocks.append(replace(block, first_family=first))
    moments = None if interior.shifted else (first, interior.moments)
    weights = solve_system(families, blocks, gauges, moments)
    rows, load = _equation_rows(model, interior.checks, interior.spacing)
    residual = applied(rows, _expansion(families[first:], weights[first:]), interior.checks) - load
    return Fit(
        _expansion(families, weights),
        _size(residual),
        _expansion(families, weights, 1) if probe else None,
        interior.seminorm_ratio(weights[first][:, 0]),
    )
