"""Cross-validation that leaves out blocks as wide as the gaps between the data."""

import math

import numpy as np

from rbfpde._typing import Array
from rbfpde.splines.sites import Cloud

# A place within the data's hull is, by median, about a quarter of a gap from the nearest datum.
_GAP = 4

# Each fit leaves out one block in so many, so that few of those touch.
_ONE_IN, _FITS = 12, 4

_PROBES = 1000


def _gap(points: Array) -> float:
    from scipy.spatial import ConvexHull, KDTree

    centred = points - points.mean(axis=0)
    own = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    probes = np.random.default_rng(0).uniform(
        own.min(axis=0), own.max(axis=0), (_PROBES, own.shape[1])
    )
    planes = ConvexHull(own).equations
    inside = (probes @ planes[:, :-1].T + planes[:, -1] <= 0).all(axis=1)
    return _GAP * float(np.median(KDTree(own).query(probes[inside])[0]))


def folds(cloud: Cloud) -> list[Array]:
    """Masks of the rows that each fit leaves out."""
    points = cloud.rows.points
    boxes = np.floor(points / _gap(cloud.centres.points) + 1 / math.pi)
    labels = np.unique(boxes, axis=0, return_inverse=True)[1].ravel()
    turns = np.random.default_rng(0).permutation(labels.max() + 1)[labels] % _ONE_IN
    return [mask for k in range(_FITS) if (mask := turns == k).any()]
