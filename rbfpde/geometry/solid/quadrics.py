"""Quadrics q(x) = [x, 1]ᵀ Q [x, 1] = 0, held as symmetric 4 × 4 matrices, and their fitting."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from scipy.linalg import eigvals

from rbfpde._typing import Array
from rbfpde.geometry.solid.arrays import dot, frame_about, length, unit

#: "ruled" is a cone or an elliptic cylinder, and "band" is one known from two rings of nodes.
#: A "cap" is a sphere through nodes that lie on other quadrics too.
Kind = Literal["cylinder", "sphere", "cap", "ruled", "band", "general"]
#: Steps converge quadratically on a true cylinder, so more of them find nothing new.
_MOST_STEPS = 15


def locate(matrix: Array, points: Array) -> tuple[Array, Array]:
    """The signed distance to first order, and the unit normal, which is zero at an apex.

    One matrix takes points of any shape; (n, 4, 4) matrices take (n, k, 3) points.
    """
    square, linear, constant = matrix[..., :3, :3], matrix[..., 3, :3], matrix[..., 3, 3]
    trace, size = square.trace(0, -2, -1), np.sqrt(np.einsum("...ij,...ij", square, square))
    if matrix.ndim == 2:
        half = (points.reshape(-1, 3) @ square).reshape(points.shape) + linear
    else:
        linear, constant, trace, size = (a[:, None] for a in (linear, constant, trace, size))
        half = points @ np.ascontiguousarray(square) + linear
    values = dot(half + linear, points) + constant
    slopes = np.maximum(2 * length(half), 1e-150)
    # The second term makes this a distance at the apex of a cone too.
    distances = values / np.maximum(slopes, np.sqrt(np.abs(values * trace)))
    normals = half * (2 / slopes)[..., None]
    apex = slopes < 1e-4 * size
    if apex.any():
        distances[apex & (np.abs(distances) < 1e-4)] = 0
        normals[apex] = 0
    return distances, normals


def nearby(matrices: Array, points: Array) -> Array:
    """The (n, k, 3) points moved along ∇q on to their n quadrics."""
    square, linear = np.ascontiguousarray(matrices[:, :3, :3]), matrices[:, None, 3, :3]
    half = points @ square + linear
    values, slopes = dot(half + linear, points) + matrices[:, 3:, 3], dot(half, half)
    roots = np.sqrt(np.maximum(slopes**2 - values * dot(half, half @ square), 0))
    roots[roots <= 1e-14 * np.einsum("nij,nij->n", square, square)[:, None]] = np.inf
    return points - (values / (slopes + roots))[..., None] * half


def project(matrices: Array, jets: Array) -> None:
    """Move points along ∇q on to q = 0, in place, and their tangents with them.

    `matrices` is (4, 4, n), and `jets` is (3, 3, n): the points, then two tangents.
    """
    square, linear, points, tangents = matrices[:3, :3], matrices[3, :3], jets[0], jets[1:]
    products = np.einsum("ijn,kjn->kin", square, jets)
    half = products[0] + linear
    values = np.einsum("in,in->n", half + linear, points) + matrices[3, 3]
    turning = np.einsum("ijn,jn->in", square, half)
    slopes = np.einsum("in,in->n", half, half)
    roots = np.sqrt(np.maximum(slopes**2 - values * np.einsum("in,in->n", half, turning), 0))
    # At the apex of a cone there is no direction to move in.
    roots[roots <= 1e-14 * np.einsum("ijn,ijn->n", square, square)] = np.inf
    steps = -values / (slopes + roots)
    tangents += steps * products[1:]
    tangents -= (np.einsum("kin,in->kn", tangents, half + steps * turning) / roots)[:, None] * half
    points += steps * half


def cone_axes(matrices: Array) -> Array:
    """(n, 6) the apex and the axis of each circular cone among the matrices, and else zero."""
    values, vectors = np.linalg.eigh(matrices[:, :3, :3])
    odd = np.where(values[:, 1] > 0, 0, 2)
    rows = np.arange(len(values))
    # Rounded nodes leave a fitted cone a little elliptic; a cylinder's odd eigenvalue is zero.
    circular = np.abs(values[rows, 2 - odd] - values[:, 1]) < 0.01 * np.abs(values[:, 1])
    rows = rows[circular & (values[rows, odd] * values[:, 1] < -1e-6 * values[:, 1] ** 2)]
    result = np.zeros((len(values), 6))
    result[rows, :3] = -np.linalg.solve(matrices[rows, :3, :3], matrices[rows, :3, 3:])[..., 0]
    result[rows, 3:] = vectors[rows, :, odd[rows]]
    return result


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
    whiten = affine(axes / spreads[:, None], centre)
    local = np.column_stack([nodes, np.ones(len(nodes))]) @ whiten.T
    small = tolerance / spreads[2]
    null = [_symmetric(vector) for vector in _null_space(local, 2, small)]
    if not null:
        return

    axis = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    if len(nodes) > 6:
        axis = _refine_axis(nodes[:: 1 + len(nodes) // 1000], axis)
    yield _round(nodes, frame_about(axis)[:2]), "cylinder"
    if len(null) == 2 and len(nodes) > 11:
        # Two rings lie on a whole pencil of quadrics, of which the singular ones are ruled.
        for alpha, beta in eigvals(null[0], null[1], homogeneous_eigvals=True).T:
            member = beta.real * null[0] - alpha.real * null[1]
            if _rank(member, small) == 3 and _one_nappe(member, local):
                yield whiten.T @ member @ whiten, "band"
    yield _round(nodes, np.eye(3)), "sphere" if len(null) == 1 else "cap"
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


def affine(linear: Array, origin: Array) -> Array:
    """The matrix that takes [x, 1] to [linear (x − origin), 1]."""
    matrix = np.zeros((len(linear) + 1, 4))
    matrix[:-1, :3], matrix[:-1, 3], matrix[-1, 3] = linear, -linear @ origin, 1
    return matrix


def _null_space(homogeneous: Array, degree: int, small: float) -> Array:
    """Coefficients of the polynomials that all but vanish at the (n, 4) points."""
    factors = np.array(list(combinations_with_replacement(range(4), degree)))
    design = homogeneous.T[factors.T].prod(axis=0).T / np.sqrt(len(homogeneous))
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


def _round(nodes: Array, frame: Array) -> Array:
    """The sphere (three rows in `frame`) or cylinder (two) nearest the nodes."""
    centre = nodes.mean(axis=0)
    local = (nodes - centre) @ frame.T
    design = np.column_stack([2 * local, np.ones(len(nodes))])
    solution = np.linalg.lstsq(design, dot(local, local))[0]
    matrix = np.eye(len(solution))
    matrix[-1] = matrix[:, -1] = -solution
    shift = affine(frame, centre)
    return shift.T @ matrix @ shift


def _refine_axis(nodes: Array, axis: Array) -> Array:
    """Gauss–Newton steps on the direction of the nearest cylinder, until they stop gaining."""
    offsets = nodes - nodes.mean(axis=0)
    offsets /= np.abs(offsets).max()
    least = np.inf
    for step in range(_MOST_STEPS):
        frame = frame_about(axis)
        x, y, z = frame @ offsets.T
        design = np.array([2 * x, 2 * y, np.ones(len(x))])
        circle = np.linalg.lstsq(design.T, x**2 + y**2)[0]
        residuals = x**2 + y**2 - circle @ design
        size = residuals @ residuals / len(x)
        if size < 1e-30 or (step > 2 and size > 0.8 * least):
            break
        least = min(least, size)
        design = np.vstack([2 * z * (x - circle[0]), 2 * z * (y - circle[1]), design])
        axis = unit(axis + np.linalg.lstsq(design.T, residuals)[0][:2] @ frame[:2])
    return axis
