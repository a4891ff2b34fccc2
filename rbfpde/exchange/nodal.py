"""A field and the quantities that go with it, at the nodes of a mesh."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.analyses.quantities import evaluate, quantities, six_components
from rbfpde.analyses.solution import Solution
from rbfpde.disk.shapes import PlateShape
from rbfpde.disk.stresses import StressSpline
from rbfpde.exchange.fitted import as_fitted
from rbfpde.fields.field import Field
from rbfpde.geometry.grids import Cells


def _singular_points(field: Field) -> Array:
    if isinstance(field, Solution):
        return np.reshape(field.report.singular_points, (-1, field.dim))
    return field._point_loads if isinstance(field, PlateShape) else np.zeros((0, field.dim))


def _off_singular_points(field: Field, points: Array, cells: Cells) -> Array:
    """The nodes, with each that lies on a singular point moved into a cell that touches it."""
    from scipy.spatial import KDTree

    sites, corners = points.copy(), _singular_points(field)
    if not len(corners):
        return sites
    singular = KDTree(corners).query(points, distance_upper_bound=1e-5 * field._length)[0] < np.inf
    nearest = np.full(len(points), np.inf)
    for _, block in cells:
        rows, places = np.nonzero(singular[block])
        nodes, centres = block[rows, places], points[block[rows]].mean(axis=1)
        distances = np.linalg.norm(centres - points[nodes], axis=1)
        np.minimum.at(nearest, nodes, distances)
        best = np.flatnonzero(distances == nearest[nodes])[::-1]
        sites[nodes[best]] = centres[best]
    return sites


def _of_plate(shape: PlateShape, points: Array, sites: Array) -> dict[str, Array]:
    data = {
        "deflection": shape(points),
        "moments": six_components(shape.moments(sites, warn=False)),
        "stress": six_components(shape.stress(sites, warn=False)),
        "von_mises": shape.von_mises(sites, warn=False),
    }
    return data | (
        {} if shape._film is None else {"film_stress": shape.film_stress(sites, shape._film)}
    )


def nodal_values(field: Field, points: Array, cells: Cells) -> dict[str, Array]:
    """(n,) scalars, (n, d) vectors and (n, 6) tensors by name, with the field itself first."""
    sites = _off_singular_points(field, points, cells)
    if isinstance(field, PlateShape):
        data = _of_plate(field, points, sites)
    elif isinstance(field, StressSpline):
        data = {
            "stress": six_components(field.stress(points)),
            "von_mises": field.von_mises(points),
        }
    else:
        unknown, *derived = quantities(field.equation if isinstance(field, Solution) else None)
        data = {unknown: field(points)}
        for name in derived:
            if field.value_shape or name not in ("divergence", "curl"):
                data[name] = evaluate(field, name, sites)
    if (moved := (sites != points).any(axis=1)).any():
        data["singular"] = moved.astype(np.uint8)
    if fitted := as_fitted(field):
        data["distance"] = fitted.distance(points)
        data["extrapolated"] = fitted.extrapolated(points).astype(np.uint8)
    return data
