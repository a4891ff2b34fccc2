"""The dense system of a spline through scattered data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.kernels.saddle import Saddle
from rbfpde.splines.sites import Cloud
from rbfpde.splines.space import Space

# The numbers in one block of kernel rows, in `variance`.
_BLOCK = 4_000_000


def noise_unit(cloud: Cloud, order: int) -> float:
    """The diagonal term of smoothing = 1, which halves a wave 2π spacings long."""
    return cloud.spacing ** (2 * order - cloud.points.shape[1])


@dataclass(frozen=True, eq=False)
class System:
    """A space at some points. Its factorisation is kept for reuse, but not pickled."""

    cloud: Cloud
    space: Space
    smoothing: float

    @property
    def noise(self) -> float:
        """The noise variance of a typical row, for a unit signal variance."""
        return self.smoothing * noise_unit(self.cloud, self.space.order)

    @cached_property
    def saddle(self) -> Saddle:
        space, centres = self.space, self.cloud.centres
        points = centres.points
        variances = np.broadcast_to(centres.variances, (len(points), space.width))
        outermost = points[[np.einsum("nd,nd->n", points, points).argmax()]]
        return Saddle(
            lambda: space.lower_triangle(points),
            space.polynomial_matrix(points),
            self.noise * variances.T.ravel(),
            float(np.abs(space.kernel_matrix(points, outermost)).max()),
        )

    def solve(self, values: Array) -> tuple[Array, Array]:
        """The kernels' weights and the polynomials' coefficients, for (n, c) values by row."""
        means = self.cloud.rows.means(self.cloud.centre_labels, values)
        return self.saddle.solve(self.space.columns(means))

    def variance(self, points: Array) -> Array:
        """The (n, width) kriging variance at local points, for a unit signal variance."""
        space, centres = self.space, self.cloud.centres.points
        own = float(space.kernel_matrix(centres[:1], centres[:1])[0, 0])
        out = np.empty((len(points), space.width))
        step = max(_BLOCK // (space.width**2 * len(centres)), 64)
        for first in range(0, len(points), step):
            part = points[first : first + step]
            rows = space.kernel_matrix(part, centres), space.polynomial_matrix(part)
            out[first : first + step] = self.saddle.variance(own, *rows).reshape(space.width, -1).T
        return out

    @cached_property
    def _left_out(self) -> list[tuple[Array, Array]]:
        """The (g, k) unknowns of the sites of each size, and the (g, k, k) covariances of the
        errors there in a fit without them."""
        labels = self.cloud.site_labels
        counts, order = np.bincount(labels), np.argsort(labels, kind="stable")
        groups = []
        for size in np.unique(counts):
            centres = order[counts[labels[order]] == size].reshape(-1, size)
            groups.append(np.hstack([centres + k * len(labels) for k in range(self.space.width)]))
        blocks = self.saddle.inverse_blocks(groups)
        return [(g, np.linalg.pinv(b, hermitian=True)) for g, b in zip(groups, blocks, strict=True)]

    def cross_validate(self, weights: Array) -> tuple[Array, float]:
        """The (centres, c) errors of fits that each leave out one site, and the signal's standard
        deviation that explains them. Both are NaN if no site can be spared."""
        errors, spare = np.full(weights.shape, math.nan), self.saddle.freedom >= self.space.width
        if not spare:
            return self.space.by_site(errors), math.nan
        for rows, covariances in self._left_out:
            errors[rows] = covariances @ weights[rows]
        largest = float(np.abs(weights).max()) or 1.0
        signal = largest * math.sqrt(max(np.mean(errors / largest * (weights / largest)), 0))
        return self.space.by_site(errors), signal

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "saddle"}
