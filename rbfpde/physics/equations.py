"""The equations that `solve` takes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfpde import operators
from rbfpde._checks import listed, located, number, scalars, spatial, vectors
from rbfpde._typing import Array, Value
from rbfpde.errors import InputError
from rbfpde.fields.forms import Coefficient, Form, total
from rbfpde.geometry.geometry import Geometry
from rbfpde.physics.terms import Model

#: A number, a function of position, or a number for each named region of the mesh.
Material = float | Callable[[Array], Any] | Mapping[str, float]

_LIMITS = {"poisson": (-1.0, 0.5, "above −1 and at most 0.5")}


def _within_limits(values: Array, name: str, points: Array | None = None) -> Array:
    low, high, rule = _LIMITS.get(name, (0.0, math.inf, "positive"))
    bad = (values <= low) | (values > high)
    if bad.any():
        where = "" if points is None else f" at {located(points[bad.argmax()])}"
        raise InputError(f"{name} must be {rule}, got {values[bad.argmax()]:g}{where}")
    return values


def _material(value: Material, name: str) -> Material:
    if callable(value):
        return value
    if isinstance(value, Mapping):
        if not value:
            raise InputError(f"{name} names no region")
        return {region: _material(number(item, name), name) for region, item in value.items()}  # type: ignore[misc]
    return float(_within_limits(np.array([number(value, name)]), name)[0])


def _material_at(value: Material, name: str, points: Array) -> Array:
    """The (n,) values of a material that is a function, or the same in all regions."""
    single = next(iter(value.values())) if isinstance(value, Mapping) else value
    return _within_limits(scalars(single, points, name), name, points)


def require_regions(value: Material, name: str, geometry: Geometry) -> None:
    if not isinstance(value, Mapping):
        return
    regions = geometry.mesh.regions if geometry.mesh else {}
    for region in value:
        if region not in regions:
            has = listed(regions) or "none"
            raise InputError(f'no region named "{region}" in {geometry.label}; it has {has}')
    assert geometry.mesh is not None
    covered = np.unique(np.concatenate([regions[region] for region in value]))
    if len(covered) < sum(len(cells) for _, cells in geometry.mesh.cells):
        raise InputError(f"{name} is given for {listed(value)}, which is not the whole mesh")


def gradient_forms(dim: int, components: int) -> list[list[Form]]:
    """[i][j] is the derivative of component i along axis j."""
    return [[Form.of(i, dim).partial(j) for j in range(dim)] for i in range(components)]


def _negative_divergence(flux: list[list[Form]]) -> list[Form]:
    return [total(form.partial(j) for j, form in enumerate(row)) * -1.0 for row in flux]


class BaseEquation(ABC):
    """What every equation offers the solver."""

    @abstractmethod
    def _model(self, geometry: Geometry, vector_hint: bool | None) -> Model:
        """The equation on a domain. The hint is whether the conditions look vector-valued."""

    def _materials(self) -> dict[str, Material]:
        """The material arguments by name."""
        return {}

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


class Continuum(BaseEquation):
    """−div σ = force, with σ = 2μ ε + λ div u I in the plane or in space."""

    force: Value | None

    @abstractmethod
    def _moduli(self, points: Array) -> tuple[Array, Array]:
        """The (n,) shear modulus μ, and 1/ρ = μ / (λ + 2μ)."""

    def _stress_factors(self, points: Array, rho: float) -> tuple[Array, Array]:
        """μ and λ/ρ, in σ = 2μ ε + (λ/ρ) θ I with θ = ρ div u. Both are finite at ν = ½."""
        shear, inverse = self._moduli(points)
        if math.isinf(rho):
            return shear, shear
        if not inverse.all():
            raise InputError("poisson may be 0.5 everywhere or nowhere; use 0.4999 instead")
        return shear, shear * (1 - 2 * inverse) / (inverse * rho)

    def _model(self, geometry: Geometry, vector_hint: bool | None) -> Model:
        dim = geometry.dim
        for name, value in self._materials().items():
            require_regions(value, name, geometry)
        uniform = not any(map(callable, self._materials().values()))
        probes = geometry.origin[None] if uniform else geometry.probes
        inverse = self._moduli(probes)[1]
        rho = 1 / float(np.median(inverse[inverse > 0])) if inverse.any() else math.inf
        factors = self._stress_factors(probes, rho)
        shear, bulk = (
            float(factors[k][0])
            if uniform
            else Coefficient(lambda x, k=k: self._stress_factors(x, rho)[k], "the material")  # type: ignore[misc]
            for k in (0, 1)
        )
        g, theta = gradient_forms(dim, dim), Form.of(dim, dim)
        stress = [[(g[i][j] + g[j][i]) * shear for j in range(dim)] for i in range(dim)]
        for i in range(dim):
            stress[i][i] += theta * bulk
        force = 0.0 if self.force is None else self.force
        return Model(
            type(self).__name__,
            geometry,
            components=dim,
            interior=_negative_divergence(stress),
            load=lambda x: vectors(force, x, "force"),
            load_varies=callable(force),
            order=2,
            flux=stress,
            natural="traction",
            rho=rho,
            sources="kelvin" if uniform else None,
            stiffness=float(factors[0][0]) if uniform else None,
        )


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

    def __post_init__(self) -> None:
        self._set(**{name: _material(value, name) for name, value in self._materials().items()})
        self._set(force=None if self.force is None else spatial(self.force, "force"))
        if not (self.plane is None or str(self.plane) in ("stress", "strain")):
            raise InputError(f'plane must be "stress", "strain" or None, got {self.plane!r:.60}')

    def _materials(self) -> dict[str, Material]:
        return {"young": self.young, "poisson": self.poisson}

    def _moduli(self, points: Array) -> tuple[Array, Array]:
        nu = _material_at(self.poisson, "poisson", points)
        inverse = (1 - nu) / 2 if self.plane == "stress" else (1 - 2 * nu) / (2 - 2 * nu)
        return _material_at(self.young, "young", points) / (2 + 2 * nu), inverse

    def _model(self, geometry: Geometry, vector_hint: bool | None) -> Model:
        if geometry.dim == 2 and self.plane is None:
            raise InputError(
                'in 2-D, Elasticity needs plane="stress" (a thin plate) '
                'or plane="strain" (a long body)'
            )
        if geometry.dim == 3 and self.plane is not None:
            raise InputError(f'plane="{self.plane}" is for 2-D, but {geometry.label} is 3-D')
        return super()._model(geometry, vector_hint)


@dataclass(frozen=True, eq=False)
class Stokes(Continuum):
    """Slow incompressible flow: −div(2 viscosity ε − p I) = force and div u = 0."""

    viscosity: Material
    force: Value | None = None

    def __post_init__(self) -> None:
        self._set(viscosity=_material(self.viscosity, "viscosity"))
        self._set(force=None if self.force is None else spatial(self.force, "force"))

    def _materials(self) -> dict[str, Material]:
        return {"viscosity": self.viscosity}

    def _moduli(self, points: Array) -> tuple[Array, Array]:
        return _material_at(self.viscosity, "viscosity", points), np.zeros(len(points))


@dataclass(frozen=True, eq=False)
class Poisson(BaseEquation):
    """The scalar equation −div(conductivity · grad u) = source."""

    source: Value
    conductivity: Material = 1.0

    def __post_init__(self) -> None:
        self._set(source=spatial(self.source, "source"))
        self._set(conductivity=_material(self.conductivity, "conductivity"))

    def _materials(self) -> dict[str, Material]:
        return {"conductivity": self.conductivity}

    def _conductivity(self, points: Array) -> Array:
        return _material_at(self.conductivity, "conductivity", points)

    def _model(self, geometry: Geometry, vector_hint: bool | None) -> Model:
        require_regions(self.conductivity, "conductivity", geometry)
        uniform = not callable(self.conductivity)
        constant = float(self._conductivity(geometry.origin[None])[0]) if uniform else None
        factor = constant or Coefficient(self._conductivity, "conductivity")
        flux = [[form * factor for form in gradient_forms(geometry.dim, 1)[0]]]
        return Model(
            "Poisson",
            geometry,
            components=1,
            interior=_negative_divergence(flux),
            load=lambda x: scalars(self.source, x, "source")[:, None],
            load_varies=callable(self.source),
            order=2,
            flux=flux,
            natural="flux",
            sources="harmonic" if uniform else None,
            stiffness=constant,
        )


@dataclass(frozen=True, eq=False)
class DivCurl(BaseEquation):
    """The vector field with the given divergence and curl; the curl is a scalar in 2-D.

    Give its normal component, its tangential part or all of it on the whole boundary.
    """

    div: Value
    curl: Value

    def __post_init__(self) -> None:
        self._set(div=spatial(self.div, "div"), curl=spatial(self.curl, "curl"))

    def _load(self, points: Array) -> Array:
        read = scalars if points.shape[1] == 2 else vectors
        return np.column_stack([scalars(self.div, points, "div"), read(self.curl, points, "curl")])

    def _model(self, geometry: Geometry, vector_hint: bool | None) -> Model:
        dim = geometry.dim
        forms = [f for op in (operators.div, operators.curl) for f in op._forms(dim, (dim,)).flat]
        return Model(
            "DivCurl",
            geometry,
            components=dim,
            interior=forms,
            load=self._load,
            load_varies=callable(self.div) or callable(self.curl),
            order=1,
            flux=gradient_forms(dim, dim),
            rho=1.0,
            sources="flow",
        )
