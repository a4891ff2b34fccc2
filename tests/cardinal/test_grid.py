"""Splines on finite regular grids."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import function, measured_divergence, relative, x, y, z

import rbfpde as rp

RNG = np.random.default_rng(0)
WAVE = sp.sin(3 * x + 1) * sp.exp(y) * sp.cos(2 * y)
SOLENOIDAL, GRADIENT = (
    function([WAVE.diff(y), -WAVE.diff(x)]),
    function([WAVE.diff(x), WAVE.diff(y)]),
)
GENERAL = function([WAVE, WAVE.diff(x)])


def nodes(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def sampled(field, axes):
    values = field(nodes(axes).reshape(-1, len(axes)))
    return values.reshape(*map(len, axes), *values.shape[1:])


def square(count, dim=2):
    return [np.linspace(0, 1, count)] * dim


@pytest.mark.parametrize("rho", [0, 0.01, 1, 30, np.inf])
@pytest.mark.parametrize(
    ("shape", "order"), [((21, 14), 2), ((9, 30), 4), ((7, 5, 6), 2), ((2, 2), 2)]
)
@pytest.mark.filterwarnings("ignore:between the nodes")
def test_it_interpolates_noise_on_uneven_and_descending_axes(shape, order, rho):
    axes = [1e3 + np.arange(n) * step for n, step in zip(shape, (0.5, -0.25, 1.0), strict=False)]
    values = RNG.normal(size=(*shape, len(shape)))
    spline = rp.GridSpline(axes, values, order, rho=rho)
    assert np.abs(spline(nodes(axes)) - values).max() < 1e-10
    probes = RNG.uniform(
        *np.sort([[a[0] for a in axes], [a[-1] for a in axes]], axis=0), (200, len(shape))
    )
    assert np.abs(spline(probes)).max() < 5 * np.abs(values).max()
    if rho == 0:
        assert np.abs(spline.curl(probes)).max() < 1e-12 * np.abs(spline.gradient(probes)).max()
    if rho == np.inf:
        # The differences must stay on the grid. Noise is the worst case for Ewald's split.
        inside = 0.98 * probes + 0.02 * probes.mean(axis=0)
        assert measured_divergence(spline, inside, step=1e-3) < 5e-5


@pytest.mark.parametrize("interpolate", [True, False])
@pytest.mark.parametrize(("order", "rho"), [(2, 1), (3, 20), (4, 0.1), (5, 1)])
def test_polynomials_are_reproduced_up_to_the_edge(order, rho, interpolate):
    field = function([(1 + x - 2 * y) ** (order - 1), (x + y / 3) ** (order - 1) + y])
    axes = [np.linspace(0, 1, 9), np.linspace(1, 0, 14)]
    spline = rp.GridSpline(axes, sampled(field, axes), order, rho=rho, interpolate=interpolate)
    probes = np.vstack([RNG.random((100, 2)), [[0, 0.97], [1, 1], [0.01, 0]]])
    assert relative(spline(probes), field(probes)) < 1e-11


@pytest.mark.parametrize(
    ("order", "rho", "field"),
    [
        (2, 1, GENERAL),
        (3, 1, GENERAL),
        (4, 1, GENERAL),
        (2, 10, GENERAL),
        (2, np.inf, SOLENOIDAL),
        (3, 0, GRADIENT),
    ],
)
def test_the_interior_error_falls_at_twice_the_order(order, rho, field):
    inner, whole = RNG.uniform(0.35, 0.65, (300, 2)), RNG.random((2000, 2))
    coarse, fine = (
        rp.GridSpline(square(n), sampled(field, square(n)), order, rho=rho) for n in (17, 33)
    )
    errors = [relative(spline(inner), field(inner)) for spline in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) > 2 * order - 0.5
    assert relative(fine(whole), field(whole)) < 1e-5


@pytest.mark.parametrize(
    ("order", "level", "rate"), [(2, 0, 2), (2, 1, 4), (3, 1, 4), (3, 2, 6), (3, 0, 2)]
)
@pytest.mark.parametrize("rho", [1, 4])
def test_the_rate_of_quasi_interpolation(order, level, rate, rho):
    bump = sp.exp(-60 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    field, probes = function([bump, x * bump]), RNG.uniform(0.3, 0.7, (300, 2))
    splines = (
        rp.GridSpline(square(n), sampled(field, square(n)), order, level, rho, False)
        for n in (65, 129)
    )
    coarse, fine = (relative(spline(probes), field(probes)) for spline in splines)
    assert np.log2(coarse / fine) == pytest.approx(rate, abs=0.35)


@pytest.mark.parametrize(("dim", "order", "rho"), [(2, 2, 7), (2, 3, 0.2), (3, 2, 3)])
@pytest.mark.filterwarnings("ignore:between the nodes")
def test_a_quasi_interpolant_is_the_sum_of_its_b_splines(dim, order, rho):
    random = np.random.default_rng(0)
    values, datum = np.zeros((*[31] * dim, dim)), random.normal(size=dim)
    values[(15,) * dim] = datum
    spline = rp.GridSpline([np.arange(31)] * dim, values, order, 1, rho, interpolate=False)
    probes = random.uniform(-4, 4, (20, dim))
    assert (
        np.abs(spline(probes + 15) - rp.TensorBSpline(dim, order, rho, 1)(probes) @ datum).max()
        < 1e-7
    )


@pytest.mark.parametrize("rho", [1, 5])
@pytest.mark.filterwarnings("ignore:between the nodes")
def test_away_from_the_edges_it_is_the_scattered_spline(rho):
    axes, values = square(31), np.zeros((31, 31, 2))
    values[13:18, 13:18] = RNG.normal(size=(5, 5, 2))
    probes = RNG.uniform(0.4, 0.6, (50, 2))
    grid, scattered = (
        rp.GridSpline(axes, values, rho=rho),
        rp.VectorSpline(nodes(axes), values, rho=rho),
    )
    assert relative(grid(probes), scattered(probes)) < 1e-6
    assert relative(grid.gradient(probes), scattered.gradient(probes)) < 1e-6


def test_a_large_rho_shrinks_the_divergence():
    axes, probes = [np.linspace(0, 1, 25), np.linspace(0, 1, 17)], RNG.random((2000, 2))
    values = sampled(SOLENOIDAL, axes) + 1e-3 * RNG.normal(size=(25, 17, 2))
    plain, weighted = (rp.GridSpline(axes, values, rho=rho) for rho in (1, 1e4))
    assert weighted.div(probes).std() < 0.1 * plain.div(probes).std()
    assert np.abs(weighted(probes) - SOLENOIDAL(probes)).max() < 1e-2


def test_three_dimensions():
    wave = sp.sin(2 * x + y - 2.5 * z + 1)
    field, probes = function([wave, -2 * wave + sp.cos(x * z), x * y], 3), RNG.random((300, 3))
    axes = [np.linspace(0, 1, n) for n in (15, 12, 17)]
    spline = rp.GridSpline(axes, sampled(field, axes), rho=np.inf)
    assert relative(spline(probes), field(probes)) < 1e-4
    assert spline.curl(probes)[:, 0] == pytest.approx(
        probes[:, 0] - function((sp.cos(x * z) - 2 * wave).diff(z), 3)(probes), abs=5e-3
    )


@pytest.mark.parametrize(
    ("shape", "rho"), [((9, 12), 1), ((9, 12, 2), 1), ((9, 12, 2), np.inf), ((4, 5, 6, 3), 3)]
)
@pytest.mark.filterwarnings("ignore:between the nodes")
def test_the_finer_grid_has_the_same_values(shape, rho):
    axes = [np.linspace(2, -1, n) for n in shape[: max(len(shape) - 1, 2)]]
    spline = rp.GridSpline(axes, RNG.normal(size=shape), rho=rho)
    finer, values = spline.refined(3)
    assert len(finer[0]) == 3 * shape[0] - 2
    assert np.abs(values - spline(nodes(finer))).max() < 1e-7
    assert (pickle.loads(pickle.dumps(spline))(nodes(axes)) == spline(nodes(axes))).all()
    assert np.isnan(spline(np.full(len(axes), 2.01))).all()


@settings(max_examples=10, deadline=None)
@given(st.sampled_from([0, 0.1, 1, 8]), st.integers(-6, 6), st.booleans())
def test_units_reflection_and_the_order_of_axes_change_nothing(rho, power, flip):
    axes, probes = (
        [np.linspace(0, 1, 11), np.linspace(0, 1, 16)],
        np.random.default_rng(0).random((30, 2)),
    )
    values, sign = sampled(GRADIENT, axes), np.array([1, -1 if flip else 1])
    scale = 10.0**power * sign
    moved = [(axis + 100) * factor for axis, factor in zip(axes[::-1], scale, strict=True)]
    other = rp.GridSpline(moved, values.transpose(1, 0, 2)[..., ::-1] * sign, rho=rho)
    expected = rp.GridSpline(axes, values, rho=rho)(probes)[:, ::-1] * sign
    assert relative(other((probes[:, ::-1] + 100) * scale), expected) < 1e-9


def test_a_rho_that_contradicts_the_data_warns():
    with pytest.warns(rp.AccuracyWarning, match="too much divergence"):
        rp.GridSpline(square(33), sampled(GRADIENT, square(33)), rho=np.inf)


@pytest.mark.parametrize(
    ("axes", "values", "options", "message"),
    [
        ([[0, 1, 3], [0, 1]], np.ones((3, 2)), {}, "axis 0 is not evenly spaced"),
        ([[1, 1], [0, 1]], np.ones((2, 2)), {}, "axis 0 is not evenly spaced"),
        ([[0, 1, 2], [0, 1]], np.ones((2, 3)), {}, "transposed"),
        ([[0, 1, 2], [0, 1]], np.ones((3, 2, 3)), {}, "must have shape"),
        ([[0, 1, 2], [0, 1]], np.ones((3, 2)), {"order": 3}, "at least 3 coordinates"),
        ([[0, 1], [0, 1]], [[0, 1], [np.nan, 1]], {}, r"NaN or infinity at node \(1, 0\)"),
        ([[0, 1], [0, 1]], np.ones((2, 2)), {"rho": 3}, "scalars"),
        ([np.arange(5)] * 4, np.ones([5] * 4), {}, "two or three"),
        ([np.arange(10**4)] * 3, np.broadcast_to(0.0, [10**4] * 3), {}, "GB of memory"),
    ],
)
def test_refusals(axes, values, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.GridSpline(axes, values, **options)
