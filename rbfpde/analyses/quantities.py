"""What can be read off a field, under the names that files and probes use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rbfpde._checks import AXES
from rbfpde._typing import Array
from rbfpde.analyses.solution import Solution
from rbfpde.fields.field import Field
from rbfpde.physics.law import Law, traits_of

#: The components of a symmetric tensor, in VTK's order.
TENSOR = ("xx", "yy", "zz", "xy", "yz", "xz")


def quantities(equation: Law | None) -> tuple[str, ...]:
    """The quantities that suit an equation, or a field that has none; the unknown itself first."""
    return traits_of(equation).quantities


def components(equation: Law, quantity: str, dim: int) -> dict[str, int]:
    """The column of each named component of a quantity, such as "stress_xy"; none for a scalar."""
    if quantity == "stress":
        suffixes: tuple[str, ...] = TENSOR[: 2 * dim]
    elif (
        quantity == "flux"
        or (quantity == quantities(equation)[0] and not traits_of(equation).scalar)
        or (quantity == "curl" and dim == 3)
    ):
        suffixes = AXES[:dim]
    else:
        suffixes = ()
    return {f"{quantity}_{suffix}": column for column, suffix in enumerate(suffixes)}


def six_components(tensors: Array) -> Array:
    """(n, d, d) symmetric tensors as (n, 6), in the order of `TENSOR`."""
    full = np.pad(tensors, [(0, 0), *[(0, 3 - tensors.shape[1])] * 2])
    return np.column_stack([full[:, AXES.index(c[0]), AXES.index(c[1])] for c in TENSOR])


def evaluate(field: Field, quantity: str, points: Array, warn: bool = False) -> Array:
    """A quantity at (n, d) points: (n,) scalars, (n, d) vectors, or (n, 6) stresses as `TENSOR`.

    With `warn`, a stress or flux at a singular point gives an `AccuracyWarning`.
    """
    if quantity == "stress":
        assert isinstance(field, Solution)
        return six_components(field.stress(points, full=True, warn=warn))
    if quantity in ("von_mises", "pressure", "flux"):
        return getattr(field, quantity)(points, warn=warn)
    derivatives: dict[str, Callable[..., Any]] = {"divergence": field.div, "curl": field.curl}
    return derivatives.get(quantity, field)(points)
