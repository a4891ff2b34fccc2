"""The deflection of a plate, and the moments and stresses that it gives."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import located, point_array, positive
from rbfpde._typing import Array
from rbfpde._warnings import caution
from rbfpde.disk import bounded_fits
from rbfpde.disk.bounded_fits import Disk
from rbfpde.disk.plate_properties import PlateProperties
from rbfpde.fields.field import Field, Wrapper
from rbfpde.geometry.domain import Domain


@dataclass(frozen=True, eq=False, repr=False)
class Within(Wrapper):
    """A field of a disk's local coordinates, in the user's, and NaN outside the disk."""

    local: Field
    disk: Disk

    @property
    def _field(self) -> Field:
        return self.local

    @property
    def _length(self) -> float:
        return self.disk.radius

    @property
    def _domain(self) -> Domain:
        return self.disk.domain

    def _derivatives(self, points: Array, keys: Any) -> Array:
        local = self.disk.local(points)
        out = self.local._derivatives(local, keys) / self.disk.radius ** np.array(
            [sum(i) for _, i in keys]
        )
        return np.where(self.disk.covers(local)[:, None], out, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class PlateShape(Wrapper):
    """A plate's deflection w. It is NaN outside the plate.

    Attributes:
        plate: The `Plate` that was deflected or fitted.
        support_forces: The force that each support puts on the plate, positive along the load.
        smoothing: That of a fit, as given or as chosen.
    """

    plate: PlateProperties
    support_forces: Array
    smoothing: float
    _deflection: Field
    _point_loads: Array
    # The thickness of a film, for files and pictures.
    _film: float | None = None

    @property
    def _field(self) -> Field:
        return self._deflection

    def _curvatures(self, points: ArrayLike, warn: bool) -> Array:
        hessian = self._jet(points, [(2, 0), (1, 1), (1, 1), (0, 2)])
        flat, batch = point_array(points, 2)
        singular = np.isnan(hessian[..., 0]).ravel() & self.plate._disk.covers(
            self.plate._disk.local(flat)
        )
        if warn and singular.any():
            caution(
                f"the moments at the point force or support {located(flat[singular.argmax()])} are "
                "unbounded, and given as NaN; look a thickness or more away from it",
                stacklevel=4,
            )
        return hessian.reshape(*batch, 2, 2)

    def _moments(self, points: ArrayLike, warn: bool) -> Array:
        nu, hessian = self.plate.poisson, self._curvatures(points, warn)
        trace = np.trace(hessian, axis1=-2, axis2=-1)[..., None, None]
        return -self.plate.rigidity * ((1 - nu) * hessian + nu * trace * np.eye(2))

    def moments(self, points: ArrayLike, *, warn: bool = True) -> Array:
        """The (n, 2, 2) bending moments per unit length, −D ((1 − ν) ∇∇w + ν Δw I)."""
        return self._moments(points, warn)

    def stress(self, points: ArrayLike, *, warn: bool = True) -> Array:
        """The (n, 2, 2) stress 6 M / t² at the face towards positive w."""
        return 6 / self.plate.thickness**2 * self._moments(points, warn)

    def von_mises(self, points: ArrayLike, *, warn: bool = True) -> Array:
        """The (n,) von Mises stress at either face."""
        return bounded_fits.plane_von_mises(
            6 / self.plate.thickness**2 * self._moments(points, warn)
        )

    def _with_film(self, thickness: float | None) -> "PlateShape":
        return replace(self, _film=thickness)

    def film_stress(self, points: ArrayLike, film_thickness: float) -> Array:
        """The (n,) stress of a thin film on the face towards positive w, by Stoney's formula.

        It takes the local mean curvature. A film in tension makes its side concave.
        """
        plate, film = self.plate, positive(film_thickness, "film_thickness")
        curvature = np.trace(self._curvatures(points, False), axis1=-2, axis2=-1) / 2
        return plate.young * plate.thickness**2 * curvature / (6 * (1 - plate.poisson) * film)

    def __repr__(self) -> str:
        return f"<PlateShape of {self.plate!r}>"
