"""What every equation offers, and the conservation law that most of them are."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from rbfpde._checks import scalars, spatial, vectors
from rbfpde._typing import Array, Value
from rbfpde.fields.forms import Form, total
from rbfpde.geometry.geometry import Geometry
from rbfpde.physics.conditions import Dirichlet, Neumann, Pressure, Robin, Traction
from rbfpde.physics.flux import Flux
from rbfpde.physics.materials import (
    ByRegion,
    Material,
    Range,
    checked_material,
    material_at,
    material_probes,
)
from rbfpde.physics.terms import FundamentalSolution, Terms

#: Every law, by its class's name in lower case, which is its type in case files and saved fields.
LAWS: dict[str, type["Law"]] = {}


@dataclass(frozen=True)
class Traits:
    """What can be told of a law without a domain.

    Attributes:
        quantities: The names of its results in files and probes, the unknown itself first.
        scalar: Whether that unknown is a scalar; None if the problem decides.
        materials: The arguments that may vary by position or region, with the range of each.
        vectors: The arguments that are vectors, with the dimensions in which they are.
        words: The arguments that are words, with the choices for each.
        picture: The kind of plot that shows it best: "stress", "streamlines" or "magnitude".
        in_case_files: Whether all of its arguments can be written in one.
    """

    quantities: tuple[str, ...] = ("u", "divergence", "curl")
    scalar: bool | None = False
    materials: Mapping[str, Range] = field(default_factory=dict)
    vectors: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    picture: str = "magnitude"
    in_case_files: bool = True


class Law(ABC):
    """An equation, as a frozen dataclass whose fields are its arguments."""

    _traits: ClassVar[Traits] = Traits()

    def __init_subclass__(cls, abstract: bool = False) -> None:
        if not abstract:
            # A user's subclass never displaces the law that stored files name.
            LAWS.setdefault(cls.__name__.lower(), cls)

    @abstractmethod
    def _terms(self, geometry: Geometry, looks_vector: bool) -> Terms:
        """The equation on a domain. `looks_vector` is what the conditions suggest."""

    def _flux(self, dim: int, rho: float | None) -> Flux | None:
        """The flux, if the law has one, with θ = `rho` div u."""
        return None

    @property
    def _materials(self) -> dict[str, Material]:
        return {name: getattr(self, name) for name in self._traits.materials}

    @property
    def _has_regions(self) -> bool:
        """Whether a material jumps between the regions of a mesh."""
        return any(isinstance(value, ByRegion) for value in self._materials.values())

    def _material_at(self, name: str, points: Array) -> Array:
        """The (n,) values of one of the materials."""
        return material_at(getattr(self, name), name, self._traits.materials[name], points)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def traits_of(law: Law | type[Law] | None) -> Traits:
    """Those of a law, or of a field that has none."""
    return (law or Law)._traits


class ConservationLaw(Law, abstract=True):
    """inertia · (a time derivative of u) − div flux + reaction · u = source.

    A subclass gives its `_traits`, `_tensors` and `_source_name`, and overrides what else it has.
    Where no condition is given, no flux crosses the boundary.
    """

    #: The argument that is the right-hand side.
    _source_name: ClassVar[str] = "source"

    def __post_init__(self) -> None:
        for name, limits in self._traits.materials.items():
            self._set(**{name: checked_material(getattr(self, name), name, limits)})
        source = getattr(self, self._source_name)
        if source is not None or self._traits.scalar:
            self._set(**{self._source_name: spatial(source, self._source_name)})

    @abstractmethod
    def _tensors(self, dim: int) -> Array:
        """The `Flux.tensors`."""

    def _moduli(self, points: Array, rho: float | None) -> Array:
        """The (n, m) `Flux.moduli`. Unless overridden, they are the materials themselves."""
        return np.column_stack([self._material_at(name, points) for name in self._materials])

    def _rho_range(self, points: Array) -> tuple[float, float] | tuple[None, None]:
        """The matched ρ of a vector unknown, and the largest one at any of the points."""
        return (None, None) if self._traits.scalar else (1.0, 1.0)

    def _reaction(self) -> float:
        """The coefficient of u itself."""
        return 0.0

    def _fundamental(self, flux: Flux, rho: float | None) -> FundamentalSolution | None:
        """The exact solutions of a uniform material, if they are known."""
        return None

    def _flux(self, dim: int, rho: float | None) -> Flux:
        functions = [value for value in self._materials.values() if callable(value)]
        names = list(self._materials)
        return Flux(
            self._tensors(dim),
            lambda points: self._moduli(points, rho),
            uniform=not functions,
            smooth=any(not isinstance(value, ByRegion) for value in functions),
            name=names[0] if len(names) == 1 else "the material",
        )

    def _terms(self, geometry: Geometry, looks_vector: bool) -> Terms:
        dim = geometry.dim
        rho, largest_rho = self._rho_range(material_probes(self._materials, geometry))
        flux = self._flux(dim, rho)
        fluxes = flux.forms()
        reaction = self._reaction()
        equations = [
            Form.of(i, dim) * reaction - total(form.partial(j) for j, form in enumerate(row))
            for i, row in enumerate(fluxes)
        ]
        source: Value | None = getattr(self, self._source_name)
        read = scalars if self._traits.scalar else vectors

        def load(points: Array) -> Array:
            values = read(0.0 if source is None else source, points, self._source_name)
            return values.reshape(len(points), flux.components)

        loads = (Neumann, Robin) if self._traits.scalar else (Traction, Pressure)
        return Terms(
            type(self).__name__,
            geometry,
            components=flux.components,
            equations=equations,
            load=load,
            load_varies=callable(source),
            order=2,
            conditions=(Dirichlet, *loads),
            fluxes=fluxes,
            flux=flux,
            reaction=reaction,
            rho=rho,
            largest_rho=largest_rho,
            free_motions=not reaction,
            fundamental=self._fundamental(flux, rho) if flux.uniform else None,
        )
