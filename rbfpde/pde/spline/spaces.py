"""The trial functions of one level: interior kernels, polynomials and boundary sources."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry import nodes
from rbfpde.kernels.families import Family, Kernels, Polynomials, polynomials
from rbfpde.kernels.generators import Generator, laplacian_power, potential_flow, weighted_tensor
from rbfpde.pde.model import Model
from rbfpde.pde.spline.layout import Layout

# The shift of the enriched space's kernels, in lattice steps. A larger one loses more digits to
# cancellation than it gains in accuracy.
_EXTRA = -5
_SHIFT = {2: 5.0, 3: 3.5}


def source_families(model: Model, layout: Layout) -> list[Family]:
    """Exact solutions of the homogeneous equation, singular only outside the domain."""
    dim = layout.dim
    if model.sources == "harmonic":
        plain = laplacian_power(dim, 0)
        return [Kernels(layout.sources, 1, plain), polynomials(dim, 1, plain)]
    if model.sources == "flow":
        centres = np.vstack([layout.sources, layout.hole_points()])
        return [Kernels(centres, 1, potential_flow(dim, vortices=dim == 2))]
    tensor = weighted_tensor(dim, model.rho)
    families = [Kernels(layout.sources, 2, tensor), polynomials(dim, 3, tensor)]
    # Kelvin's solution carries ever less flux out of a hole as ρ grows, and none at ρ = ∞.
    holes = layout.hole_points()
    return [*families, Kernels(holes, 1, potential_flow(dim))] if len(holes) else families


@dataclass(frozen=True, eq=False)
class Interior:
    """Kernels Φ_{order,ρ} on a lattice that reaches one step beyond the boundary, and polynomials.

    For a scalar unknown `rho` is None and the kernel is v_order.
    """

    model: Model
    order: int
    rho: float | None
    shifted: bool
    spacing: float

    @classmethod
    def with_count(
        cls, model: Model, order: int, rho: float | None, shifted: bool, count: float
    ) -> "Interior":
        """The lattice with about `count` centres."""
        space = cls(model, order, rho, shifted, 0.5)
        while space.expected_centres < count:
            space = replace(space, spacing=space.spacing * 0.97)
        return space

    def scaled(self, factor: float) -> "Interior":
        """The lattice with about `factor` times as many centres."""
        count = factor * self.expected_centres
        return self.with_count(self.model, self.order, self.rho, self.shifted, count)

    @property
    def dim(self) -> int:
        return self.model.domain.dim

    @property
    def expected_centres(self) -> float:
        """The size of the lattice, without building it."""
        boundary, h = self.model.domain._boundary, max(self.spacing, 1e-30)
        return (boundary.volume + boundary.measure * h + 3 * h * h) / h**self.dim

    @cached_property
    def centres(self) -> Array:
        return nodes.lattice(self.model.domain._boundary, self.dim, self.spacing, self.spacing)

    def _points(self, step: float, variant: int) -> Array:
        boundary = self.model.domain._boundary
        inside = nodes.lattice(boundary, self.dim, step, -step / 4, 0.21 + 0.16 * variant)
        return np.vstack([inside, boundary.sample(step / 1.3, variant).points])

    @cached_property
    def collocation(self) -> Array:
        """The points, on the boundary too, at which the equation is imposed."""
        return self._points(self.spacing / (1.45 if self.dim == 2 else 1.35), 0)

    @cached_property
    def checks(self) -> Array:
        """Other points at which it is checked, never too few to notice a narrow load."""
        survey = self.model.domain._survey
        if len(survey) > len(self.collocation):
            return survey
        return self._points(self.spacing / 1.6, 1)

    @property
    def generator(self) -> Generator:
        """What makes trial functions of potentials, with θ in the model's own ρ."""
        if self.rho is None or self.model.rho is None:
            return laplacian_power(self.dim, 0)
        theta = 1.0 if self.rho == self.model.rho else self.model.rho / (self.rho or 1.0)
        return weighted_tensor(self.dim, self.rho, theta=theta)

    def families(self, generator: Generator | None = None) -> list[Family]:
        """The kernels and the polynomials, or another generator on the same potentials."""
        shift = _SHIFT[self.dim] * self.spacing * self.shifted
        power = self.order + (self.rho is not None)
        return [
            Kernels(self.centres, power, generator or self.generator, shift),
            self.polynomials(generator),
        ]

    def polynomials(self, generator: Generator | None = None) -> Polynomials:
        """Polynomials of degree below the order; more with a shift, which stalls without them."""
        degree = (self.model.order + _EXTRA+5 if self.shifted else self.order - 1) + 2 * (self.rho is not None)
        return polynomials(self.dim, degree, generator or self.generator)

    @cached_property
    def moments(self) -> Array:
        """Orthonormal columns that the weights of a true spline are orthogonal to."""
        monomials = polynomials(self.dim, self.order - 1, laplacian_power(self.dim, 0))
        values = monomials.matrix(self.centres, {(0, (0,) * self.dim): 1.0})
        left, singular, _ = np.linalg.svd(values, full_matrices=False)
        return left[:, singular > 1e-13 * singular[0]]

    def seminorm_ratio(self, weights: Array) -> float | None:
        """|div| / |rot| of the unshifted spline with these kernel weights, if rounding allows."""
        if self.rho is None or self.shifted:
            return None
        if self.rho in (0.0, math.inf):
            return 0.0 if self.rho else math.inf
        keys = [(c, (0,) * self.dim) for c in range(self.dim)]
        energies = []
        for limit in (0.0, math.inf):
            tensor = weighted_tensor(self.dim, limit, (-1) ** self.order)
            values = Kernels(self.centres, self.order + 1, tensor).sum(self.centres, keys, weights)
            energies.append(float(weights @ values.T.ravel()))
        return math.sqrt(energies[0] / energies[1]) / self.rho if min(energies) > 0 else None
