"""The finite peaks of a stress: its local maxima, apart from those at singular places."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg.blocks import Graph

#: `stress_tol` holds for the peaks that reach half of the largest. Computed values are a little
#: off, so the share is a little less.
RELEVANT = 0.45

#: A cell's stress is worst at its corners, where it errs by about its jump. A peak, which is read
#: across cells, errs by less than the first share of that, and a recovered one by the second.
JUMP_SHARE = 0.4
RECOVERED_SHARE = 0.15

# A local maximum below this share of the typical stress is a ripple in a quiet part of the body.
_RIPPLE = 0.5

# A maximum within so many cells of a singularity's flank is one of its ripples, unless the dip
# between them is deeper than this many times the jumps between cells.
_RIPPLE_RINGS = 4
_RIPPLE_JUMPS = 2.0


def intensity(flux: Array) -> Array:
    """The von Mises value of (..., 3, 3) stresses, or the length of (..., 1, d) fluxes."""
    squares = np.einsum("...ij,...ij->...", flux, flux)
    if flux.shape[-2] == 1:
        return np.sqrt(squares)
    return np.sqrt(np.maximum(1.5 * squares - np.einsum("...ii->...", flux) ** 2 / 2, 0))


def finite_peaks(graph: Graph, values: Array, excluded: Array, typical: float) -> Array:
    """The mask of the nodes whose value no neighbour exceeds.

    Args:
        excluded: The nodes so close to a singular place that a maximum there belongs to that.
        typical: The root mean square of the values over the body.
    """
    return (values >= graph.largest_around(values)) & ~excluded & (values >= _RIPPLE * typical)


def norm(tensors: Array) -> Array:
    """The Frobenius norm over the last two axes."""
    return np.sqrt(np.einsum("...ij,...ij->...", tensors, tensors))


def error_scale(flux: Array) -> Array:
    """What the error of a flux is measured against. A pure pressure has no von Mises stress."""
    return np.maximum(intensity(flux), norm(flux) / 2) + 1e-300


def beside_singularities(graph: Graph, singular: Array, on_curve: Array) -> Array:
    """The mask of the nodes at which a maximum of a piecewise stress belongs to a singular place.

    Its ripples reach two cells, but a maximum on a hole or a fillet that far away is a real one.
    """
    near = graph.largest_around(singular)
    return near | (graph.largest_around(near) & ~on_curve)


def ripples(graph: Graph, values: Array, jumps: Array, flanks: Array) -> Array:
    """The mask of the nodes that a ridge with no real dip joins to a singularity's `flanks`."""
    ridge = np.where(flanks, values, -np.inf)
    for _ in range(_RIPPLE_RINGS):
        ridge = np.minimum(values, graph.largest_around(ridge))
    return ridge > values - _RIPPLE_JUMPS * jumps


def relevant_peaks(graph: Graph, values: Array, excluded: Array, typical: float) -> Array:
    """The mask of those `finite_peaks` that `stress_tol` is about."""
    peaks = finite_peaks(graph, values, excluded, typical)
    return peaks & (values >= RELEVANT * values[peaks].max(initial=0))
