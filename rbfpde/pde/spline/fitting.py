"""Solve one level: the load inside the domain, and the conditions on its boundary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.fields.forms import applied
from rbfpde.kernels.families import Expansion, Family, polynomials
from rbfpde.kernels.generators import Key, laplacian_power, unit
from rbfpde.pde.balance import Balance
from rbfpde.pde.boundary_data import BoundaryData, Derivatives
from rbfpde.pde.constraints import Constraints
from rbfpde.pde.model import Model, Rows, length_power
from rbfpde.pde.spline.layout import Layout
from rbfpde.pde.spline.spaces import Interior, source_families
from rbfpde.pde.spline.system import Block, solve_system

INTERIOR_LENGTH = 1.0
_CONSERVATION = 1e3


@dataclass(frozen=True, eq=False)
class Particular:
    """A solution of the equation that ignores the boundary.

    Attributes:
        misfit: Its residual at points that the fit did not use, in the units of u.
    """

    expansion: Expansion
    misfit: float = 0.0
    noise: float = 0.0
    exact: bool = True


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
    noise: float
    recovered: Expansion | None = None
    ratio: float | None = None


def _expansion(families: Sequence[Family], weights: Sequence[Array], load: int = 0) -> Expansion:
    return Expansion(tuple((f, w[:, load].copy()) for f, w in zip(families, weights, strict=True)))


def _size(residual: Array) -> float:
    """Between the rms and the largest value, as a residual's effect on the solution is."""
    lengths = np.linalg.norm(residual, axis=1)
    largest = lengths.max()
    return float(largest and largest * np.mean((lengths / largest) ** 2) ** 0.5)


def _noise(expansion: Expansion, points: Array) -> float:
    """The rounding in an expansion's values: all that is left of a tiny second difference."""
    few = points[:: math.ceil(len(points) / 20)]
    steps = np.vstack([few - 2.0**-33, few, few + 2.0**-33])
    before, at, after = expansion(steps, [(0, unit(points.shape[1]))]).reshape(3, -1)
    return float(np.abs(before - 2 * at + after).max())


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
        scalar = [polynomials(domain.dim, 4 + 2 * (1 if model.rho is None else 2), operator)]
    key = (0, unit(domain.dim))
    load = factor * model.load(domain._global(points))
    weights = solve_system(scalar, [Block(points, [{key: 1.0}], load[:, None])])
    fitted = [_expansion(scalar, weights, c)(checks, [key]) for c in range(model.components)]
    residual = np.hstack(fitted) - factor * model.load(domain._global(checks))
    trial = [family.regenerated(interior.generator) for family in scalar]
    expansion = Expansion(tuple((f, w.T.ravel()) for f, w in zip(trial, weights, strict=True)))
    if not with_kernels:
        exact = np.abs(residual).max() <= 1e-13 * np.abs(load).max()
        return Particular(expansion, _size(residual) * 0.01, exact=exact)
    width = 2 * domain._boundary.volume / domain._boundary.measure
    misfit = _size(residual) * width * min(interior.spacing, width) / 2
    return Particular(expansion, misfit, _noise(expansion, points), exact=False)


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
    spacing = interior.spacing if interior else math.inf
    data = constraints.data(layout.collocation(spacing))
    points = data.samples.points
    probe = None if model.natural else plane_waves

    def block(data: BoundaryData, value_weights: Array, lengths: Array) -> Block:
        rows, rhs = data.rows(value_weights, lengths)
        rhs = rhs - applied(rows, particular.expansion, data.samples.points)
        return _block(data.samples.points, rows, rhs, probe)

    whole = block(data, *layout.weights(data.samples))
    blocks = [whole.weighted(layout.emphasis(points))]
    if gauges := balance.gauges(data):
        zeros = np.zeros((len(points), len(gauges), 1))
        blocks.append(Block(points, gauges, zeros, tests=data.samples.weights[None]))
    if model.natural and families and constraints.survey.loaded.any():
        # Left to the pointwise rows, a flexible body would rather shed its load than bend.
        samples, tests = layout.conservation(spacing)
        loaded = constraints.data(samples).loaded.any(axis=(1, 2))
        tests, ones = tests[:, loaded], np.ones(loaded.sum())
        balanced = block(constraints.data(samples[loaded]), 0 * ones, ones)
        blocks.append(replace(balanced, tests=_CONSERVATION * tests[tests.any(axis=1)]))
    if interior is None:
        weights = solve_system(families, blocks)
        expansion = particular.expansion + _expansion(families, weights)
        return Fit(expansion, particular.misfit, particular.noise)

    first = len(families)
    families += interior.families()
    inside = interior.collocation
    rows, load = _equation_rows(model, inside, INTERIOR_LENGTH * spacing)
    blocks.append(replace(_block(inside, rows, load, probe), first_family=first))
    moments = None if interior.shifted else (first, interior.moments)
    weights = solve_system(families, blocks, moments)
    rows, load = _equation_rows(model, interior.checks, interior.spacing)
    kernels = _expansion(families[first:], weights[first:])
    residual = applied(rows, kernels, interior.checks) - load
    return Fit(
        _expansion(families, weights),
        _size(residual),
        _noise(kernels, inside),
        _expansion(families, weights, 1) if probe else None,
        interior.seminorm_ratio(weights[first][:, 0]),
    )
