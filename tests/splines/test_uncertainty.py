"""Two-sigma bands of a spline's values and derivatives, against a known field."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import rbfpde as rp
from rbfpde.operators import curl, div, grad, strain

PROBES = np.random.default_rng(9).uniform(0, 2, (1200, 2))


def flow(p):
    (sx, sy), (cx, cy) = np.sin(2.5 * p.T), np.cos(2.5 * p.T)
    return np.column_stack([sx * cy, 0.3 * p[:, 0] ** 2 - cx * sy])


def slopes(p):
    return np.stack([flow(p + 1e-30j * axis).imag * 1e30 for axis in np.eye(2)], axis=-1)


def covered(spline):
    exact = slopes(PROBES)
    pairs = [
        (spline(PROBES) - flow(PROBES), None),
        (spline.strain(PROBES) - (exact + exact.swapaxes(1, 2)) / 2, strain),
        (spline.curl(PROBES) - (exact[:, 1, 0] - exact[:, 0, 1]), curl),
    ]
    return np.array([np.mean(np.abs(miss) < 2 * spline.std(PROBES, op)) for miss, op in pairs])


@pytest.mark.parametrize(
    ("count", "noise", "options"),
    [
        (300, 0.03, {}),
        (300, 0.003, {"order": 3}),
        (900, 0.1, {"rho": 10}),
        (900, 0, {}),
        (1800, 0.02, {"solver": "iterative"}),
    ],
)
def test_bands_cover_nine_tenths_and_no_more_than_99_percent(count, noise, options):
    def spline(rng):
        points = rng.uniform(0, 2, (count, 2))
        values = flow(points) + noise * rng.normal(size=points.shape)
        return rp.VectorSpline(points, values, smoothing="auto" if noise else 0, **options)

    shares = np.mean([covered(spline(np.random.default_rng(seed))) for seed in range(3)], axis=0)
    # An iterative fit krigs its values on patches, which overstates their error a little.
    most = [0.995 if "solver" in options else 0.99, 0.99, 0.99]
    assert ((shares > 0.9) & (shares < most)).all(), shares


@pytest.mark.parametrize("window", [2, 4])
def test_bands_allow_for_correlated_noise(window):
    def spline(rng):
        nodes = np.argwhere(np.ones((34, 34))) / 16.5
        shared = uniform_filter(rng.normal(size=(38, 38, 2)), (window, window, 1))[2:-2, 2:-2]
        values = flow(nodes) + 0.03 * window * shared.reshape(-1, 2)
        return rp.VectorSpline(nodes, values, 3, smoothing="auto", noise="correlated")

    shares = np.mean([covered(spline(np.random.default_rng(seed))) for seed in range(2)], axis=0)
    assert ((shares > 0.9) & (shares < 0.99)).all(), shares


def test_the_noise_that_is_passed_on_equals_that_of_many_fits():
    rng = np.random.default_rng(0)
    points, sigma = rng.uniform(0, 2e3, (200, 2)), rng.uniform(0.5, 2, 200)
    probes, draws = 1e3 * PROBES[:40], rng.normal(size=(300, 200, 2)) * sigma[:, None]
    spline = rp.VectorSpline(points, draws[0], rho=3, smoothing=0.5, sigma=sigma)
    spread = np.std([spline.refit(draw).div(probes) for draw in draws], axis=0)
    assert spline.std(probes, div) == pytest.approx(spread, rel=0.2)


def test_shapes_follow_the_operator():
    points = np.random.default_rng(0).random((80, 3))
    vector, scalar = rp.VectorSpline(points, points**3), rp.ScalarSpline(points, points[:, 0] ** 3)
    probes = points[:6].reshape(2, 3, 3) * 0.9
    assert vector.std(probes, grad).shape == (2, 3, 3, 3)
    assert vector.std(probes[0, 0], curl).shape == (3,)
    assert scalar.std(probes, grad).shape == (2, 3, 3)
    with pytest.raises(rp.InputError, match="derivatives up to order 1"):
        vector.std(probes, grad @ div)
    with pytest.raises(rp.InputError, match="must come from"):
        vector.std(probes, "curl")
