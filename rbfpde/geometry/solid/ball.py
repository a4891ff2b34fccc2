"""The boundary of a ball."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from rbfpde._typing import Array
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.solid.rules import gauss, product
from rbfpde.geometry.solid.surface import Surface


@dataclass(frozen=True, eq=False)
class Ball(Surface):
    radius: float

    @property
    def volume(self) -> float:
        return 4 / 3 * np.pi * self.radius**3

    @property
    def measure(self) -> float:
        return 4 * np.pi * self.radius**2

    @property
    def edge_points(self) -> Array:
        return np.empty((0, 3))

    def sample(self, spacing: float, variant: int = 0) -> Samples:
        count = max(12, round(self.measure / spacing**2))
        steps = np.arange(count)
        spiral = _directions(1 - (2 * steps + 1) / count, np.pi * (3 - np.sqrt(5)) * steps)
        turn = Rotation.from_quat(np.random.default_rng(variant).normal(size=4))
        return self._samples(turn.apply(spiral), np.full(count, 1 / count))

    def quadrature(self, spacing: float) -> Samples:
        return self._samples(*_sphere_rule(max(4, int(np.ceil(np.pi * self.radius / spacing)))))

    def volume_rule(self, count: int) -> tuple[Array, Array]:
        rings = max(4, round(count ** (1 / 3)))
        directions, shares = _sphere_rule(rings)
        radii, weights = gauss(rings // 2 + 1, 2)
        points = self.radius * radii[:, None, None] * directions
        return points.reshape(-1, 3), 3 * self.volume * np.outer(weights, shares).ravel()

    def distance(self, points: Array) -> Array:
        return np.linalg.norm(points, axis=-1) - self.radius

    def _samples(self, normals: Array, shares: Array) -> Samples:
        pieces = np.zeros(len(normals), dtype=int)
        return Samples(self.radius * normals, normals, self.measure * shares, pieces)


def _directions(heights: Array, longitudes: Array) -> Array:
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(longitudes), radii * np.sin(longitudes), heights])


def _sphere_rule(rings: int) -> tuple[Array, Array]:
    """Directions, and weights that sum to 1, exact to degree 2 rings − 1."""
    around = (np.arange(2 * rings) + 0.5) * np.pi / rings, np.full(2 * rings, 0.5 / rings)
    nodes, weights = product([gauss(rings), around])
    return _directions(2 * nodes[:, 0] - 1, nodes[:, 1]), weights


def ball_surface(radius: float) -> Surface:
    """The sphere about the origin, named "rim"."""
    return Ball(
        names={"rim": np.ones(1, dtype=bool)},
        shells=np.zeros(1, dtype=int),
        uncertainty=0.0,
        slope_errors=np.zeros(1),
        radius=float(radius),
    )
