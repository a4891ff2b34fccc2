"""The size, material and edge of a circular plate: all that a deflection needs to know of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import number, positive
from rbfpde.disk.bounded_fits import Disk
from rbfpde.errors import InputError

EDGES = ("clamped", "simply-supported", "free")


@dataclass(frozen=True, eq=False)
class PlateProperties:
    """The checked arguments of a `Plate`, which adds the methods that find its deflection."""

    radius: float
    thickness: float
    young: float
    poisson: float
    edge: str | None = "clamped"
    center: ArrayLike = (0, 0)

    def __post_init__(self) -> None:
        disk = Disk.of(self.radius, self.center)
        poisson = number(self.poisson, "poisson")
        if not -1 < poisson <= 0.5:
            raise InputError(f"poisson must be above −1 and at most 0.5, got {poisson:g}")
        if self.edge is not None and str(self.edge) not in EDGES:
            raise InputError(
                f'edge must be "clamped", "simply-supported", "free" or None, got {self.edge!r:.60}'
            )
        self.__dict__.update(radius=disk.radius, center=disk.center, poisson=poisson)
        self.__dict__.update(
            {name: positive(getattr(self, name), name) for name in ("thickness", "young")}
        )

    @property
    def rigidity(self) -> float:
        """D = E t³ / (12 (1 − ν²))."""
        return self.young * self.thickness**3 / (12 * (1 - self.poisson**2))

    @property
    def _disk(self) -> Disk:
        return Disk(self.radius, np.asarray(self.center))
