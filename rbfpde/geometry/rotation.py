"""The rigid rotation of the Earth's surface that explains some velocities best."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.projection import ground_frames


def _velocities(places: Array) -> Array:
    """The (n, 2, 3) east and north velocities for a unit rate about each of the Earth's axes."""
    positions, east, north, _ = ground_frames(places)
    return np.stack([np.cross(positions, east), np.cross(positions, north)], axis=1)


@dataclass(frozen=True, eq=False)
class Rotation:
    """An angular velocity, in the velocities' unit per km. It has no strain and no divergence."""

    vector: Array

    @classmethod
    def fitted(cls, places: Array, velocities: Array, sigma: Array | None) -> "Rotation":
        """By least squares, to (n, 2) east and north components with (n, 1 or 2) sigmas."""
        weights = np.ones((len(places), 1)) / (1.0 if sigma is None else sigma)
        rows = (_velocities(places) * weights[..., None]).reshape(-1, 3)
        return cls(np.linalg.lstsq(rows, (velocities * weights).ravel())[0])

    def __call__(self, places: Array) -> Array:
        """The (n, 2) east and north velocities."""
        return _velocities(places) @ self.vector

    def curl(self, places: Array) -> Array:
        return 2 * ground_frames(places)[3] @ self.vector

    @property
    def pole(self) -> tuple[float, float, float]:
        """The longitude and the latitude of the Euler pole, and the rate about it."""
        x, y, z = self.vector
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return float(angles[0]), float(angles[1]), float(np.linalg.norm(self.vector))
