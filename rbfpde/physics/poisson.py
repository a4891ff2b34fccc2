"""Steady heat conduction, and its like."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array, Value
from rbfpde.kernels.generators import laplacian_power
from rbfpde.physics.flux import Flux, diffusion
from rbfpde.physics.law import ConservationLaw, Traits
from rbfpde.physics.materials import POSITIVE, Material
from rbfpde.physics.terms import FundamentalSolution


@dataclass(frozen=True, eq=False)
class Poisson(ConservationLaw):
    """The scalar equation −div(conductivity · grad u) = source."""

    source: Value
    conductivity: Material = 1.0

    _traits = Traits(("u", "flux"), scalar=True, materials={"conductivity": POSITIVE})

    def _tensors(self, dim: int) -> Array:
        return diffusion(dim)

    def _fundamental(self, flux: Flux, rho: float | None) -> FundamentalSolution:
        conductivity = float(flux.moduli(np.zeros((1, flux.dim)))[0, 0])
        return FundamentalSolution(laplacian_power(flux.dim, 0), 1, conductivity)
