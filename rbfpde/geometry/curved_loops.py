"""Compiled loops over curved cells. Points have three coordinates here, even in the plane."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg.compiling import compiled, inner_loop

# Newton's method has found a point's coordinates once they move by less.
_SETTLED = 1e-13


@inner_loop
def bulge_functions(hats: Array, edge_terms: int, out: Array) -> None:
    """out[f] = the value of each function that bends a cell, and its derivatives in λ₁, λ₂, λ₃."""
    corners, f = len(hats), 0
    for i in range(corners):
        for j in range(i + 1, corners):
            a, b = hats[i], hats[j]
            value, by_a, by_b = a * b, b, a
            for _ in range(edge_terms):
                out[f, 0] = value
                for k in range(1, 4):
                    out[f, k] = by_a * ((i == k) - (i == 0)) + by_b * (j == k)
                value, by_a, by_b = value * (b - a), by_a * (b - a) - value, by_b * (b - a) + value
                f += 1
    for opposite in range(4 if corners == 4 else 0):
        i, j, m = int(opposite == 0), 1 + (opposite <= 1), 2 + (opposite <= 2)
        a, b, c = hats[i], hats[j], hats[m]
        out[f, 0] = a * b * c
        for k in range(1, 4):
            out[f, k] = b * c * ((i == k) - (i == 0)) + a * c * (j == k) + a * b * (m == k)
        f += 1


@inner_loop
def _place(shape: tuple[Array, ...], cell: int, hats: Array, table: Array, out: Array) -> None:
    """out[0] = the position, and out[k] = its derivative in λ_k. `table` is of `bulge_functions`."""
    points, cells, bent, bulges = shape
    dim = points.shape[1]
    for k in range(4):
        for axis in range(3):
            out[k, axis] = k == 3 and axis == 2
    for axis in range(dim):
        origin = points[cells[cell, 0], axis]
        out[0, axis] = origin
        for k in range(1, dim + 1):
            out[k, axis] = points[cells[cell, k], axis] - origin
            out[0, axis] += hats[k] * out[k, axis]
    if bent[cell] >= 0:
        own = bulges[bent[cell]]
        for axis in range(dim):
            position = first = second = third = 0.0
            for f in range(len(own)):
                position += table[f, 0] * own[f, axis]
                first += table[f, 1] * own[f, axis]
                second += table[f, 2] * own[f, axis]
                third += table[f, 3] * own[f, axis]
            out[0, axis] += position
            out[1, axis] += first
            out[2, axis] += second
            out[3, axis] += third * (dim == 3)


@inner_loop
def _invert(place: Array, slopes: Array) -> float:
    """slopes[k] = the gradient of λ_(k+1). The result is the Jacobian's determinant."""
    for k in range(3):
        a, b = place[1 + (k + 1) % 3], place[1 + (k + 2) % 3]
        slopes[k, 0] = a[1] * b[2] - a[2] * b[1]
        slopes[k, 1] = a[2] * b[0] - a[0] * b[2]
        slopes[k, 2] = a[0] * b[1] - a[1] * b[0]
    jacobian = place[1, 0] * slopes[0, 0] + place[1, 1] * slopes[0, 1] + place[1, 2] * slopes[0, 2]
    inverse = 1 / jacobian
    for k in range(3):
        for axis in range(3):
            slopes[k, axis] *= inverse
    return jacobian


@compiled
def map_points(
    shape: tuple[Array, ...],
    edge_terms: int,
    cells: Array,
    hats: Array,
    points: Array,
    slopes: Array,
    jacobians: Array,
) -> None:
    """Fill the arrays of a `Mapped`, for hats[item] or, if there is only one set, hats[0]."""
    bent, bulges = shape[2], shape[3]
    tables = np.empty((hats.shape[1], bulges.shape[1], 4))
    place = np.empty((4, 3))
    tabulated = False
    for item, cell in enumerate(cells):
        own = hats[item % len(hats)]
        if bent[cell] >= 0 and not tabulated:
            for q in range(len(own)):
                bulge_functions(own[q], edge_terms, tables[q])
            tabulated = len(hats) == 1
        _map_cell(shape, cell, own, tables, place, points[item], slopes[item], jacobians[item])


@inner_loop
def _map_cell(
    shape: tuple[Array, ...],
    cell: int,
    hats: Array,
    tables: Array,
    place: Array,
    points: Array,
    slopes: Array,
    jacobians: Array,
) -> None:
    for q in range(len(hats)):
        _place(shape, cell, hats[q], tables[q], place)
        for axis in range(points.shape[1]):
            points[q, axis] = place[0, axis]
        jacobians[q] = _invert(place, slopes[q])


@inner_loop
def _pull_back(
    shape: tuple[Array, ...], edge_terms: int, cell: int, point: Array, hats: Array, work: Array
) -> float:
    """Find a point's barycentric coordinates in a cell. The result is the least of them, or −inf
    if they do not settle."""
    dim = len(point)
    place, slopes, table = work[0, :4], work[1, :3], work[2]
    hats[:] = 1 / (dim + 1)
    for _ in range(20):
        if shape[2][cell] >= 0:
            bulge_functions(hats, edge_terms, table)
        _place(shape, cell, hats, table, place)
        _invert(place, slopes)
        moved = 0.0
        for k in range(dim):
            step = 0.0
            for axis in range(dim):
                step += slopes[k, axis] * (point[axis] - place[0, axis])
            hats[k + 1] += step
            hats[0] -= step
            moved += abs(step)
        if shape[2][cell] < 0 or moved**2 < _SETTLED:
            return min(hats[0], hats[1], hats[2], hats[dim])
        if not moved < 10:
            break
    return -np.inf


@compiled
def locate(
    shape: tuple[Array, ...],
    edge_terms: int,
    around: tuple[Array, Array],
    points: Array,
    cells: Array,
    hats: Array,
) -> None:
    """Replace each point's guessed cell by the one that holds it, or that it is least outside of.

    The search goes through the cells `around` the vertices of the best one so far.
    """
    starts, members = around
    work = np.empty((3, max(shape[3].shape[1], 4), 4))
    trial = np.empty(hats.shape[1])
    seen = np.full(len(shape[1]), -1)
    for n in range(len(points)):
        best = _pull_back(shape, edge_terms, cells[n], points[n], hats[n], work)
        if best == -np.inf:
            hats[n] = 1 / hats.shape[1]
        centre = -1
        while best < -1e-12 and centre != cells[n]:
            centre = cells[n]
            for vertex in shape[1][centre]:
                for cell in members[starts[vertex] : starts[vertex + 1]]:
                    if seen[cell] == n or best >= -1e-12:
                        continue
                    seen[cell] = n
                    depth = _pull_back(shape, edge_terms, cell, points[n], trial, work)
                    if depth > best + 1e-12:
                        best, cells[n] = depth, cell
                        for k in range(len(trial)):
                            hats[n, k] = trial[k]
