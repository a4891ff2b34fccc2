"""Which points a closed set of flat triangles encloses, by counting signed crossings of a ray."""

import numpy as np
from scipy.spatial.transform import Rotation

from rbfpde._typing import Array
from rbfpde.geometry.solid.arrays import expand

#: Rays run along the last axis of this frame, which no mesh or grid of points is likely to share.
_FRAME = Rotation.from_rotvec([0.8317462, -0.4721935, 0.3190284]).as_matrix()
_CHUNK = 8192


class Winding:
    """Triangles sorted into the cells of a square grid that their shadows touch."""

    def __init__(self, triangles: Array) -> None:
        corners = triangles @ _FRAME
        self.size = int(np.clip(2 * np.sqrt(len(corners)), 32, 512))
        self.origin = corners.min(axis=(0, 1))
        self.scale = (self.size - 1) / np.ptp(corners, axis=(0, 1))
        corners = (corners - self.origin) * self.scale + 0.5
        self.corners = np.ascontiguousarray(corners.transpose(2, 1, 0))
        owners, cells = self._shadows()
        self.members = owners[np.argsort(cells, kind="stable")]
        self.counts = np.bincount(cells, minlength=self.size**2)
        self.starts = np.cumsum(self.counts) - self.counts

    def inside(self, points: Array) -> Array:
        """(n,) whether each point is enclosed."""
        result = np.empty(len(points), dtype=bool)
        for start in range(0, len(points), _CHUNK):
            local = (points[start : start + _CHUNK] @ _FRAME - self.origin) * self.scale + 0.5
            column, row = np.clip(local[:, :2], 0, self.size - 1).astype(int).T
            cells = column * self.size + row
            owners, ranks = expand(self.counts[cells])
            triangles = self.members[self.starts[cells[owners]] + ranks]
            x, y, z = np.take(self.corners, triangles, axis=2) - local.T[:, None, owners]
            # Triangles that share a side compute its term with exactly opposite signs.
            areas = x[[1, 2, 0]] * y[[2, 0, 1]] - x[[2, 0, 1]] * y[[1, 2, 0]]
            heights = (areas * z).sum(axis=0)
            leaving = (areas > 0).all(axis=0) & (heights > 0)
            entering = (areas < 0).all(axis=0) & (heights < 0)
            windings = np.bincount(owners, 1.0 * leaving - entering, minlength=len(local))
            result[start : start + _CHUNK] = windings > 0
        return result

    def _shadows(self) -> tuple[Array, Array]:
        """Pairs of a triangle and a cell, column by column so that slanting needles stay cheap."""
        x, y = self.corners[:2]
        first = x.min(axis=0).astype(int)
        owners, ranks = expand(x.max(axis=0).astype(int) - first + 1)
        columns = first[owners] + ranks
        low, high = np.full(len(owners), np.inf), np.full(len(owners), -np.inf)
        for i, j in ((0, 1), (1, 2), (2, 0)):
            x0, x1, y0, y1 = x[i, owners], x[j, owners], y[i, owners], y[j, owners]
            crosses = (np.maximum(x0, x1) >= columns) & (np.minimum(x0, x1) <= columns + 1)
            for end in (x0, x1):
                run = np.clip(end, columns, columns + 1) - x0
                reached = y0 + (y1 - y0) * run / np.where(x1 == x0, 1, x1 - x0)
                np.minimum(low, reached, out=low, where=crosses)
                np.maximum(high, reached, out=high, where=crosses)
        bottom = (low - 1e-9).astype(int)
        spans, ranks = expand((high + 1e-9).astype(int) - bottom + 1)
        return owners[spans], columns[spans] * self.size + bottom[spans] + ranks
