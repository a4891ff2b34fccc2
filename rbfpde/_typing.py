"""Type aliases shared by the whole package."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

#: A constant, or a function of an (n, d) array of points.
Value = ArrayLike | Callable[[Array], ArrayLike]

#: How often to differentiate along each axis.
MultiIndex = tuple[int, ...]
