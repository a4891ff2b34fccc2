"""Solve one level for the conditions on the boundary, and for the equation if it is coupled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.fields.forms import applied
from rbfpde.kernels.families import Expansion, Family
from rbfpde.kernels.generators import Key
from rbfpde.pde.balance import Balance
from rbfpde.pde.model import Model, Rows, length_power
from rbfpde.pde.spline.layout import Layout
from rbfpde.pde.spline.load import Particular, rms, rounding_noise
from rbfpde.pde.spline.spaces import Interior, source_families
from rbfpde.pde.spline.system import Block, solve_system

# The equation's rows are weighted as if its residual varied over this many lattice steps.
_INTERIOR_LENGTH = 0.5

# The weight of a net flux residual against the pointwise rows.
_CONSERVATION = 1e3

_WAVE_NUMBERS = np.array([[1.9, -1.1, 0.7], [0.8, 2.3, -1.3], [-1.2, 0.6, 1.7]])


@dataclass(frozen=True, eq=False)
class Fit:
    """The solution of one level.

    Attributes:
        misfit: The equation's residual at points that the fit did not use, in the units of u.
        noise: The rounding in the values of the interior kernels.
        order: Their order.
        ratio: The ratio of seminorms, where it exists.
        recovered: What the same system makes of the data of `plane_waves`, if that was tried.
    """

    expansion: Expansion
    misfit: float
    noise: float
    order: int
    ratio: float | None = None
    recovered: "Fit | None" = None


def plane_waves(points: Array, keys: Sequence[Key]) -> Array:
    """The derivatives of a smooth field with no symmetry, whose data test a system's uniqueness."""
    numbers = _WAVE_NUMBERS[:, : points.shape[1]]
    return np.column_stack(
        [
            np.prod(numbers[c] ** index)
            * np.cos(points @ numbers[c] + 0.4 + 0.5 * c + np.pi / 2 * sum(index))
            for c, index in keys
        ]
    )


def _expansion(families: Sequence[Family], weights: Sequence[Array], load: int = 0) -> Expansion:
    return Expansion(tuple((f, w[:, load].copy()) for f, w in zip(families, weights, strict=True)))


def _block(model: Model, points: Array, rows: Rows, rhs: Array) -> Block:
    """Where theory does not say which conditions suffice, plane waves come along as a test."""
    loads = [rhs] if model.natural else [rhs, applied(rows, plane_waves, points)]
    return Block(points, rows, np.stack(loads, axis=2))


def _equation_block(model: Model, points: Array, length: float) -> Block:
    """The equation and its load, scaled to the units of u for a residual of the given length."""
    positions = model.domain._global(points)
    rows = model.localised(model.interior, positions)
    sizes = np.zeros(len(points))
    for row in rows:
        for key, value in row.items():
            sizes = np.maximum(sizes, np.abs(value) / length ** length_power(key, model.components))
    block = _block(model, points, rows, model.load(positions))
    return block.weighted(1 / np.maximum(sizes, 1e-6 * sizes.max()))


def _boundary_blocks(
    balance: Balance, layout: Layout, spacing: float, known: Expansion
) -> list[Block]:
    """The conditions on what is added to the `known` part of the solution."""
    constraints, model = balance.constraints, balance.model

    def block(points: Array, rows: Rows, rhs: Array) -> Block:
        return _block(model, points, rows, rhs - applied(rows, known, points))

    data = constraints.data(layout.collocation(spacing))
    points = data.samples.points
    pointwise = block(points, *data.rows(*layout.weights(data.samples)))
    blocks = [pointwise.weighted(layout.emphasis(points))]
    if gauges := balance.gauges(data):
        zeros = np.zeros((len(points), len(gauges), 1))
        blocks.append(Block(points, gauges, zeros, tests=data.samples.weights[None]))
    if model.natural and len(layout.sources) and constraints.survey.loaded.any():
        # Left to the pointwise rows, a flexible body would rather shed its load than bend.
        samples, tests = layout.conservation(spacing)
        loaded = constraints.data(samples).loaded.any(axis=(1, 2))
        samples, tests, ones = samples[loaded], tests[:, loaded], np.ones(loaded.sum())
        fluxes = block(samples.points, *constraints.data(samples).rows(0 * ones, ones))
        blocks.append(replace(fluxes, tests=_CONSERVATION * tests[tests.any(axis=1)]))
    return blocks


def fit_sources(balance: Balance, layout: Layout, particular: Particular, order: int) -> Fit:
    """Add sources to a particular solution so that it meets the conditions."""
    families = source_families(balance.model, layout)
    blocks = _boundary_blocks(balance, layout, math.inf, particular.expansion)
    expansion = particular.expansion + _expansion(families, solve_system(families, blocks))
    return Fit(expansion, particular.misfit, particular.noise, order)


def fit_coupled(balance: Balance, layout: Layout, interior: Interior) -> Fit:
    """Solve for the interior kernels and any sources together."""
    model, spacing = balance.model, interior.spacing
    sources = source_families(model, layout) if len(layout.sources) else []
    first, inner = len(sources), [interior.kernels(interior.generator), interior.polynomials()]
    equation = _equation_block(model, interior.collocation, _INTERIOR_LENGTH * spacing)
    blocks = _boundary_blocks(balance, layout, spacing, Expansion())
    moments = None if interior.shifted else (first, interior.moments)
    weights = solve_system(
        sources + inner, [*blocks, replace(equation, first_family=first)], moments
    )
    checks = _equation_block(model, interior.checks, spacing)

    def fit(load: int) -> Fit:
        kernels = _expansion(inner, weights[first:], load)
        residual = applied(checks.rows, kernels, checks.points) - checks.rhs[..., load]
        expansion = _expansion(sources, weights[:first], load) + kernels
        return Fit(expansion, rms(residual), rounding_noise(kernels, checks.points), interior.order)

    ratio = interior.seminorm_ratio(weights[first][:, 0])
    return replace(fit(0), ratio=ratio, recovered=None if model.natural else fit(1))
