"""The constitutive part of a law: its flux, as a tensor times the gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.fields.forms import Coefficient, Form
from rbfpde.kernels.generators import Key, unit


@dataclass(frozen=True, eq=False)
class Flux:
    """flux[i, j] = Σ moduli(x)[m] · tensors[m, i, j, k, l] · (derivative l of channel k).

    That is the stress, or the conductivity times the gradient. Any linear material fits: an
    anisotropic one has more moduli.

    The channels are the components of the unknown and, for a material that can be incompressible,
    θ = ρ div u. Derivative 0 is the value, and derivative 1 + j is along axis j.

    Attributes:
        tensors: A scalar unknown has one row i. A stress has three rows and columns, even in 2-D.
        moduli: Their (n, m) values at points in the user's coordinates. The first is the
            material's stiffness, such as μ or k.
        uniform: Whether they are the same everywhere.
        smooth: Whether they vary within the cells of the mesh, and not just between regions.
        name: What to call them in a message.
    """

    tensors: Array
    moduli: Callable[[Array], Array]
    uniform: bool
    smooth: bool
    name: str

    @property
    def dim(self) -> int:
        return self.tensors.shape[4] - 1

    @property
    def components(self) -> int:
        return min(self.tensors.shape[1], self.dim)

    @property
    def has_pressure(self) -> bool:
        """Whether θ is among the channels."""
        return self.tensors.shape[3] > self.components

    @property
    def is_plane_strain(self) -> bool:
        """Whether a stress acts across the plane of a 2-D problem."""
        return bool(self.tensors[:, self.dim :].any())

    @property
    def in_plane(self) -> Array:
        """The part of `tensors` that enters the equation."""
        return self.tensors[:, : self.components, : self.dim]

    def of_gradient(self, rho: float | None) -> Array:
        """`in_plane` without the channel θ, which becomes ρ div u."""
        return self.whole_of_gradient(rho)[:, : self.components, : self.dim]

    def whole_of_gradient(self, rho: float | None) -> Array:
        """The same of all `tensors`."""
        tensors = self.tensors[:, :, :, : self.components].copy()
        for axis in range(self.dim * self.has_pressure):
            tensors[..., axis, 1 + axis] += rho * self.tensors[..., self.dim, 0]
        return tensors

    @cached_property
    def _used(self) -> Array:
        """Which derivatives of which channels appear."""
        return np.asarray(self.tensors.any(axis=(0, 1, 2)))

    @cached_property
    def keys(self) -> list[Key]:
        """The derivatives of the unknown that the flux is made of."""
        indices = [unit(self.dim), *(unit(self.dim, axis) for axis in range(self.dim))]
        return [(channel, indices[k]) for channel, k in np.argwhere(self._used).tolist()]

    def __call__(self, derivatives: Array, points: Array) -> Array:
        """The (n, rows, columns) flux, from the (n, keys) derivatives at some points."""
        parts = np.tensordot(derivatives, self.tensors[:, :, :, self._used], (1, 3))
        return np.einsum("nm,nmij->nij", self.moduli(points), parts)

    def coefficient(self, number: int) -> Coefficient:
        """One of the moduli, as a function that can be differentiated."""
        return Coefficient(lambda points: self.moduli(points)[:, number], self.name)

    def forms(self) -> list[list[Form]]:
        """[i][j] is the flux of component i through a face with normal j."""
        factors = [self.coefficient(m) for m in range(len(self.tensors))]
        if self.uniform:
            factors = self.moduli(np.zeros((1, self.dim)))[0].tolist()
        rows = [[Form()] * self.dim for _ in range(self.components)]
        weights = self.in_plane[:, :, :, self._used]
        for m, i, j, term in np.argwhere(weights):
            rows[i][j] += Form([(self.keys[term], (), weights[m, i, j, term])]) * factors[m]
        return rows


def diffusion(dim: int) -> Array:
    """The `tensors` of k grad u, for the one modulus k."""
    return np.eye(dim, dim + 1, 1)[None, None, :, None]


def isotropic_stress(dim: int, plane_stress: bool = False) -> Array:
    """The `tensors` of μ (∇u + ∇uᵀ) + (λ/ρ) θ I, for the moduli μ and λ/ρ."""
    tensors = np.zeros((2, 3, 3, dim + 1, dim + 1))
    for i, j in np.ndindex(dim, dim):
        tensors[0, i, j, i, 1 + j] += 1
        tensors[0, i, j, j, 1 + i] += 1
    for i in range(2 if plane_stress else 3):
        tensors[1, i, i, dim, 0] = 1
    return tensors
