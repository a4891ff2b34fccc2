"""What can be read off a field, under the names that files and probes use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rbfpde._checks import AXES
from rbfpde._typing import Array
from rbfpde.analyses.scalars import TENSOR, components, quantities
from rbfpde.analyses.solution import Solution
from rbfpde.fields.field import Field

__all__ = ["TENSOR", "components", "evaluate", "quantities", "six_components"]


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
