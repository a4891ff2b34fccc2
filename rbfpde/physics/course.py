"""How a problem's data run in time, from a survey. A time step cannot notice a pulse that its own
stages miss."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.physics.timed import AtTime

# The intervals of the survey, and the most points at which it reads one function.
_INTERVALS = 1024
_POINTS = 400

# The data are smooth over a window if a polynomial of this degree leaves less than this share of
# their variation. The shortest window has so many intervals.
_DEGREE = 4
_LEFT = 0.01
_SHORTEST = 8


@dataclass(frozen=True, eq=False)
class Course:
    """The result of that survey.

    Attributes:
        end: The last time.
        windows: For each of equal intervals up to then, how long the data around it stay smooth.
        fullest: A time at which all the data are as far from zero as they get together.
        sizes: The largest value of each function.
    """

    end: float
    windows: Array
    fullest: float
    sizes: dict[AtTime, float]

    @classmethod
    def of(cls, places: dict[AtTime, Array], end: float, components: int) -> "Course":
        """From the functions of time, with points at which each has values."""
        times = np.linspace(0, end, _INTERVALS + 1)
        windows, fullness, sizes = np.full(_INTERVALS, end), np.zeros(len(times)), {}
        for function, points in places.items():
            chosen = np.random.default_rng(0).permutation(len(points))[:_POINTS]
            own = points[chosen]
            values = np.array([function.values(own, t, components).ravel() for t in times.tolist()])
            sizes[function] = float(np.abs(values).max()) or 1.0
            fullness += np.sqrt(np.abs(values).max(axis=1) / sizes[function])
            windows = np.minimum(windows, end * _smooth_shares(values))
        return cls(end, windows, float(times[len(times) - 1 - fullness[::-1].argmax()]), sizes)

    def window(self, start: float, stop: float) -> float:
        """The shortest of those between two times."""
        first = min(int(start / self.end * _INTERVALS), _INTERVALS - 1)
        return float(
            self.windows[first : max(int(np.ceil(stop / self.end * _INTERVALS)), first + 1)].min()
        )


def _smooth_shares(values: Array) -> Array:
    """For each interval between the rows of values, its window as a share of them all."""
    shares, length = np.ones(_INTERVALS), _INTERVALS
    bound = _LEFT * np.ptp(values, axis=0).max() + 1e-12 * np.abs(values).max()
    while length >= _SHORTEST:
        smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, length + 1), _DEGREE + 1))[0]
        parts = values[np.arange(0, _INTERVALS, length)[:, None] + np.arange(length + 1)]
        rough = np.abs(parts - smooth @ (smooth.T @ parts)).max(axis=(1, 2)) > bound
        shares[rough.repeat(length)] = length / 2 / _INTERVALS
        length //= 2
    return shares
