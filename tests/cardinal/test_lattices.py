"""Fractional orders, hexagonal grids and single axes."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import BSpline, CubicSpline

import rbfpde as rp

HEXAGONAL = np.array([[1, 0], [0.5, 0.75**0.5]])


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 6])
def test_one_dimension_equals_scipy(degree):
    x, own = np.linspace(-4, 4, 101) + 1e-3, rp.PolyharmonicBSpline(1, (degree + 1) / 2, step=0.7)
    theirs = BSpline.basis_element(0.7 * (np.arange(degree + 2) - (degree + 1) / 2), False)
    assert own(x) == pytest.approx(np.nan_to_num(theirs(x)), abs=1e-12)
    assert own.derivative(x, [1]) == pytest.approx(np.nan_to_num(theirs(x, 1)), abs=1e-11)
    transform = quad(lambda t: own(t) * np.cos(2 * np.pi * 1.9 * t), -3, 3, limit=400)[0]
    assert own.fourier(1.9) == pytest.approx(transform, abs=1e-7)
    assert own.lagrange(0.7 * np.arange(3)) == pytest.approx([1, 0, 0], abs=1e-9)


def test_a_fractional_order_is_the_inverse_of_its_transform():
    def transform(w):
        return np.abs(np.sinc(w)) ** 4.6

    spline = rp.PolyharmonicBSpline(1, 2.3)
    for x in (0, 0.4, 2.5):
        pieces = [
            quad(transform, k, k + 1, weight="cos", wvar=2 * np.pi * x)[0] for k in range(200)
        ]
        assert spline(x) == pytest.approx(2 * sum(pieces), abs=1e-9)
    assert spline.fourier(0.3) == pytest.approx(transform(0.3))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_fractional_order_tends_to_the_whole_one(dim):
    points = np.random.default_rng(0).uniform(-3, 3, (8, dim))
    near, whole = (rp.PolyharmonicBSpline(dim, order, 1) for order in (2.0001, 2))
    assert near(points) == pytest.approx(whole(points), abs=1e-4)
    assert near.gradient(points) == pytest.approx(whole.gradient(points), abs=1e-4)


def test_the_hexagonal_b_spline_is_the_differenced_fundamental_solution():
    def laplacian(function):
        steps = np.array([[1, 0], [0, 1], [-1, 1]]) @ HEXAGONAL
        return lambda p: (
            sum(function(p + s) + function(p - s) - 2 * function(p) for s in steps) * 2 / 3
        )

    def fundamental(p):
        return (p**2).sum(axis=1) * np.log((p**2).sum(axis=1)) / (16 * np.pi)

    points = np.random.default_rng(0).uniform(-3, 3, (20, 2))
    exact = 0.75**0.5 * laplacian(laplacian(fundamental))(points)
    assert rp.PolyharmonicBSpline(2, 2, grid="hexagonal")(points) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    ("order", "grid"), [(1.5, "square"), (2.5, "square"), (2, "hexagonal"), (2.7, "hexagonal")]
)
def test_translates_sum_to_one(order, grid):
    nodes = (np.argwhere(np.ones((61, 61))) - 30) @ (
        HEXAGONAL if grid == "hexagonal" else np.eye(2)
    )
    spline = rp.PolyharmonicBSpline(2, order, 1, 0.5, grid)
    assert spline(0.5 * (nodes + np.array([0.3, 0.1]))).sum() == pytest.approx(1, abs=1e-4)
    assert spline.lagrange(0.5 * nodes[1859:1863]) == pytest.approx([0, 1, 0, 0], abs=1e-9)


def wave(points):
    return np.sin(points @ [3, 2, 1][: points.shape[-1]] + 0.4)


def fitted(count, dim, order, grid="square", **options):
    axes = [np.linspace(0, side, count) for side in (1, 0.75**0.5, 1)[:dim]]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    if grid == "hexagonal":
        nodes[:, 1::2, 0] += axes[0][1] / 2
    return rp.GridSpline(axes, wave(nodes), order, grid=grid, **options)


@pytest.mark.parametrize(
    ("dim", "order", "grid", "options", "rate"),
    [
        (1, 1.5, "square", {}, 3),
        (1, 1.75, "square", {}, 3.5),
        (1, 2, "square", {"interpolate": False}, 2),
        (1, 2, "square", {"interpolate": False, "level": 1}, 4),
        (2, 1.5, "square", {}, 3),
        (2, 2.5, "square", {}, 5),
        (2, 2, "hexagonal", {}, 4),
        (2, 2, "hexagonal", {"interpolate": False, "level": 0}, 2),
        (2, 2.5, "hexagonal", {"interpolate": False}, 5),
    ],
)
def test_grid_splines_converge_at_their_rates(dim, order, grid, options, rate):
    probes = np.random.default_rng(0).uniform(0.3, 0.6, (300, dim))
    errors = [
        np.std(fitted(n, dim, order, grid, **options)(probes) - wave(probes)) for n in (33, 65)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(rate, abs=0.5)


@pytest.mark.parametrize(
    ("dim", "order", "grid"), [(1, 2.5, "square"), (2, 2, "hexagonal"), (3, 2.2, "square")]
)
def test_they_interpolate_differentiate_and_are_saved(dim, order, grid, tmp_path):
    spline, probes = (
        fitted(14, dim, order, grid),
        np.random.default_rng(0).uniform(0, 0.86, (9, dim)),
    )
    nodes = spline.nodes[:: 7 ** (dim - 1)][:20]
    assert spline(nodes) == pytest.approx(wave(nodes), abs=1e-9)
    slopes = np.cos(probes @ [3, 2, 1][:dim] + 0.4)[:, None] * [3, 2, 1][:dim]
    assert spline.gradient(probes) == pytest.approx(slopes, abs=0.03)
    assert np.isnan(spline(probes - 1)).all()
    if dim < 3:
        rp.save(spline, tmp_path / "grid.npz")
        for copy in (rp.load(tmp_path / "grid.npz"), pickle.loads(pickle.dumps(spline))):
            assert copy(probes) == pytest.approx(spline(probes), abs=1e-13)


def test_a_single_axis_is_the_cubic_spline():
    x, y = np.linspace(2, -1, 9), np.random.default_rng(0).random(9)
    (finer,), values = rp.GridSpline(x, y).refined(3)
    assert values == pytest.approx(CubicSpline(x[::-1], y[::-1])(finer))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rp.PolyharmonicBSpline(2, 0.9), "above 1"),
        (lambda: rp.PolyharmonicBSpline(3, 2, grid="hexagonal"), "in 2-D"),
        (lambda: rp.PolyharmonicBSpline(2, 2.5).stencil, "whole order"),
        (lambda: rp.GridSpline([np.arange(5)] * 2, np.ones((5, 5, 2)), 2.5, rho=3), "rho needs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rp.InputError, match=message):
        call()


def test_noise_is_not_magnified_at_the_ragged_edges_of_a_hexagonal_grid():
    axis, across = np.arange(9.0), np.linspace(0, 8, 81)
    spline = rp.GridSpline([axis, axis], np.random.default_rng(0).random((9, 9)), grid="hexagonal")
    edges = [np.column_stack([np.full(81, x), across]) for x in (0, 8.5)]
    assert np.abs(spline(edges) - 0.5).max() < 1.2
