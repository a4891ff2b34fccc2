"""The compiled loops over blended functions.

`functions` is `Blended.arrays`, and `mapped` holds the cells, hats, points and slopes of a `Mapped`.
A jet is a function's value and its three first derivatives; the last is zero in the plane.
"""

import math

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg import blas
from rbfpde.linalg.blas import PLAIN, TRANSPOSED, at
from rbfpde.linalg.block_loops import block_offset
from rbfpde.linalg.compiling import compiled, inner_loop

Arrays = tuple[Array, ...]

# A corner function is read no closer to its tip than this share of its radius, to stay finite.
_NEAREST = 1e-9


@inner_loop
def _corner_jets(corners: Arrays, wedge: int, point: Array, middle: Array, out: Array) -> None:
    """The jets of a wedge's functions. The `middle` of the cell tells a crack's two faces apart."""
    wedges, starts, exponents, series = corners
    tip_x, tip_y, bisector, opening, radius = wedges[wedge]
    x, y = point[0] - tip_x, point[1] - tip_y
    mx, my = middle[0] - tip_x, middle[1] - tip_y
    if x * x + y * y < (_NEAREST * radius) ** 2:
        shrink = _NEAREST * radius / math.hypot(mx, my)
        x, y = mx * shrink, my * shrink
    along, across = math.cos(bisector), math.sin(bisector)
    angle = math.atan2(my * along - mx * across, mx * along + my * across)
    t = 2 * (angle + math.atan2(y * mx - x * my, x * mx + y * my)) / opening
    square = x * x + y * y
    logarithm = math.log(square / radius**2) / 2
    for f in range(starts[wedge], starts[wedge + 1]):
        # Chebyshev's polynomials T and their derivatives D, by their recurrence.
        before, value, slope_before, slope = 1.0, t, 0.0, 1.0
        total, turning = series[f, 0], 0j
        for n in range(1, series.shape[1]):
            total += series[f, n] * value
            turning += series[f, n] * slope
            slope_before, slope = slope, 2 * value + 2 * t * slope - slope_before
            before, value = value, 2 * t * value - before
        power = np.exp(exponents[f] * logarithm)
        radial = (power * total * exponents[f]).real / square
        angular = (power * turning).real * 2 / (opening * square)
        row = out[f - starts[wedge]]
        row[0] = (power * total).real
        row[1], row[2] = radial * x - angular * y, radial * y + angular * x


@inner_loop
def _tabulate(functions: Arrays, corners: Arrays, mapped: Arrays, item: int, out: Array) -> int:
    """out[q, n] = the jets of the functions of a cell's nodes, one node after another.

    The result is their number. The last row of `out` is work space.
    """
    cell_nodes, middles, centres, frames, monomials, counts, wedges, steps = functions
    cells, all_hats, points, all_slopes = mapped
    cell, hats = cells[item], all_hats[item % len(all_hats)]
    dim, first = points.shape[2], 0
    for q in range(len(hats)):
        point, slopes, jets, known, first = points[item, q], all_slopes[item, q], out[q], -1, 0
        for corner in range(dim + 1):
            node = cell_nodes[cell, corner]
            frame = frames[node]
            jets[first, 0] = hats[q, corner]
            for k in range(3):
                if corner:
                    jets[first, 1 + k] = slopes[corner - 1, k]
                else:
                    jets[first, 1 + k] = -slopes[0, k] - slopes[1, k] - slopes[2, k] * (dim == 3)
            x, y = point[0] - centres[node, 0], point[1] - centres[node, 1]
            z = point[2] - centres[node, 2] if dim == 3 else 0.0
            for t in range(1, monomials[node]):
                parent, axis = first + steps[t, 0], steps[t, 1]
                a, b, c = frame[axis, 0], frame[axis, 1], frame[axis, 2]
                local, value = a * x + b * y + c * z, jets[parent, 0]
                along_x = jets[parent, 1] * local + value * a
                along_y = jets[parent, 2] * local + value * b
                along_z = jets[parent, 3] * local + value * c
                jets[first + t, 0], jets[first + t, 1] = value * local, along_x
                jets[first + t, 2], jets[first + t, 3] = along_y, along_z
            if wedges[node] >= 0 and wedges[node] != known:
                known = wedges[node]
                _corner_jets(corners, known, point, middles[cell], out[-1])
            for t in range(monomials[node], counts[node]):
                own = out[-1, t - monomials[node]]
                jets[first + t, 0], jets[first + t, 3] = jets[first, 0] * own[0], 0.0
                for k in (1, 2):
                    jets[first + t, k] = jets[first, k] * own[0] + jets[first, 0] * own[k]
            first += counts[node]
    return first


@compiled
def _work(functions: Arrays, mapped: Arrays) -> Array:
    """Room for `_tabulate`."""
    hats, counts = mapped[1], functions[5]
    return np.empty((hats.shape[1] + 1, hats.shape[2] * counts.max(), 4))


@inner_loop
def _gram_factors(
    jets: Array, count: int, weights: Array, skip: int, used: int, out: Array
) -> None:
    """out[0, q] = some parts of every function's jet in a row, and out[1, q] those weighted."""
    for q in range(len(weights)):
        source, plain, weighted = jets[q], out[0, q], out[1, q]
        for j in range(used):
            for n in range(count):
                plain[n * used + j] = source[n, skip + j]
        for n in range(count * used):
            weighted[n] = plain[n] * weights[q]


@inner_loop
def _form_factors(
    jets: Array, count: int, weights: Array, skip: int, form: Array, out: Array
) -> None:
    """The same with a row for each point and part, and a bilinear form applied in out[1]."""
    used = len(form)
    for q in range(len(weights)):
        for j in range(used):
            for n in range(count):
                total = 0.0
                for k in range(used):
                    total += form[j, k] * jets[q, n, skip + k]
                out[0, q * used + j, n] = jets[q, n, skip + j]
                out[1, q * used + j, n] = total * weights[q]


@compiled
def add_products(
    functions: Arrays,
    corners: Arrays,
    mapped: Arrays,
    weights: Array,
    skip: int,
    used: int,
    form: Array,
    matrix: Arrays,
    low: int,
    high: int,
) -> None:
    """Integrate the products of `used` parts of the jets, from part `skip` on, into the block rows
    from `low` to `high`.

    With an empty `form`, a function has a dof for each part. Otherwise it has one, and the
    products are summed with the form's coefficients.
    """
    cell_nodes, sizes, data = functions[0], matrix[3], matrix[4]
    jets = _work(functions, mapped)
    rows = weights.shape[1] * max(len(form), 1)
    width = jets.shape[1] * (1 if len(form) else used)
    factors = np.empty((2, rows, width))
    for item, cell in enumerate(mapped[0]):
        nodes, wanted = cell_nodes[cell], False
        for node in nodes:
            wanted |= low <= node < high
        if not wanted:
            continue
        count = _tabulate(functions, corners, mapped, item, jets)
        if len(form):
            _form_factors(jets, count, weights[item], skip, form, factors)
        else:
            _gram_factors(jets, count, weights[item], skip, used, factors)
        down = 0
        for i in nodes:
            across = rows * width
            for j in nodes:
                if low <= i < high and j >= i:
                    shape = PLAIN, TRANSPOSED, sizes[j], sizes[i], rows
                    inputs = at(factors, across), width, at(factors, down), width
                    target = at(data, block_offset(matrix, i, j)), sizes[j]
                    blas.dgemm((*shape, 1.0, *inputs, 1.0, *target))
                across += sizes[j]
            down += sizes[i]


@compiled
def apply_material(
    matrix: Arrays, zones: Array, terms: Array, values: Array, channels: int, low: int, high: int
) -> None:
    """Turn the products of parts of jets into a stiffness, in some block rows.

    Term (i, j, k, l) adds values[zone, term] times the product of parts j and l to channels i, k.
    """
    starts, neighbours, offsets, sizes, data = matrix
    products = np.empty(channels * sizes.max())
    for node in range(low, high):
        for place in range(starts[node], starts[node + 1]):
            if neighbours[place] >= node:
                block = data[
                    offsets[place] : offsets[place] + sizes[node] * sizes[neighbours[place]]
                ]
                _transform(
                    block, sizes[neighbours[place]], channels, terms, values[zones[node]], products
                )


@inner_loop
def _transform(
    block: Array, width: int, channels: int, terms: Array, values: Array, products: Array
) -> None:
    count = width // channels
    for first in range(0, len(block), channels * width):
        strip = block[first : first + channels * width]
        for n in range(len(strip)):
            products[n] = strip[n]
            strip[n] = 0.0
        for t in range(len(terms)):
            target = strip[terms[t, 0] * width + terms[t, 2] :]
            source = products[terms[t, 1] * width + terms[t, 3] :]
            value = values[t]
            for n in range(count):
                target[np.uint64(n * channels)] += value * source[np.uint64(n * channels)]


@compiled
def padded_jets(functions: Arrays, corners: Arrays, mapped: Arrays, out: Array) -> None:
    """out[item, q, corner, n] = the jet of function n of the node at that corner."""
    cell_nodes, counts = functions[0], functions[5]
    jets = _work(functions, mapped)
    for item, cell in enumerate(mapped[0]):
        _tabulate(functions, corners, mapped, item, jets)
        for q in range(out.shape[1]):
            first = 0
            for corner, node in enumerate(cell_nodes[cell]):
                for n in range(counts[node]):
                    for k in range(out.shape[4]):
                        out[item, q, corner, n, k] = jets[q, first + n, k]
                first += counts[node]


@compiled
def evaluate(
    functions: Arrays,
    corners: Arrays,
    mapped: Arrays,
    firsts: Array,
    weights: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """out[item, q, channel] = the jet of the sum with (functions, channels) weights."""
    cell_nodes, counts = functions[0], functions[5]
    jets = _work(functions, mapped)
    own = np.empty((weights.shape[1], jets.shape[1]))
    for item in range(start, stop):
        count = 0
        for node in cell_nodes[mapped[0][item]]:
            for n in range(counts[node]):
                for channel in range(len(own)):
                    own[channel, count] = weights[firsts[node] + n, channel]
                count += 1
        _tabulate(functions, corners, mapped, item, jets)
        _sum(jets, own, count, out[item])


@inner_loop
def _sum(jets: Array, weights: Array, count: int, out: Array) -> None:
    for q in range(len(out)):
        for channel in range(len(weights)):
            value = along_x = along_y = along_z = 0.0
            for n in range(count):
                weight = weights[channel, n]
                value += weight * jets[q, n, 0]
                along_x += weight * jets[q, n, 1]
                along_y += weight * jets[q, n, 2]
                along_z += weight * jets[q, n, 3]
            out[q, channel, 0], out[q, channel, 1], out[q, channel, 2] = value, along_x, along_y
            if out.shape[2] == 4:
                out[q, channel, 3] = along_z


@compiled
def add_loads(
    functions: Arrays, corners: Arrays, mapped: Arrays, firsts: Array, loads: Array, out: Array
) -> None:
    """Add to out[function, channel] the sum of loads[item, q, channel] · the function's jet."""
    cell_nodes, counts = functions[0], functions[5]
    jets = _work(functions, mapped)
    for item, cell in enumerate(mapped[0]):
        _tabulate(functions, corners, mapped, item, jets)
        first = 0
        for node in cell_nodes[cell]:
            for n in range(counts[node]):
                for channel in range(loads.shape[2]):
                    total = 0.0
                    for q in range(loads.shape[1]):
                        for k in range(loads.shape[3]):
                            total += loads[item, q, channel, k] * jets[q, first + n, k]
                    out[firsts[node] + n, channel] += total
            first += counts[node]
