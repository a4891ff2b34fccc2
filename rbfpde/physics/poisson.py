"""Heat conduction and transport, and their like."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from rbfpde._checks import spatial, vectors
from rbfpde._typing import Array, Value
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.geometry.geometry import Geometry
from rbfpde.kernels.generators import laplacian_power
from rbfpde.physics.anisotropy import Axes, Conductivity, as_moduli, require_flat, symmetric_units
from rbfpde.physics.flux import Flux, diffusion
from rbfpde.physics.law import ConservationLaw, Reader, Traits
from rbfpde.physics.materials import POSITIVE, Material, has_numbers, material_at, require_cover
from rbfpde.physics.terms import FundamentalSolution


@dataclass(frozen=True, eq=False)
class Poisson(ConservationLaw):
    """capacity · (∂u/∂t + velocity · grad u) − div(conductivity · grad u) = source, for a scalar.

    Args:
        conductivity: A number, one for each of the material's axes, or a (d, d) tensor.
        capacity: The heat capacity per unit volume.
        velocity: A vector, a function, or a field such as a flow solution or a fit.
        axisymmetric: Whether the domain is half the section of a body of revolution, with x the
            radius and y the axis.
        axes: The material's directions, as the rows of a (d, d) matrix.

    Examples:
        >>> box = rp.Domain.box((0, 0), (2, 1))
        >>> rod = rp.solve(rp.Poisson(1), box, rp.Dirichlet(0, "xmin"))
        >>> print(rod([2, 0.5]).round(4))
        2.0
    """

    source: Value
    conductivity: Material = 1.0
    capacity: Material = 1.0
    velocity: Value | None = None
    axisymmetric: bool = False
    _: KW_ONLY
    axes: Material | None = None

    _traits = Traits(
        ("u", "flux"),
        scalar=True,
        materials={"conductivity": Conductivity(), "capacity": POSITIVE, "axes": Axes()},
        vectors={"velocity": (2, 3)},
    )
    _inertia_name = "capacity"
    _optional = ("axes",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.axisymmetric, bool | np.bool_):
            raise InputError(f"axisymmetric must be True or False, got {self.axisymmetric!r:.60}")
        if self.velocity is not None:
            self._set(velocity=spatial(self.velocity, "velocity"))

    @property
    def _is_axisymmetric(self) -> bool:
        return bool(self.axisymmetric)

    def _velocity(self, geometry: Geometry) -> Callable[[Array], Array] | None:
        given = self.velocity
        if given is None:
            return None
        if isinstance(given, Field):
            require_cover(given, "velocity", (geometry.dim,), geometry)
            given = given._continued
        if not (vectors(given, geometry.inner_point[None], "velocity").any() or callable(given)):
            return None
        return lambda points: vectors(given, points, "velocity")

    def _tensors(self, dim: int) -> Array:
        return np.einsum("mjk,kl->mjl", symmetric_units(dim), np.eye(dim, dim + 1, 1))[
            :, None, :, None
        ]

    def _moduli(self, read: Reader, rho: float | None) -> Array:
        tensors = read("conductivity")
        dim = tensors.shape[1]
        if self.axes is not None:
            axes = read("axes")
            if dim == 2:
                require_flat(axes, "a conductivity in 2-D")
            tensors = axes[:, :dim, :dim].swapaxes(1, 2) @ tensors @ axes[:, :dim, :dim]
        return as_moduli(np.einsum("nii->n", tensors) / dim, tensors)

    def _flux(self, geometry: Geometry, rho: float | None) -> Flux:
        flux = super()._flux(geometry, rho)
        if not has_numbers(self.conductivity, "conductivity", geometry):
            return flux.compressed() if flux.uniform else flux

        def moduli(points: Array, sites: Array | None = None) -> Array:
            return material_at(self.conductivity, "conductivity", POSITIVE, points, sites)[:, None]

        return replace(flux, tensors=diffusion(geometry.dim), moduli=moduli)

    def _fundamental(self, flux: Flux, rho: float | None) -> FundamentalSolution | None:
        if not flux.is_isotropic:
            return None
        conductivity = float(flux.moduli(np.zeros((1, flux.dim)))[0, 0])
        return FundamentalSolution(laplacian_power(flux.dim, 0), 1, conductivity)
