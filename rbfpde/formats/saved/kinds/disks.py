"""Fields on a disk or another bounded plane region, and plates."""

from rbfpde.disk.bounded import BoundedSpline
from rbfpde.disk.bounded_fits import BoundedField, Disk
from rbfpde.disk.plates import Plate
from rbfpde.disk.shapes import PlateShape, Within
from rbfpde.disk.splines import DiskSpline
from rbfpde.disk.stresses import StressSpline
from rbfpde.formats.saved.kinds.common import (
    COORDINATE,
    EXPANSION,
    LENGTH,
    NONNEGATIVE,
    POSITIVE,
    SMOOTHNESS,
    require_capacity,
)
from rbfpde.formats.saved.records import require
from rbfpde.formats.saved.schema import Checked, Floats, Kind, Link, ListOf, Nullable, Real, Text
from rbfpde.geometry.domain import geometry_of
from rbfpde.geometry.geometry import Geometry
from rbfpde.kernels.families import Kernels


def _region_of(field: BoundedField) -> Disk | Geometry:
    return field._region if isinstance(field._region, Disk) else geometry_of(field._region)


def _bounded_field(r: Checked) -> BoundedField:
    require_capacity(r, 1, r.smoothness)
    for family, _ in r.expansion.parts:
        require(not isinstance(family, Kernels) or family.size, "its kernels have no centres")
    if isinstance(r.region, Disk):
        origin, scale = r.region.center, r.region.radius
    else:
        origin, scale = geometry_of(r.region).origin, geometry_of(r.region).scale
    return BoundedField(r.expansion, origin, scale, False, r.smoothness, False, r.region)


def _field_on_disk(r: Checked) -> Within:
    require(not r.field.value_shape, "its field is not a scalar")
    return Within(r.field, r.disk)


_SPLINE_KEYS = {"links": ListOf(Link("bounded_field")), "smoothing": NONNEGATIVE}

KINDS = [
    Kind(
        "disk",
        "disk",
        [Disk],
        {"radius": LENGTH, "centre": Floats("2", COORDINATE)},
        lambda r: Disk(r.radius, r.centre),
        {"centre": "center"},
        dim=2,
    ),
    Kind(
        "bounded_field",
        "field",
        [BoundedField],
        {"region": Link("disk domain"), "expansion": EXPANSION, "smoothness": SMOOTHNESS},
        _bounded_field,
        {"region": _region_of, "expansion": "_expansion"},
        dim=2,
    ),
    Kind(
        "field_on_disk",
        "field",
        [Within],
        {"field": Link("scattered_spline"), "disk": Link("disk")},
        _field_on_disk,
        {"field": "local"},
        dim=2,
    ),
    Kind(
        "disk_spline",
        "field",
        [DiskSpline],
        _SPLINE_KEYS,
        lambda r: DiskSpline._restored(r.links, r.smoothing),
    ),
    Kind(
        "bounded_spline",
        "field",
        [BoundedSpline],
        _SPLINE_KEYS,
        lambda r: BoundedSpline._restored(r.links, r.smoothing),
    ),
    Kind(
        "stress_spline",
        "field",
        [StressSpline],
        {"airy": Link("bounded_field")},
        lambda r: StressSpline._restored(r.airy),
    ),
    Kind(
        "plate",
        "plate",
        [Plate],
        {
            "radius": LENGTH,
            "thickness": LENGTH,
            "young": POSITIVE,
            "poisson": Real(),
            "edge": Nullable(Text()),
            "centre": Floats("2", COORDINATE),
        },
        lambda r: Plate(r.radius, r.thickness, r.young, r.poisson, r.edge, r.centre),
        {"centre": "center"},
    ),
    Kind(
        "plate_shape",
        "field",
        [PlateShape],
        {
            "plate": Link("plate"),
            "deflection": Link("bounded_field field_on_disk"),
            "support_forces": Floats("_?"),
            "load_points": Floats("_? 2", COORDINATE),
            "smoothing": NONNEGATIVE,
            "film_thickness": Nullable(POSITIVE),
        },
        lambda r: PlateShape(
            r.plate, r.support_forces, r.smoothing, r.deflection, r.load_points, r.film_thickness
        ),
        {"deflection": "_deflection", "load_points": "_point_loads", "film_thickness": "_film"},
    ),
]
