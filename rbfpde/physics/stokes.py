"""Slow incompressible flow."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array, Value
from rbfpde.physics.continuum import Continuum
from rbfpde.physics.law import Reader, Traits
from rbfpde.physics.materials import POSITIVE, Material


@dataclass(frozen=True, eq=False)
class Stokes(Continuum):
    """Slow incompressible flow: −div(2 viscosity ε − p I) = force and div u = 0."""

    viscosity: Material
    force: Value | None = None

    _traits = Traits(
        quantities=("velocity", "pressure", "stress", "divergence", "curl"),
        materials={"viscosity": POSITIVE},
        vectors={"force": (2, 3)},
        picture="streamlines",
    )

    def _shear_and_inverse_rho(self, read: Reader) -> tuple[Array, Array]:
        viscosity = read("viscosity")
        return viscosity, np.zeros(len(viscosity))
