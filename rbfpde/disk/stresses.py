"""`StressSpline`: plane stress in exact equilibrium, from gauges and the traction at the rim."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import located, real_array, spatial, vectors
from rbfpde._typing import Array, Value
from rbfpde._warnings import caution
from rbfpde.disk import bounded_fits, modes
from rbfpde.disk.bounded_fits import BoundedField, Disk
from rbfpde.disk.series import SeriesKernel, rim_modes, series
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.kernels.families import Expansion
from rbfpde.kernels.generators import Key, added
from rbfpde.linalg.dense import product

# σ_xx, σ_yy and σ_xy as derivatives of Airy's function, and their signs.
_INDICES = ((0, 2), (2, 0), (1, 1))
_SIGNS = np.array([1.0, 1.0, -1.0])

_TRACES = modes.chen_traces(2, normal=True)


def _elastic(traction: Value, disk: Disk) -> Expansion:
    """The biharmonic Airy function whose stress has the given traction, on the unit disk."""

    def polar(angles: Array) -> Array:
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        turned = (
            vectors(traction, disk.center + disk.radius * normals, "traction")
            @ [1, 1j]
            / (normals @ [1, 1j])
        )
        return np.column_stack([turned.real, turned.imag])

    coefficients, rest = rim_modes(polar)
    normal, shear = np.pad(coefficients, [(0, 1), (0, 0)]).T
    force, size = (
        np.pi * (normal[1] - 1j * shear[1]).conjugate(),
        2 * np.pi * np.linalg.norm(coefficients),
    )
    moment = 2 * np.pi * shear[0].real
    if max(abs(force), abs(moment)) > (1e-6 + min(rest, 2e-3)) * size:
        shown = (
            np.where(
                np.abs([force.real, force.imag, moment]) > 1e-9 * size,
                [force.real, force.imag, moment * disk.radius],
                0,
            )
            * disk.radius
        )
        raise InputError(
            f"the traction does not balance: it has the net force {located(shown[:2])} and the "
            f"moment {shown[2]:.4g}, per unit thickness"
        )
    if rest > 1e-4:
        message = (
            "the traction jumps, so stresses within about 1% of the radius from the rim are rough"
        )
        caution(message, stacklevel=3)
    # σ_rr = φ_r + φ_θθ and σ_rθ = φ_θ − φ_rθ. Modes 0 and 1 of φ itself are free.
    n = np.arange(len(normal))
    twist = shear / (1j * n.clip(1))
    value = (normal + twist) / (1 - n**2).clip(max=-1) * (n > 1)
    return series(modes.correction(_TRACES, np.column_stack([value, normal + n**2 * value])))


def _gauges(sites: Array, on_rim: Array, measured: Array) -> Array:
    """The (rows, 3 n) combinations of the derivatives that are free to fit.

    The traction fixes all but the hoop stress at the rim, so a gauge there gives one row.
    """
    rows = []
    for k, (site, known) in enumerate(zip(sites, measured, strict=True)):
        own = np.eye(3)[known]
        if on_rim[k]:
            hoop = np.array([site[1] ** 2, site[0] ** 2, -site[0] * site[1]]) * known
            own = hoop[None][: int(hoop @ hoop > 1e-12)] / (np.linalg.norm(hoop) or 1.0)
        block = np.zeros((len(own), 3, len(sites)))
        block[..., k] = own
        rows.append(block.reshape(len(own), -1) if len(own) else np.zeros((0, 3 * len(sites))))
    return np.vstack(rows)


class StressSpline(Field):
    """The in-plane stress of a disk that matches gauges and a rim traction, in exact equilibrium.

    Its Airy function has the least ‖Δ²φ‖, so it is as near to a compatible, elastic stress as the
    gauges allow. Calling it gives (n, 3) values xx, yy and xy; they are NaN outside the disk.

    Args:
        points: (n, 2) positions of the gauges, inside or on the rim. There may be none.
        stresses: (n, 3) values xx, yy and xy, with NaN for a component that was not measured.
        traction: σ n at the rim, as a function of (n, 2) points; None for a free rim.

    Attributes:
        airy: Airy's function φ, with σ_xx = φ_yy, σ_yy = φ_xx and σ_xy = −φ_xy.
    """

    def __init__(
        self,
        points: ArrayLike,
        stresses: ArrayLike,
        radius: float = 1.0,
        traction: Value | None = None,
        center: ArrayLike = (0, 0),
    ) -> None:
        disk = Disk.of(radius, center)
        sites, on_rim = disk.sites([] if points is None else points, "points")
        data = real_array([] if stresses is None else stresses, "stresses")
        if (
            data.size != 3 * len(sites)
            or (data.ndim > 1 and data.shape[-1] != 3)
            or np.isinf(data).any()
        ):
            raise InputError(
                f"stresses must have shape ({len(sites)}, 3), for xx, yy and xy, and be finite or "
                f"NaN; got shape {data.shape}"
            )
        data = data.reshape(-1, 3)
        bounded_fits.require_room(data.size)
        bounded_fits.require_distinct(sites, "points", "merge them into one row")
        airy = _elastic(0.0 if traction is None else spatial(traction, "traction"), disk)
        if not np.isnan(data).all():
            airy = self._fitted(airy, sites, on_rim, data)
        self.airy: Field = BoundedField(
            airy * disk.radius**2, disk.center, disk.radius, False, 3, False, disk
        )

    @classmethod
    def _restored(cls, airy: Field) -> Self:
        """The spline of an earlier fit."""
        spline = object.__new__(cls)
        spline.airy = airy
        return spline

    @staticmethod
    def _fitted(elastic: Expansion, sites: Array, on_rim: Array, data: Array) -> Expansion:
        keys: list[Key] = [(0, index) for index in _INDICES]
        rows, airy = _gauges(sites, on_rim, ~np.isnan(data)) * _SIGNS.repeat(len(sites)), elastic
        rest = np.nan_to_num(data * _SIGNS - elastic(sites, keys))
        if len(rows):
            kernel = SeriesKernel(modes.squared(_TRACES), sites, _INDICES)
            gram = product(
                product(rows, np.vstack([kernel.matrix(sites, i) for i in _INDICES])), rows.T
            )
            weights = bounded_fits.factorised(gram, np.zeros((len(rows), 0)), 0.0).solve(
                product(rows, rest.T.reshape(-1, 1))
            )[0]
            airy += kernel.expansion(product(rows.T, weights)[:, 0])
        miss = np.abs(np.nan_to_num(data * _SIGNS - airy(sites, keys))).max(axis=1)
        size = np.abs(rest).max() + np.nanmax(np.abs(data))
        if (miss * on_rim).max() > 1e-6 * size:
            caution(
                f"the gauge in row {(miss * on_rim).argmax()} lies on the rim and contradicts the "
                f"traction there by {(miss * on_rim).max():.3g}; only its hoop stress is used",
                stacklevel=3,
            )
        bounded_fits.warn_of_miss(miss[~on_rim], size)
        return airy

    @property
    def dim(self) -> int:
        return 2

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (3,)

    @property
    def smoothness(self) -> int:
        return 1

    @property
    def _length(self) -> float:
        return self.airy._length

    @property
    def _domain(self) -> Any:
        return self.airy._domain

    def _derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        own = [(0, added(_INDICES[component], index)) for component, index in keys]
        return self.airy._derivatives(points, own) * _SIGNS[[component for component, _ in keys]]

    def stress(self, points: ArrayLike) -> Array:
        """The (n, 2, 2) tensor."""
        return self(points)[..., [[0, 2], [2, 1]]]

    def von_mises(self, points: ArrayLike) -> Array:
        """The (n,) von Mises stress, for plane stress."""
        return bounded_fits.plane_von_mises(self.stress(points))

    def div(self, points: ArrayLike) -> Array:
        """The (n, 2) divergence of the stress, which vanishes to rounding."""
        gradient: Any = self.gradient(points)
        return gradient[..., [0, 2], 0] + gradient[..., [2, 1], 1]

    def __repr__(self) -> str:
        return f"<StressSpline on a disk of radius {self._length:g}>"
