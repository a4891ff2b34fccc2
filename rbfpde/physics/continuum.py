"""What isotropic solids and viscous fluids share."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.kernels.generators import weighted_tensor
from rbfpde.physics.flux import Flux, isotropic_stress
from rbfpde.physics.law import ConservationLaw, Reader
from rbfpde.physics.terms import FundamentalSolution


class Continuum(ConservationLaw, abstract=True):
    """−div σ = force, with σ = 2μ ε + λ div u I in the plane or in space."""

    _source_name = "force"

    @abstractmethod
    def _shear_and_inverse_rho(self, read: Reader) -> tuple[Array, Array]:
        """The (n,) shear modulus μ, and 1/ρ = μ / (λ + 2μ)."""

    def _tensors(self, dim: int) -> Array:
        return isotropic_stress(dim)

    def _moduli(self, read: Reader, rho: float | None) -> Array:
        """μ and λ/ρ, which are both finite at ν = ½."""
        shear, inverse = self._shear_and_inverse_rho(read)
        if rho == math.inf:
            return np.column_stack([shear, shear])
        if not inverse.all():
            raise InputError("poisson may be 0.5 everywhere or nowhere; use 0.4999 instead")
        return np.column_stack([shear, shear * (1 - 2 * inverse) / (inverse * rho)])

    def _rho_range(self, points: Array) -> tuple[float, float]:
        read = self._reader(points)
        inverse = self._shear_and_inverse_rho(read)[1]
        if not inverse.any():
            return math.inf, math.inf
        rho = 1 / float(np.median(inverse[inverse > 0]))
        self._moduli(read, rho)  # refuses a material that is incompressible only in part
        return rho, 1 / float(inverse.min())

    def _fundamental(self, flux: Flux, rho: float | None) -> FundamentalSolution:
        """Kelvin's solution, which is the Stokeslet at ρ = ∞."""
        shear = float(flux.moduli(np.zeros((1, flux.dim)))[0, 0])
        return FundamentalSolution(weighted_tensor(flux.dim, rho), 2, shear)
