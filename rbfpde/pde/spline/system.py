"""A dense least-squares system: families of trial functions, held to rows of functionals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbfpde._linalg import require_memory, ridge_solve
from rbfpde._typing import Array
from rbfpde.kernels.families import Family, Functional, Polynomials

RIDGE = 1e-14


@dataclass(frozen=True, eq=False)
class Block:
    """Functionals at some points, with (n, functionals, loads) right-hand sides.

    Attributes:
        first_family: The families before this one give zero, and are not evaluated.
    """

    points: Array
    rows: Sequence[Functional]
    rhs: Array
    first_family: int = 0


def solve_system(
    families: Sequence[Family],
    blocks: Sequence[Block],
    gauges: Block | None = None,
    moments: tuple[int, Array] | None = None,
) -> list[Array]:
    """The (size, loads) weights of each family.

    Args:
        gauges: Functionals whose sums over their points are held at zero.
        moments: A family, and orthonormal columns to keep each set of its weights orthogonal to.
    """
    starts = np.cumsum([0] + [family.size for family in families])
    columns, loads = starts[-1], blocks[0].rhs.shape[2]
    height = sum(block.rhs[..., 0].size for block in blocks) + len(gauges.rows if gauges else ())
    require_memory(height, columns, "simplify the boundary, or pass a larger spacing")
    system = np.zeros((height, columns + loads), order="F")
    views = np.split(system[:, :columns], starts[1:-1], axis=1)
    offset = 0
    for block in blocks:
        for k, row in enumerate(block.rows):
            for family, view in list(zip(families, views, strict=True))[block.first_family :]:
                if row:
                    family.add_rows(block.points, row, view, offset)
            system[offset : offset + len(block.points), columns:] = block.rhs[:, k]
            offset += len(block.points)
    for k, row in enumerate(gauges.rows if gauges else (), offset):
        assert gauges is not None
        system[k, :columns] = np.hstack([f.matrix(gauges.points, row).sum(axis=0) for f in families])
    scales = []
    for k, (family, view) in enumerate(zip(families, views, strict=True)):
        norms = np.sqrt(np.einsum("ij,ij->j", view, view))
        if moments and moments[0] == k:
            # One scale for all columns keeps the weights orthogonal to the moments.
            for part in np.split(view, view.shape[1] // len(moments[1]), axis=1):
                part -= (moments[1] @ (part @ moments[1]).T).T
            norms[:] = norms.max()
        # A polynomial that the rows annihilate must not be scaled up from its rounding noise.
        floor = norms.max(initial=0) * (1e-9 if isinstance(family, Polynomials) else 0)
        scales.append(np.maximum(norms, floor or 1e-100))
        view /= scales[-1]
    solution = ridge_solve(system, columns, RIDGE) / np.concatenate(scales)[:, None]
    weights = np.split(solution, starts[1:-1])
    if moments:
        k, basis = moments
        sets = weights[k].reshape(-1, len(basis), loads)
        weights[k] = (sets - basis @ (basis.T @ sets)).reshape(-1, loads)
    return weights
