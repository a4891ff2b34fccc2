"""Cross-validation that leaves out blocks as wide as the gaps between the data."""

from functools import reduce

import numpy as np

from rbfpde._typing import Array
from rbfpde.splines.sites import Cloud

# A place within the data's hull is, by median, about a quarter of a gap from the nearest datum.
_GAP = 4

# Each fit leaves out one block in so many, so that few of those touch.
_ONE_IN, _FITS = 12, 4

_PROBES = 1000


def folds(cloud: Cloud) -> list[Array]:
    """Masks of the rows that each fit leaves out."""
    from scipy.spatial import ConvexHull, KDTree

    points, random = cloud.rows.points, np.random.default_rng(0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    planes = ConvexHull(points).equations

    def depths(places: Array) -> Array:
        return reduce(np.minimum, (-(places @ plane[:-1] + plane[-1]) for plane in planes))

    probes = random.uniform(points.min(axis=0), points.max(axis=0), (_PROBES, points.shape[1]))
    gap = _GAP * np.median(KDTree(points).query(probes[depths(probes) > 0])[0])
    labels = np.unique(np.floor(points / gap), axis=0, return_inverse=True)[1].ravel()
    turns = random.permutation(labels.max() + 1)[labels] % _ONE_IN
    # The rim stays in, if it can: without it the fit would extrapolate.
    inner = depths(points) > gap / _GAP
    turns[~inner & inner.any()] = -1
    return [turns == k for k in np.unique(turns[turns >= 0])[:_FITS]]
