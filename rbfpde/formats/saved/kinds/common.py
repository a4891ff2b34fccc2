"""The ranges and checks that several kinds share."""

import math

import numpy as np

from rbfpde._typing import Array
from rbfpde.fields.field import MAX_DERIVATIVE
from rbfpde.formats.saved.records import require
from rbfpde.formats.saved.schema import Checked, Integer, Link, Real

NONNEGATIVE = Real(0)
POSITIVE = Real(math.ulp(0.0))
#: Any float at all, for results that are only passed on.
UNBOUNDED = Real(-math.inf, math.inf, nan=True)
#: Lengths and coordinates in the user's units, such that their cubes are floats.
LENGTH = Real(1e-100, 1e100)
COORDINATE = Real(-1e100, 1e100)
#: A coordinate in a frame where the field has size 1. Kernels raise it to a power of up to 25.
LOCAL = Real(-1e12, 1e12)
#: The same on a boundary or in a mesh. Searches and samples cost more the farther these reach.
NEAR_ORIGIN = Real(-10, 10)
RHO = Real(0, math.inf)
SMOOTHNESS = Integer(0, MAX_DERIVATIVE)
#: Anything that is counted, and not used as a size.
COUNT = Integer(0, np.iinfo(np.int64).max)
EXPANSION = Link("expansion", limiting=True)


def require_capacity(record: Checked, components: int, smoothness: int) -> None:
    """Refuse a field that would ask more of its trial functions than they have."""
    for name, needed in (("components", components), ("smoothness", smoothness)):
        most = record.capacity.get(name, needed)
        require(needed <= most, f"it needs {name} = {needed}, but its functions have {most}")


def require_volumes(corners: Array) -> None:
    """Refuse (n, d + 1, d) simplices in which a point has no barycentric coordinates."""
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    # Squares of the sides must not underflow, or the search for a point's cell has no radius.
    regular = np.linalg.slogdet(sides).sign.all() and (sides**2).any(axis=(1, 2)).all()
    require(regular, "a simplex has no volume")
