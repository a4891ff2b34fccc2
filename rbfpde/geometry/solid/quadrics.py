"""Quadrics q(x) = [x, 1]ᵀ Q [x, 1] = 0, held as symmetric 4 × 4 matrices, and their fitting."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import least_squares

from rbfpde._typing import Array
from rbfpde.geometry.solid.arrays import dot, length, unit

#: "ruled" is a cone or an elliptic cylinder, and "band" is one known from two rings of nodes.
#: A "cap" is a sphere through nodes that lie on other quadrics too.
Kind = Literal["cylinder", "sphere", "cap", "ruled", "band", "general"]


def evaluate(matrix: Array, points: Array) -> tuple[Array, Array]:
    """The value and the gradient of q. Leading axes of `matrix` broadcast against the points'."""
    half = np.einsum("...ij,...j->...i", matrix[..., :3, :3], points) + matrix[..., :3, 3]
    return dot(half + matrix[..., :3, 3], points) + matrix[..., 3, 3], 2 * half


def locate(matrix: Array, points: Array) -> tuple[Array, Array]:
    """The signed distance to first order, and the unit normal, which is zero at an apex."""
    values, gradients = evaluate(matrix, points)
    slopes = length(gradients)
    # The second term makes this a distance at the apex of a cone too.
    scale = np.maximum(slopes, np.sqrt(np.abs(values * matrix[..., :3, :3].trace(0, -2, -1))))
    apex = slopes < 1e-4 * np.abs(matrix[..., :3, :3]).max(axis=(-2, -1))
    distances = values / np.maximum(scale, 1e-150)
    distances[apex & (np.abs(distances) < 1e-4)] = 0
    return distances, np.where(apex[..., None], 0.0, unit(gradients))


def is_curved(matrices: Array) -> Array:
    """Whether each of the (n, 4, 4) matrices has quadratic terms."""
    return np.asarray(matrices[:, :3, :3].any(axis=(1, 2)))


def is_plane(matrices: Array) -> Array:
    """Whether each of the (n, 4, 4) matrices is linear and not zero."""
    return matrices.any(axis=(1, 2)) & ~is_curved(matrices)


def plane(points: Array, normals: Array) -> Array:
    """The (..., 4, 4) matrices of planes through the points."""
    matrix = np.zeros((*points.shape[:-1], 4, 4))
    matrix[..., :3, 3] = matrix[..., 3, :3] = normals / 2
    matrix[..., 3, 3] = -dot(points, normals)
    return matrix


def candidates(nodes: Array, normals: Array, tolerance: float) -> Iterator[tuple[Array, Kind]]:
    """Quadrics that may pass within `tolerance` of the nodes, the simplest first.

    `normals` are those of the facets between the nodes.
    """
    centre = nodes.mean(axis=0)
    _, spreads, axes = np.linalg.svd((nodes - centre) / np.sqrt(len(nodes)), full_matrices=False)
    if len(nodes) < 6 or spreads[2] < 30 * tolerance:
        return
    # An affine map keeps quadrics, and this one makes a shallow patch as well posed as a deep one.
    whiten = _affine(axes / spreads[:, None], centre)
    local = np.column_stack([nodes, np.ones(len(nodes))]) @ whiten.T
    small = tolerance / spreads[2]
    null = [_symmetric(vector) for vector in _null_space(local, 2, small)]
    if not null:
        return

    axis = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    if len(nodes) > 6:
        axis = _refine_axis(nodes[:: 1 + len(nodes) // 2000], axis)
    yield _round(nodes, _normal_to(axis))[0], "cylinder"
    if len(null) == 2 and len(nodes) > 11:
        # Two rings lie on a whole pencil of quadrics, of which the singular ones are ruled.
        for alpha, beta in eigvals(null[0], null[1], homogeneous_eigvals=True).T:
            member = beta.real * null[0] - alpha.real * null[1]
            if _rank(member, small) == 3 and _one_nappe(member, local):
                yield whiten.T @ member @ whiten, "band"
    yield _round(nodes, np.eye(3))[0], "sphere" if len(null) == 1 else "cap"
    if len(null) == 1 and len(nodes) > 10:
        rank = _rank(null[0], small)
        if rank == 3 and _one_nappe(null[0], local):
            # With rounded nodes the fit has a narrow waist where a cone has its apex.
            values, vectors = np.linalg.eigh(null[0])
            values[np.abs(values).argmin()] = 0
            yield whiten.T @ (vectors * values) @ vectors.T @ whiten, "ruled"
        # Three rings of any surface of revolution lie on a quadric. It is evidence only if the
        # sole cubics through the nodes are its four multiples.
        elif rank == 4 and len(_null_space(local, 3, small)) == 4:
            yield whiten.T @ null[0] @ whiten, "general"


def _affine(linear: Array, origin: Array) -> Array:
    """The matrix that takes [x, 1] to [linear (x − origin), 1]."""
    return np.block([[linear, -(linear @ origin)[:, None]], [np.zeros(3), 1.0]])


def _null_space(homogeneous: Array, degree: int, small: float) -> Array:
    """Coefficients of the polynomials that all but vanish at the (n, 4) points."""
    factors = np.array(list(combinations_with_replacement(range(4), degree)))
    design = homogeneous[:, factors].prod(axis=2) / np.sqrt(len(homogeneous))
    _, values, vectors = np.linalg.svd(np.linalg.qr(design, mode="r"))
    return vectors[np.count_nonzero(values > degree * small) :]


def _symmetric(coefficients: Array) -> Array:
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4)] = coefficients
    return (upper + upper.T) / 2


def _rank(matrix: Array, small: float) -> int:
    sizes = np.abs(np.linalg.eigvalsh(matrix))
    return int(np.count_nonzero(sizes > 3 * small * sizes.max()))


def _one_nappe(cone: Array, homogeneous: Array) -> bool:
    """Whether the points are all to one side of the apex. Any two rings lie on an hourglass too."""
    values, vectors = np.linalg.eigh(cone)
    values[np.abs(values).argmin()] = 0
    heights = homogeneous @ vectors[:, 0 if np.count_nonzero(values < 0) == 1 else -1]
    return bool(min(heights.max(), -heights.min()) < 1e-3 * np.abs(heights).max())


def _normal_to(axis: Array) -> Array:
    """Two orthonormal rows, both normal to the axis."""
    return np.linalg.svd(axis[None])[2][1:]


def _round(nodes: Array, frame: Array) -> tuple[Array, Array]:
    """The sphere (three rows in `frame`) or cylinder (two) nearest the nodes, and its residuals."""
    centre = nodes.mean(axis=0)
    local = (nodes - centre) @ frame.T
    design = np.column_stack([2 * local, np.ones(len(nodes))])
    solution = np.linalg.lstsq(design, dot(local, local))[0]
    matrix = np.eye(len(solution))
    matrix[-1] = matrix[:, -1] = -solution
    shift = _affine(frame, centre)
    return shift.T @ matrix @ shift, design @ solution - dot(local, local)


def _refine_axis(nodes: Array, axis: Array) -> Array:
    frame = _normal_to(axis)
    scaled = (nodes - nodes.mean(axis=0)) / np.ptp(nodes, axis=0).max()

    def residuals(tilt: Array) -> Array:
        return _round(scaled, _normal_to(axis + tilt @ frame))[1]

    best = least_squares(residuals, np.zeros(2), method="lm", xtol=1e-14, max_nfev=40)
    return axis + best.x @ frame
