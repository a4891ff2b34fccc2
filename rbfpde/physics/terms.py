"""An equation on a domain, reduced to what a trial basis needs to know about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rbfpde._typing import Array
from rbfpde.fields.forms import Coefficient, Form, functionals
from rbfpde.geometry.geometry import Geometry
from rbfpde.kernels.generators import Key

#: Linear functionals at the same points: the (n,) coefficient of each derivative in each.
Rows = list[dict[Key, Array]]


def length_power(key: Key, components: int) -> int:
    """The power of length by which a derivative is divided; θ = ρ div u counts as one itself."""
    return sum(key[1]) + (key[0] == components)


@dataclass(frozen=True, eq=False)
class Model:
    """Forms in the user's units, in the components of the unknown and, after those, θ = ρ div u.

    Attributes:
        name: The equation's class, for messages.
        components: 1 for a scalar unknown, else the dimension.
        interior: The left-hand sides of the equation.
        load: Its (n, equations) right-hand sides at points in the user's coordinates.
        load_varies: Whether that is a function of position.
        order: The order of the equation.
        flux: [i][j] is the flux of component i through a face with normal j: the stress, or the
            conductivity times the gradient.
        natural: The kind of flux that is zero where no condition is given, if any.
        rho: The matched ρ, and the one in θ; None for a scalar unknown.
        sources: The kind of fundamental solution, if the equation has one.
        stiffness: With "kelvin" or "harmonic" sources, the constant μ or k.
    """

    name: str
    geometry: Geometry
    components: int
    interior: Sequence[Form]
    load: Callable[[Array], Array]
    load_varies: bool
    order: int
    flux: Sequence[Sequence[Form]]
    natural: Literal["traction", "flux"] | None = None
    rho: float | None = None
    sources: Literal["kelvin", "harmonic", "flow"] | None = None
    stiffness: float | None = None

    def localised(self, forms: Sequence[Form], points: Array) -> Rows:
        """Forms at points in the user's coordinates, as functionals of local derivatives."""
        scale = self.geometry.scale
        return [
            {key: value / scale ** length_power(key, self.components) for key, value in row.items()}
            for row in functionals(forms, points, scale)
        ]

    def flux_rows(self, points: Array, normals: Array) -> tuple[Rows, Array]:
        """The normal flux of each component, and the (n,) size of its coefficients."""
        rows: Rows = []
        for forms in self.flux:
            rows.append(combined(self.localised(forms, points), normals.T))
        first = self.localised([self.flux[0][1]], points)[0]  # μ, k or 1, over the scale
        return rows, np.abs(next(iter(first.values())))

    @property
    def differentiated(self) -> list[Coefficient]:
        """The coefficients that the equation differentiates."""
        return list(dict.fromkeys(c for form in self.interior for c in form.differentiated))


def combined(rows: Rows, weights: Array) -> dict[Key, Array]:
    """Σ weights[k] · rows[k], for (k, n) weights, without the rows whose weight is zero."""
    result: dict[Key, Array] = {}
    for row, weight in zip(rows, weights, strict=True):
        if weight.any():
            for key, value in row.items():
                result[key] = result.get(key, 0.0) + weight * value
    return dict(sorted(result.items()))
