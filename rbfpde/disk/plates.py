"""Thin circular plates: deflection under loads, and stress from measured deflections."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde._checks import finite_array, nonnegative, scalars, spatial
from rbfpde._typing import Array, Value
from rbfpde._warnings import caution
from rbfpde.disk import bounded_fits, loads, modes
from rbfpde.disk.bounded_fits import BoundedField
from rbfpde.disk.modes import Trace
from rbfpde.disk.plate_properties import EDGES, PlateProperties
from rbfpde.disk.series import VALUE, SeriesKernel, series
from rbfpde.disk.shapes import PlateShape, Within
from rbfpde.errors import InputError
from rbfpde.kernels.families import Expansion
from rbfpde.splines import ScalarSpline
from rbfpde.splines.sites import Cloud

__all__ = ["EDGES", "Plate"]

_VALUES = [(0, VALUE)]


def _rigid(sites: Array) -> Array:
    return np.column_stack([np.ones(len(sites)), sites])


def _tilted(coefficients: Array) -> Expansion:
    """The plane with these coefficients of (1, x, y), or none."""
    if not len(coefficients):
        return Expansion()
    return series(np.array([[coefficients[0]], [coefficients[1] - 1j * coefficients[2]]]))


def _monomial(powers: tuple[int, int], points: Array) -> Array:
    return np.prod(points**powers, axis=1)


def _require_spread(sites: Array, name: str) -> None:
    if len(sites) < 3:
        raise InputError(f"a free plate needs at least three {name}, got {len(sites)}")
    if np.linalg.svd(sites - sites.mean(axis=0), compute_uv=False)[1] < 1e-5:
        raise InputError(f"the {name} are collinear, so a free plate can turn about their line")


@dataclass(frozen=True, eq=False)
class Plate(PlateProperties):
    """A thin, isotropic circular plate, by Kirchhoff's theory: D Δ²w = load.

    Args:
        edge: "clamped", "simply-supported", "free", or None if it is unknown, which suits only
            `fit`.
    """

    @property
    def _traces(self) -> modes.Traces:
        moment, shear = (Trace(0, kind, self.poisson) for kind in ("moment", "shear"))
        if self.edge == "free":
            return moment, shear
        return Trace(), Trace(0, 1) if self.edge == "clamped" else moment

    def _shape(
        self, expansion: Expansion, smoothness: int, forces: Array, smoothing: float, loaded: Array
    ) -> PlateShape:
        disk = self._disk
        field = BoundedField(expansion, disk.center, disk.radius, False, smoothness, False, disk)
        return PlateShape(
            self,
            finite_array(forces, "the support forces"),
            smoothing,
            field,
            disk.center + disk.radius * loaded,
        )

    def _point_forces(self, forces: Any) -> tuple[Array, Array]:
        if forces is None:
            return np.zeros((0, 2)), np.zeros(0)
        if not isinstance(forces, tuple | list) or len(forces) != 2:
            raise InputError(f"forces must be a pair (points, magnitudes), got {forces!r:.60}")
        sites, on_rim = self._disk.sites(forces[0], "forces")
        sizes = finite_array(forces[1], "the forces' magnitudes")
        if sizes.shape not in ((), (len(sites),)):
            raise InputError(
                f"{len(sites)} forces need as many magnitudes, got shape {sizes.shape}"
            )
        acting = ~on_rim | (self.edge == "free")
        return sites[acting], np.broadcast_to(sizes, len(sites))[acting]

    def deflect(
        self, load: Value = 0.0, forces: Any = None, supports: ArrayLike | None = None
    ) -> PlateShape:
        """The deflection under loads, positive along them.

        Args:
            load: The force per unit area: a number, or a function of (n, 2) points.
            forces: (points, magnitudes) of point forces.
            supports: (n, 2) points that cannot move. A free plate needs three.
        """
        if self.edge is None:
            raise InputError('deflect needs an edge: "clamped", "simply-supported" or "free"')
        disk, traces, load = self._disk, self._traces, spatial(load, "load")
        places, sizes = self._point_forces(forces)
        props, on_rim = disk.sites([] if supports is None else supports, "supports")
        bounded_fits.require_room(len(props))
        bounded_fits.require_distinct(props, "supports", "remove one")
        if free := self.edge == "free":
            _require_spread(props, "supports")
        # In local units, with forces for loads, the deflection is a² / D times this one.
        shape, totals, doubt = loads.deflection(
            lambda x: self.radius**2 * scalars(load, disk.center + self.radius * x, "load"), traces
        )
        if doubt > 1e-4:
            message = (
                f"the load jumps or is very narrow, and is integrated only to about {doubt:.0e}"
            )
            caution(message, stacklevel=2)
        if len(places):
            shape += SeriesKernel(traces, places).expansion(sizes)
        reactions, acting = np.zeros(len(props)), ~on_rim | free
        if acting.any():
            kernel = SeriesKernel(traces, sites := props[acting])
            gram, trend = kernel.matrix(sites), _rigid(sites)[:, : 3 * free]
            # Start from forces that balance the loads, and add ones that balance each other.
            start = np.linalg.lstsq(trend.T, -(totals + sizes @ _rigid(places))[: 3 * free])[0]
            rhs = -shape(sites, _VALUES) - gram @ start[:, None]
            weights, plane = bounded_fits.factorised(gram, trend, 0.0).solve(rhs)
            reactions[acting] = start + weights[:, 0]
            shape += kernel.expansion(reactions[acting]) + _tilted(plane[:, 0])
        return self._shape(
            shape * (self.radius**2 / self.rigidity),
            3,
            reactions,
            0.0,
            np.vstack([places, props[acting]]),
        )

    def _smooth_shapes(self, sites: Array) -> tuple[list[Expansion], Array]:
        """Rigid motions and the deflections under polynomial loads, with their values at the sites.

        The least load fades out at a held edge, which costs a few percent of the stress there. So
        as many polynomial loads as the sites tell apart are free of cost.
        """
        free = self.edge == "free"
        shapes = [_tilted(row) for row in np.eye(3)[: 3 * free]]
        trend = _rigid(sites)[:, : 3 * free]
        for degree in range(2 * free, 4):
            monomials = (partial(_monomial, (i, degree - i)) for i in range(degree + 1))
            more = [loads.deflection(load, self._traces)[0] for load in monomials]
            wider = np.hstack([trend, *(shape(sites, _VALUES) for shape in more)])
            if (
                4 * wider.shape[1] > len(sites)
                or np.linalg.cond(wider / np.linalg.norm(wider, axis=0).clip(1e-9)) > 1e3
            ):
                break
            shapes, trend = shapes + more, wider
        return shapes, trend

    def fit(
        self, points: ArrayLike, deflections: ArrayLike, smoothing: float | str = 0.0
    ) -> PlateShape:
        """The shape through, or near, measured deflections.

        It is the deflection under the least load, beyond a cubic one, that explains them. With an
        unknown edge it is a polyharmonic spline of order 4, or 3 if the points are too few for
        that.
        """
        sites, on_rim = self._disk.sites(points, "points")
        smoothing = nonnegative(smoothing, "smoothing", "auto")
        data = bounded_fits.checked_data(points, sites, deflections, smoothing)
        if self.edge is None:
            spline = ScalarSpline(sites, data, _highest_order(sites), smoothing)
            field = Within(spline, self._disk)
            return PlateShape(self, finite_array([], "forces"), spline.smoothing, field, sites[:0])
        if free := self.edge == "free":
            _require_spread(sites, "points")
        else:
            bounded_fits.require_inside(on_rim)
        if not len(sites):
            raise InputError("fit needs at least one point")
        kernel, (smooth, trend) = (
            SeriesKernel(modes.squared(self._traces), sites),
            self._smooth_shapes(sites),
        )
        gram, unit = kernel.matrix(sites), bounded_fits.noise_unit(math.pi, len(sites), 4)
        if isinstance(smoothing, str):
            smoothing = bounded_fits.chosen_smoothing(gram, trend, data, unit, 4)
        weights, plane = bounded_fits.factorised(gram, trend, smoothing * unit).solve(data[:, None])
        shape = kernel.expansion(weights[:, 0])
        for own, amount in zip(smooth, plane[:, 0], strict=True):
            shape += own * amount
        bounded_fits.warn_of_miss(
            data - (shape(sites, _VALUES) + smoothing * unit * weights)[:, 0], np.abs(data).max()
        )
        bounded_fits.warn_of_swings(shape, sites, data, np.zeros(int(not free)), True)
        return self._shape(shape, 5, np.zeros(0), smoothing, sites[:0])


def _highest_order(sites: Array) -> int:
    try:
        Cloud(sites, None).require_unisolvent(4)
    except InputError:
        return 3
    return 4 if len(sites) > 15 else 3
