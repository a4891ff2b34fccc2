import math
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import AXES, function
from scipy.stats import ortho_group

from rbfpde.kernels.families import Kernels, polynomials, vector_kernels
from rbfpde.kernels.generators import (
    gradient_keys,
    laplacian_power,
    unit,
    value_keys,
    weighted_tensor,
)
from rbfpde.kernels.loops import logarithm


def symbolic_kernel(dim, order, rho, shift):
    """Φ from its definition, with v_{m+1} scaled by its recurrence from v_1."""
    axes = AXES[:dim]
    s = sum(axis**2 for axis in axes) + sp.nsimplify(shift) ** 2
    if dim == 2:
        v = (
            s**order
            * sp.log(s)
            / (4 * sp.pi * math.prod((2 * k) ** 2 for k in range(1, order + 1)))
        )
    else:
        steps = math.prod((2 * k - 1) * 2 * k for k in range(1, order + 1))
        v = -(s ** sp.Rational(2 * order - 1, 2)) / (4 * sp.pi * steps)
    rot = sp.hessian(v, axes)
    free = rot.trace() * sp.eye(dim) - rot
    return (-1) ** order * (rot if rho == 0 else free + rot / rho)


def matrices(kernels, points, index):
    """(n, i, j, centres) derivatives of Φ_ij."""
    dim = points.shape[1]
    rows = [kernels.matrix(points, {(i, index): 1.0}) for i in range(dim)]
    return np.stack(rows, axis=1).reshape(len(points), dim, dim, -1)


@pytest.mark.parametrize(
    ("order", "rho", "shift", "index"),
    [
        (1, 3.5, 0, (0, 0)),
        (1, math.inf, 0, (1, 0, 1)),
        (2, 0.01, 0, (0, 0, 0)),
        (2, 0, 0.5, (1, 2)),
        (3, 1, 0, (0, 2)),
        (4, 100, 0.25, (0, 1, 2)),
        (5, math.inf, 0.5, (0, 0)),
        (7, 0, 0.5, (0, 0, 0)),
        (12, 2, 0, (0, 0)),
    ],
)
def test_kernel_equals_its_definition(order, rho, shift, index):
    dim, rng = len(index), np.random.default_rng(0)
    exact = symbolic_kernel(dim, order, rho, shift)
    for axis, count in zip(AXES, index, strict=False):
        exact = exact.diff(axis, count)
    points, centre, weights = (
        rng.normal(size=(300, dim)),
        rng.normal(size=(1, dim)),
        rng.normal(size=dim),
    )
    expected = function(exact.tolist(), dim)(points - centre)
    kernels = vector_kernels(centre, order, rho, shift)
    tolerance = {"rtol": 1e-10, "atol": 1e-13 * np.abs(expected).max()}
    np.testing.assert_allclose(matrices(kernels, points, index)[..., 0], expected, **tolerance)
    summed = kernels.sum(points, [(i, index) for i in range(dim)], weights)
    np.testing.assert_allclose(summed, expected @ weights, **tolerance)


def test_order_one_is_kelvins_solution():
    poisson, point = 0.3, np.array([[0.3, -0.4, 1.2]])
    r = np.linalg.norm(point)
    kelvin = ((3 - 4 * poisson) * np.eye(3) + point.T @ point / r**2) / (
        16 * np.pi * (1 - poisson) * r
    )
    kernels = vector_kernels(np.zeros((1, 3)), 1, (2 - 2 * poisson) / (1 - 2 * poisson))
    np.testing.assert_allclose(matrices(kernels, point, (0, 0, 0))[0, :, :, 0], kelvin)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_the_limits_have_no_divergence_or_no_curl(dim, shift):
    rng = np.random.default_rng(1)
    centres, weights = rng.random((40, dim)), rng.normal(size=40 * dim)
    points = np.vstack([centres, rng.random((100, dim))])

    def gradient(rho):
        kernels = vector_kernels(centres, 3, rho, shift)
        return kernels.sum(points, gradient_keys(dim, dim), weights).reshape(-1, dim, dim)

    solenoidal, irrotational = gradient(math.inf), gradient(0.0)
    assert np.abs(np.einsum("nii->n", solenoidal)).max() < 1e-13 * np.abs(solenoidal).max()
    np.testing.assert_allclose(irrotational, irrotational.transpose(0, 2, 1), rtol=0, atol=1e-15)


@given(st.integers(0, 999), st.sampled_from([2, 3]), st.integers(2, 5), st.floats(1e-3, 1e3))
def test_sums_turn_and_move_with_the_points(seed, dim, order, rho):
    rng = np.random.default_rng(seed)
    centres, points, weights = rng.random((7, dim)), rng.random((9, dim)), rng.normal(size=(7, dim))
    turn, move, shuffle = (
        ortho_group.rvs(dim, random_state=seed),
        rng.normal(size=dim),
        rng.permutation(7),
    )
    keys = value_keys(dim, dim)
    before = vector_kernels(centres, order, rho).sum(points, keys, weights.T.ravel())
    moved = vector_kernels(centres[shuffle] @ turn + move, order, rho)
    after = moved.sum(points @ turn + move, keys, (weights[shuffle] @ turn).T.ravel())
    np.testing.assert_allclose(after, before @ turn, atol=1e-11 * np.abs(before).max())


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("rho", [1e-3, 1.0, 1e3])
def test_kernel_is_positive_definite_beside_its_polynomials(dim, rho):
    centres = np.random.default_rng(2).random((25, dim))
    matrix = np.vstack(
        [
            vector_kernels(centres, 2, rho).matrix(centres, {key: 1.0})
            for key in value_keys(dim, dim)
        ]
    )
    linear = np.kron(np.eye(dim), np.column_stack([np.ones(25), centres]))
    null = np.linalg.qr(linear, mode="complete")[0][:, linear.shape[1] :]
    assert np.linalg.eigvalsh(null.T @ matrix @ null).min() > 0


def test_threads_and_blocks_do_not_change_a_sum():
    rng = np.random.default_rng(3)
    centres, points, weights = rng.random((1000, 2)), rng.random((5001, 2)), rng.normal(size=1000)
    kernels = Kernels(centres, 2, laplacian_power(2, 0))
    square = ((points[:, None] - centres) ** 2).sum(axis=2)
    expected = square * np.log(square) / (16 * np.pi)
    np.testing.assert_allclose(kernels.matrix(points, {(0, (0, 0)): 1.0}), expected, atol=1e-16)
    np.testing.assert_allclose(
        kernels.sum(points, [(0, (0, 0))], weights)[:, 0], expected @ weights, atol=1e-13
    )


def test_a_sum_needs_no_memory_for_all_pairs():
    rng = np.random.default_rng(4)
    kernels, points = vector_kernels(rng.random((1000, 3)), 2, 5.0), rng.random((20_000, 3))
    kernels.sum(points[:1], gradient_keys(3, 3), np.ones(3000))
    tracemalloc.start()
    out = kernels.sum(points, gradient_keys(3, 3), np.ones(3000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * (out.nbytes + points.nbytes)


@given(st.floats(1e-300, 1e300))
def test_the_vectorised_logarithm(s):
    assert logarithm(s) == pytest.approx(math.log(s), rel=5e-16, abs=0)


@pytest.mark.parametrize(("dim", "rho"), [(2, 1e-4), (2, 1e8), (3, 3.0)])
def test_polynomials_span_every_field_of_their_degree(dim, rho):
    family = polynomials(dim, 5, weighted_tensor(dim, rho))
    assert family.size == dim * math.comb(3 + dim, dim)
    rng = np.random.default_rng(5)
    points, weights = rng.normal(size=(5000, dim)), rng.normal(size=family.size)
    key = (1, unit(dim, 0))
    expected = family.matrix(points, {key: 1.0}) @ weights
    np.testing.assert_allclose(family.sum(points, [key], weights)[:, 0], expected, atol=1e-11)
