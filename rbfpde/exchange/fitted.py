"""A spline in the coordinates, names and units of the data that it was fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import AXES, point_array
from rbfpde._typing import Array
from rbfpde._warnings import caution
from rbfpde.cardinal.grid import GridSpline
from rbfpde.errors import InputError
from rbfpde.exchange.gridded import Gridded, fit_grid
from rbfpde.fields.field import Field, Wrapper
from rbfpde.geometry.coverage import Coverage
from rbfpde.geometry.grids import Cells, even_counts, grid_mesh
from rbfpde.geometry.projection import Projection, require_places
from rbfpde.kernels.generators import Key
from rbfpde.linalg.dense import rms
from rbfpde.splines import ScalarSpline, VectorSpline
from rbfpde.splines.factor_cache import FactorCache


@dataclass(frozen=True)
class Labels:
    """What to call the axes and the values. A unit is "" if it is unknown."""

    axes: tuple[str, ...] = AXES
    values: str = "u"
    length_unit: str = ""
    value_unit: str = ""

    @property
    def derivative_unit(self) -> str:
        """The unit of the divergence and the curl, as far as it is known."""
        if not (self.length_unit or self.value_unit):
            return ""
        return f"{self.value_unit or 'data units'} per {self.length_unit or 'unit length'}"


@dataclass(frozen=True, eq=False, repr=False)
class FittedField(Wrapper):
    """A spline, and how far its data reach."""

    spline: ScalarSpline | VectorSpline | Gridded
    labels: Labels

    @property
    def _field(self) -> Field:
        return self.spline

    @cached_property
    def coverage(self) -> Coverage:
        """The surroundings of the data, in the spline's coordinates."""
        return Coverage(self.spline.points)

    def distance(self, points: Array) -> Array:
        """The (n,) distances to the nearest datum."""
        return self.coverage.distance(points)

    def extrapolated(self, points: Array) -> Array:
        """Whether each of (n, d) points is far from all data."""
        return self.distance(points) > self.coverage.reach

    def relative_error(self) -> float | None:
        """The cross-validated error over the rms distance of the data from their mean.

        It is None for constant data, and comes with a warning from 1 up.
        """
        values = self.spline.values.reshape(len(self.spline.points), -1)
        spread = rms(values - values.mean(axis=0))
        if spread <= 1e-12 * rms(values):
            return None
        if (error := self.spline.cv_error / spread) >= 1:
            caution(
                "the fit predicts a point left out no better than the mean of the data does; "
                "check the columns and look for outliers, or smooth more",
                stacklevel=2,
            )
        return error

    def grid(self, counts: Sequence[int] | None = None) -> tuple[Array, Cells]:
        """The nodes and cells of a grid over the data."""
        lower, upper = self.spline.points.min(axis=0), self.spline.points.max(axis=0)
        return grid_mesh(lower, upper, counts or even_counts(upper - lower))


@dataclass(frozen=True, eq=False, repr=False)
class GeographicField(FittedField):
    """A field of longitude and latitude, whose vectors have east and north components.

    The spline lies on the projection's plane, and its vectors are divided by the scale k. A
    conformal map then makes the divergence and the curl on the ground k² times the spline's, so
    a spline with neither has neither on the Earth.
    """

    projection: Projection

    @property
    def smoothness(self) -> int:
        return 0

    def _derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        require_places(points, "points")
        values = self.spline(self.projection.forward(points))
        if not self.value_shape:
            return values[:, None]
        turned = np.einsum("nij,ni->nj", self.projection.rotations(points), values)
        return (turned * self.projection.scale(points)[:, None])[:, [c for c, _ in keys]]

    def _on_the_ground(self, name: str, points: ArrayLike) -> Array:
        places, batch = point_array(points, 2)
        values = getattr(self.spline, name)(self.projection.forward(places))
        return (values * self.projection.scale(places) ** 2).reshape(batch)

    def div(self, points: ArrayLike) -> Array:
        """The (n,) divergence on the ground, per km."""
        return self._on_the_ground("div", points)

    def curl(self, points: ArrayLike) -> Array:
        """The (n,) curl on the ground, per km: positive anticlockwise, seen from above."""
        return self._on_the_ground("curl", points)

    def distance(self, points: Array) -> Array:
        return self.coverage.distance(self.projection.forward(points))

    def grid(self, counts: Sequence[int] | None = None) -> tuple[Array, Cells]:
        lower, upper = self.projection.bounds(self.projection.inverse(self.spline.points))
        extent = (upper - lower) * [np.cos(np.radians(lower[1] + upper[1]) / 2), 1]
        return grid_mesh(lower, upper, counts or even_counts(extent))


def as_fitted(field: Field) -> FittedField | None:
    """The field with its data's coverage, or None if it was not fitted to data."""
    if isinstance(field, GridSpline):
        field = Gridded(field)
    if isinstance(field, ScalarSpline | VectorSpline | Gridded):
        return FittedField(field, Labels())
    return field if isinstance(field, FittedField) else None


def fit_field(
    points: Array,
    values: Array,
    sigma: Array | None,
    geographic: bool,
    labels: Labels,
    factor_cache: FactorCache,
    **options: Any,
) -> FittedField:
    """Fit (n, d) vectors or (n,) scalars. `options` are the spline's; on a map, in km."""
    if not geographic:
        spline = fit_grid(points, values, **options) or factor_cache.spline(
            points, values, sigma, **options
        )
        return FittedField(spline, labels)
    if points.shape[1] != 2:
        raise InputError(
            "longitude and latitude cannot be fitted with a third coordinate; "
            "name only those two, or convert all three to lengths"
        )
    require_places(points, "the coordinates")
    projection = Projection.about(points)
    if values.ndim == 2:
        turns = projection.rotations(points) / projection.scale(points)[:, None, None]
        values = np.einsum("nij,nj->ni", turns, values)
        if sigma is not None:
            sigma = _turned_sigma(sigma.reshape(len(points), -1), turns)
    spline = factor_cache.spline(projection.forward(points), values, sigma, **options)
    return GeographicField(spline, labels, projection)


def _turned_sigma(sigma: Array, turns: Array) -> Array:
    """The deviations along x and y. A spline has no use for the correlation between them."""
    if (sigma <= 0).any():
        return sigma  # for the spline to refuse
    if (sigma == sigma[:, :1]).all():
        return sigma[:, 0] * np.linalg.norm(turns[:, 0], axis=1)
    return np.linalg.norm(turns * sigma[:, None], axis=2)
