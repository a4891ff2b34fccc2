"""Which points lie among scattered sites, and which are far from them all."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from rbfpde._typing import Array

# Sites within this share of the data's width are one station, measured again.
_SAME_SITE = 1e-3


class Coverage:
    """The surroundings of (n, d) sites that do not lie on one line or plane.

    Attributes:
        reach: The distance from the nearest site beyond which a point is far. It is the width of
            the larger gaps between sites: the upper quartile of the diameters of the empty balls
            through d + 1 of them. On a grid that is a cell's diagonal.
    """

    def __init__(self, sites: Array) -> None:
        self._tree = KDTree(sites)
        size = float(np.linalg.norm(np.ptp(sites, axis=0)))
        diameters = _gaps(_stations(sites - sites.mean(axis=0)) / size)
        # Among a handful of sites, most balls bulge far outside them.
        self.reach = size * min(float(np.quantile(diameters, 0.75)), 0.5)

    def distance(self, points: Array) -> Array:
        """The (n,) distances to the nearest site."""
        return self._tree.query(points)[0]


def _stations(sites: Array) -> Array:
    """One of each cluster of nearly repeated sites, whose mean is 0."""
    spread = np.linalg.svd(sites, full_matrices=False)[0]
    cells = np.rint(spread / (_SAME_SITE * np.ptp(spread, axis=0)))
    return sites[np.unique(cells, axis=0, return_index=True)[1]]


def _gaps(sites: Array) -> Array:
    """The diameters of the balls around the Delaunay simplices."""
    if len(sites) <= sites.shape[1] + 1:
        return np.ones(1)
    # Joggling lets Qhull take grids quickly, but leaves flat simplices on their faces.
    corners = sites[Delaunay(sites, qhull_options="QJ").simplices]
    edges = corners[:, 1:] - corners[:, :1]
    lengths = np.linalg.norm(edges, axis=2)
    solid = np.abs(np.linalg.det(edges)) > 1e-9 * lengths.prod(axis=1)
    if not solid.any():
        return np.ones(1)
    across = np.linalg.solve(edges[solid], lengths[solid, :, None] ** 2)
    return np.linalg.norm(across[..., 0], axis=1)
