"""The compiled loops that build and solve each stencil's interpolation system.

The unknowns are the kernels' coefficients, by component and then by node, and after them the
polynomials'. The right-hand sides stand to the right of the matrix. Rows are filled from left to
right, because a store of `LANES` numbers may run over the end of its block.
"""

from rbfpde._typing import Array
from rbfpde.kernels.compiling import inner_loop
from rbfpde.kernels.lanes import LANES, filled, load, root, store, where_positive
from rbfpde.kernels.loops import logarithm
from rbfpde.kernels.rows import add_to, clear, eliminate, padded
from rbfpde.splines.local.monomials import Recurrence
from rbfpde.splines.local.stencil_loops import localise, vandermonde


@inner_loop
def _radial_parts(
    local: Array, size: int, planar: bool, exponent: int, factors: Array, parts: Array
) -> None:
    """parts = the kernel's A and B (see `loops.accumulate_values`) for every pair of nodes."""
    stride = padded(size)
    isotropic = parts[0]
    dyadic = parts[1]
    squares = parts[2]
    logs = parts[3]
    for i in range(size):
        for k in range(0, size, LANES):
            square = filled(0.0)
            for axis in range(3):
                offset = load(local[axis], k) - local[axis, i]
                square = square + offset * offset
            store(squares, i * stride + k, square)
    if planar:
        for pair in range(size * stride):
            logs[pair] = logarithm(squares[pair])
    for pair in range(0, size * stride, LANES):
        square = load(squares, pair)
        log = load(logs, pair)
        power = filled(1.0) if planar else where_positive(square, 1.0 / root(square))
        for _ in range(exponent):
            power = power * square
        store(isotropic, pair, power * square * (factors[0] * log + factors[1]))
        store(dyadic, pair, power * (factors[4] * log + factors[5]))


@inner_loop
def _kernel_block(local: Array, size: int, width: int, parts: Array, system: Array) -> None:
    """Write A I + B x xᵀ, with x the offset between two nodes."""
    stride = padded(size)
    for p in range(width):
        for i in range(size):
            for q in range(width):
                for k in range(0, size, LANES):
                    dyad = (load(local[p], k) - local[p, i]) * (load(local[q], k) - local[q, i])
                    value = dyad * load(parts[1], i * stride + k)
                    if p == q:
                        value = value + load(parts[0], i * stride + k)
                    store(system[p * size + i], q * size + k, value)


@inner_loop
def _polynomial_blocks(monomials: Array, size: int, coefficients: Array, system: Array) -> None:
    """Border the kernels with the polynomials, and pad the matrix with an identity."""
    terms, width, _ = coefficients.shape
    first = width * size
    for t in range(len(system) - first):
        row = system[first + t]
        clear(row, system.shape[1])
        if t < terms:
            for c in range(width):
                for j in range(len(monomials)):
                    if coefficients[t, c, j] != 0:
                        add_to(row[c * size :], coefficients[t, c, j], monomials[j], 0, size)
        else:
            row[first + t] = 1.0
        for k in range(first):
            system[k, first + t] = row[k]


@inner_loop
def solve(
    points: Array,
    nodes: Array,
    planar: bool,
    exponent: int,
    factors: Array,
    recurrence: Recurrence,
    coefficients: Array,
    of_kernels: Array,
    of_polynomials: Array,
    out: Array,
    work: tuple[Array, Array, Array, Array],
) -> None:
    """out[s, key, k, c] = the weight of component c at node k in one derivative of spline s.

    The derivatives of the trial functions are of_kernels[c, s, k, key] and
    of_polynomials[key, s, t], in the coordinates of `localise`.
    """
    local, parts, monomials, system = work
    count, keys, size, width = out.shape
    right = len(system)
    for s in range(count):
        localise(points, nodes[s], local[3], local)
        _radial_parts(local, size, planar, exponent, factors, parts)
        _kernel_block(local, size, width, parts, system)
        vandermonde(local, size, recurrence, monomials)
        _polynomial_blocks(monomials, size, coefficients, system)
        for c in range(width):
            for k in range(size):
                clear(system[c * size + k, right:], keys)
                for key in range(keys):
                    system[c * size + k, right + key] = of_kernels[c, s, k, key]
        for key in range(keys):
            for t in range(len(coefficients)):
                system[width * size + t, right + key] = of_polynomials[key, s, t]
        eliminate(system, right, system.shape[1], local[3])
        for key in range(keys):
            for k in range(size):
                for c in range(width):
                    out[s, key, k, c] = system[c * size + k, right + key]
