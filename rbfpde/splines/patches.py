"""Compact subsets of scattered points."""

from typing import Any

import numpy as np

from rbfpde._typing import Array


def around(tree: Any, core: Array, size: int) -> Array:
    """The core of a k-d tree's points, then those that are nearest to any of it, up to a size."""
    distances, near = tree.query(tree.data[core], min(size, tree.n))
    ranked = near.ravel()[np.argsort(distances, axis=None, kind="stable")]
    return ranked[np.sort(np.unique(ranked, return_index=True)[1])][:size]
