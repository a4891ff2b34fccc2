"""The boundary of a box whose faces are normal to the axes."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._typing import Array
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.solid.rules import gauss, product
from rbfpde.geometry.solid.surface import EDGE_SPACING, Surface

_NAMES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


@dataclass(frozen=True, eq=False)
class Box(Surface):
    lower: Array
    upper: Array

    @property
    def volume(self) -> float:
        return float((self.upper - self.lower).prod())

    @property
    def measure(self) -> float:
        sides = self.upper - self.lower
        return float(2 * sides @ np.roll(sides, 1))

    @cached_property
    def edge_points(self) -> Array:
        edges = []
        for axis, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            free = np.arange(3) != axis
            along = np.linspace(low, high, int(np.ceil((high - low) / EDGE_SPACING)) + 1)
            for corner in itertools.product(*zip(self.lower[free], self.upper[free], strict=True)):
                edges.append(np.insert(np.tile(corner, (len(along), 1)), axis, along, axis=1))
        return np.concatenate(edges)

    def sample(self, spacing: float, variant: int = 0) -> Samples:
        random = np.random.default_rng(variant)

        def jittered_grid(sides: Array) -> tuple[Array, Array]:
            counts = np.maximum(2, np.rint(sides / spacing)).astype(int)
            cells, weights = product([(np.arange(n), np.full(n, 1 / n)) for n in counts])
            # The outer rows stay between 0.04 and 0.4 of a step from the edges.
            shifted = cells + random.uniform(0.04, 0.4, cells.shape)
            return shifted / (counts - 0.56), weights

        return self._on_faces(jittered_grid)

    def quadrature(self, spacing: float) -> Samples:
        return self._on_faces(
            lambda sides: product([gauss(max(4, int(np.ceil(side / spacing)))) for side in sides])
        )

    def volume_rule(self, count: int) -> tuple[Array, Array]:
        sides = self.upper - self.lower
        counts = np.zeros(3, dtype=int)
        order = np.argsort(sides)
        remaining = float(count)
        for done, axis in enumerate(order):
            step = (np.prod(sides[order[done:]]) / remaining) ** (1 / (3 - done))
            counts[axis] = max(4, round(sides[axis] / step))
            remaining /= counts[axis]
        nodes, weights = product([gauss(n) for n in counts])
        return self.lower + nodes * sides, weights * self.volume

    def distance(self, points: Array) -> Array:
        excess = np.maximum(self.lower - points, points - self.upper)
        outside = np.linalg.norm(np.maximum(excess, 0), axis=-1)
        return outside + np.minimum(excess.max(axis=-1), 0)

    def _on_faces(self, rule: Callable[[Array], tuple[Array, Array]]) -> Samples:
        """Map `rule(side lengths)`, a rule on the unit square, to each face."""
        faces = []
        for face in range(6):
            axis, high = divmod(face, 2)
            free = np.arange(3) != axis
            sides = (self.upper - self.lower)[free]
            nodes, weights = rule(sides)
            points = np.tile(self.upper if high else self.lower, (len(nodes), 1))
            points[:, free] = self.lower[free] + nodes * sides
            normals = np.zeros_like(points)
            normals[:, axis] = 2 * high - 1
            faces.append((points, normals, weights * sides.prod(), np.full(len(nodes), face)))
        return Samples(*(np.concatenate(column) for column in zip(*faces, strict=True)))


def box_surface(lower: ArrayLike, upper: ArrayLike) -> Surface:
    """The box between two corners, with faces named "xmin", "xmax", "ymin", ..."""
    low, high = np.array(lower, dtype=float), np.array(upper, dtype=float)
    return Box(
        names={name: np.arange(6) == face for face, name in enumerate(_NAMES)},
        shells=np.zeros(6, dtype=int),
        uncertainty=0.0,
        slope_errors=np.zeros(6),
        lower=low,
        upper=high,
    )
