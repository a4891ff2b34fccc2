"""Linear isotropic elasticity."""

from dataclasses import dataclass

from rbfpde._typing import Array, Value
from rbfpde.errors import InputError
from rbfpde.geometry.geometry import Geometry
from rbfpde.physics.continuum import Continuum
from rbfpde.physics.flux import isotropic_stress
from rbfpde.physics.law import Traits
from rbfpde.physics.materials import POSITIVE, Material, Range
from rbfpde.physics.terms import Terms


@dataclass(frozen=True, eq=False)
class Elasticity(Continuum):
    """Linear isotropic elasticity: −div σ = force, for the displacement.

    Args:
        young: Young's modulus.
        poisson: Poisson's ratio, up to 0.5 itself.
        plane: "stress" or "strain" in 2-D, where forces are per unit thickness; None in 3-D.
        force: The body force per unit volume.
    """

    young: Material
    poisson: Material
    plane: str | None = None
    force: Value | None = None

    _traits = Traits(
        quantities=("displacement", "stress", "von_mises", "pressure"),
        materials={"young": POSITIVE, "poisson": Range(-1.0, 0.5, "above −1 and at most 0.5")},
        vectors={"force": (2, 3)},
        words={"plane": ("stress", "strain")},
        picture="stress",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.plane is None or str(self.plane) in self._traits.words["plane"]):
            raise InputError(f'plane must be "stress", "strain" or None, got {self.plane!r:.60}')

    def _tensors(self, dim: int) -> Array:
        return isotropic_stress(dim, plane_stress=self.plane == "stress")

    def _shear_and_inverse_rho(self, points: Array) -> tuple[Array, Array]:
        nu = self._material_at("poisson", points)
        inverse = (1 - nu) / 2 if self.plane == "stress" else (1 - 2 * nu) / (2 - 2 * nu)
        return self._material_at("young", points) / (2 + 2 * nu), inverse

    def _terms(self, geometry: Geometry, looks_vector: bool) -> Terms:
        if geometry.dim == 2 and self.plane is None:
            raise InputError(
                'in 2-D, Elasticity needs plane="stress" (a thin plate) '
                'or plane="strain" (a long body)'
            )
        if geometry.dim == 3 and self.plane is not None:
            raise InputError(f'plane="{self.plane}" is for 2-D, but {geometry.label} is 3-D')
        return super()._terms(geometry, looks_vector)
