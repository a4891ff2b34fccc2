"""The compiled loops that measure stencils, and pick them from larger sets of neighbours.

Points are (n, 3), with z = 0 in 2-D. The rows of work arrays are padded for `lanes`.
"""

import math

from rbfpde._typing import Array
from rbfpde.kernels.compiling import inner_loop
from rbfpde.kernels.lanes import LANES, load, store
from rbfpde.kernels.rows import add_to, clear, dot, padded
from rbfpde.splines.local.monomials import Recurrence

# What Gram–Schmidt leaves of a monomial is rounding if its squared norm is below this.
_ROUNDING = 1e-28


@inner_loop
def localise(points: Array, nodes: Array, centre: Array, local: Array) -> float:
    """Put the nodes in the unit ball, as the columns of `local`. Set `centre`; give the radius."""
    size = len(nodes)
    for axis in range(3):
        clear(local[axis], size)
        total = 0.0
        for k in range(size):
            local[axis, k] = points[nodes[k], axis]
            total += local[axis, k]
        centre[axis] = total / size
        for k in range(size):
            local[axis, k] -= centre[axis]
    largest = 0.0
    for k in range(size):
        largest = max(largest, local[0, k] ** 2 + local[1, k] ** 2 + local[2, k] ** 2)
    radius = math.sqrt(largest)
    for axis in range(3):
        for k in range(0, size, LANES):
            store(local[axis], k, load(local[axis], k) / radius)
    return radius


@inner_loop
def vandermonde(local: Array, size: int, recurrence: Recurrence, out: Array) -> None:
    """out[t, k] = monomial t at node k, and 0 in the padding."""
    parents, axes, factors = recurrence
    for k in range(padded(size)):
        out[0, k] = k < size
    for t in range(1, len(parents)):
        for k in range(0, size, LANES):
            store(out[t], k, factors[t] * load(out[parents[t]], k) * load(local[axes[t]], k))


@inner_loop
def _inverse_norm(rows: Array, size: int) -> float:
    """The Frobenius norm of the pseudoinverse of rows[:, :size], by Gram–Schmidt in place.

    An identity matrix to the right of the rows goes through the same steps, and so becomes the
    inverse of the triangular factor.
    """
    terms = len(rows)
    right = padded(size)
    for t in range(terms):
        clear(rows[t, right:], terms)
        rows[t, right + t] = 1.0
    total = 0.0
    for t in range(terms):
        square = dot(rows[t], rows[t], right)
        if not square > _ROUNDING:
            return math.inf
        total += dot(rows[t, right:], rows[t, right:], t + 1) / square
        for later in range(t + 1, terms):
            share = dot(rows[later], rows[t], right) / square
            add_to(rows[later], -share, rows[t], 0, right + t + 1)
    return math.sqrt(total)


@inner_loop
def _least_distance(local: Array, size: int) -> float:
    least = math.inf
    for i in range(size):
        for k in range(i):
            square = 0.0
            for axis in range(3):
                square += (local[axis, i] - local[axis, k]) ** 2
            least = min(least, square)
    return math.sqrt(least)


@inner_loop
def measure(
    points: Array,
    nodes: Array,
    recurrence: Recurrence,
    centres: Array,
    radii: Array,
    conditions: Array,
    separations: Array,
    local: Array,
    rows: Array,
) -> None:
    """Find the centre, radius, condition and separation (see `Stencils`) of each row of nodes."""
    size = nodes.shape[1]
    for s in range(len(nodes)):
        radii[s] = localise(points, nodes[s], centres[s], local)
        vandermonde(local, size, recurrence, rows)
        conditions[s] = math.sqrt(size) * _inverse_norm(rows, size)
        separations[s] = _least_distance(local, size) if radii[s] > 0 else 0.0


@inner_loop
def _remove_column(rows: Array, count: int, column: int, products: Array) -> None:
    """Make the first `count` columns orthogonal to one of them."""
    clear(products, count)
    for t in range(len(rows)):
        add_to(products, rows[t, column], rows[t], 0, count)
    if products[column] > 0:
        for t in range(len(rows)):
            add_to(rows[t], -rows[t, column] / products[column], products, 0, count)


@inner_loop
def pick(
    points: Array,
    candidates: Array,
    recurrence: Recurrence,
    nodes: Array,
    local: Array,
    rows: Array,
) -> None:
    """Fill each row of `nodes` from a longer row of candidates, which are sorted by distance.

    After the nearest candidate, QR with column pivoting takes those that best determine the
    polynomials (approximate Fekete points). The nearest of the others fill the row. Candidates
    that are taken are overwritten by −1.
    """
    count = candidates.shape[1]
    for s in range(len(nodes)):
        left = candidates[s]
        localise(points, left, local[3], local)
        vandermonde(local, count, recurrence, rows)
        squares = local[0]
        best = 0
        for t in range(len(rows)):
            nodes[s, t] = left[best]
            left[best] = -1
            _remove_column(rows, count, best, local[1])
            clear(squares, count)
            for j in range(len(rows)):
                for k in range(0, count, LANES):
                    store(squares, k, load(squares, k) + load(rows[j], k) * load(rows[j], k))
            for k in range(count):
                if left[k] >= 0 and (left[best] < 0 or squares[k] > squares[best]):
                    best = k
        taken = len(rows)
        for k in range(count):
            if left[k] >= 0 and taken < nodes.shape[1]:
                nodes[s, taken] = left[k]
                taken += 1
