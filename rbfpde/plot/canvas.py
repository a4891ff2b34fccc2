"""What all pictures share: axes, colours and streamlines."""

import os
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.formats.atomic import replacing

SUFFIXES = (".png", ".pdf", ".svg")
SERIES_SUFFIXES = (*SUFFIXES, ".gif")


def require_matplotlib() -> None:
    """Raise an `ImportError` that says what to install, if matplotlib is absent."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise ImportError("plots need matplotlib; run pip install matplotlib") from error


def write(figure: Any, path: str | os.PathLike[str]) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150, bbox_inches="tight")


def axes(ax: Any, solid: bool = False) -> Any:
    """The given axes if they are of the right kind, or new ones for None."""
    require_matplotlib()
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="compressed").add_subplot(projection="3d" if solid else None)
    if (ax.name == "3d") != solid:
        raise InputError(
            f'this plot needs axes made {"with" if solid else "without"} projection="3d"'
        )
    return ax


class Colours:
    """Values, and the colours that stand for them.

    Only the `regular` values set the limits. `error` is the relative error of the values.
    """

    def __init__(self, values: Array, label: str, regular: Array, error: float = 0.0) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        self.values, self.label = values, label
        finite = np.isfinite(values)
        regular = finite & regular
        sample = values[regular if regular.any() else finite]
        low, high = (sample.min(), sample.max()) if len(sample) else (0.0, 0.0)
        largest = max(-low, high)
        signed = min(-low, high) > 0.05 * largest
        if signed:
            low, high = -largest, largest
        elif largest == 0:
            high = 1.0
        elif high - low <= np.clip(100 * error, 1e-9, 1e-3) * largest:
            # A uniform field would otherwise show its own error in full colour.
            low, high = low - 0.01 * largest, high + 0.01 * largest
        self.scale = ScalarMappable(Normalize(low, high), "coolwarm" if signed else "viridis")
        margin = 1e-3 * (high - low)
        passed = (values < low - margin).any() + 2 * (values > high + margin).any()
        self.extend = ("neither", "min", "max", "both")[passed]

    def add_bar(self, ax: Any, **options: Any) -> None:
        ax.figure.colorbar(self.scale, ax=ax, label=self.label, extend=self.extend, **options)


def draw_streamlines(ax: Any, x: Array, y: Array, vectors: Array) -> None:
    """Draw the lines of (len(y), len(x), 2) vectors on an even grid. They stop at NaN."""
    u, v = np.ma.masked_invalid(vectors).transpose(2, 0, 1)
    extent = np.array([np.ptp(x), np.ptp(y)])
    density = np.maximum(1.4 * extent / extent.max(), 0.4)
    ax.streamplot(x, y, u, v, density=tuple(density), color="white", linewidth=0.6, arrowsize=0.7)


def require_vector(is_vector: bool) -> None:
    """Refuse to draw the streamlines of a scalar."""
    if not is_vector:
        raise InputError("streamlines need a vector field; use magnitude for a scalar one")
