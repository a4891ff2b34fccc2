"""Interpolating 10⁵ and 10⁶ points in 3-D, against ferreus-rbf, on two threads.

Residuals are true ones, by direct summation on a sample, over the largest datum.
"""

import os

for name in ("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[name] = "2"

import numpy as np  # noqa: E402
from ferreus_rbf import RBFInterpolator, config, interpolant_config  # noqa: E402
from scipy.spatial.distance import cdist  # noqa: E402
from timing import best_time, peak_memory  # noqa: E402

import rbfpde as rp  # noqa: E402

SAMPLE, TARGET = 500, 1e-7

# The peer's multipole orders and tolerances. Its own default order is 7.
SETTINGS = [(7, 1e-5), (8, 1e-6), (9, 1e-5), (9, 1e-6), (10, 1e-5)]


def data(count, components):
    points = np.random.default_rng(0).random((count, 3))
    values = np.sin(4 * np.roll(points, 1, axis=1) + np.arange(3)) + np.sin(5 * points)
    return points, (values + np.cos(3 * points.sum(axis=1, keepdims=True)))[:, :components]


def with_rbfpde(count, rho, repeats=2):
    points, values = data(count, 1 if rho is None else 3)
    if rho is None:
        time, spline = best_time(rp.ScalarSpline, points, values, repeats=repeats)
    else:
        time, spline = best_time(rp.VectorSpline, points, values, 2, rho, repeats=repeats)
    # So few points are summed directly.
    misses = spline(points[:SAMPLE]) - spline.values[:SAMPLE]
    return time, np.abs(misses).max() / np.abs(values).max()


def with_ferreus(components, order, tolerance):
    points, values = data(100_000, components)
    kernel, own = interpolant_config.RBFKernelType.Linear, interpolant_config
    accuracy = own.FittingAccuracy(tolerance, own.FittingAccuracyType.Absolute)
    settings = own.InterpolantSettings(kernel, drift=own.Drift.Linear, fitting_accuracy=accuracy)
    multipoles = config.FmmParams(
        order, config.SizePolicy.Auto, config.FmmCompressionType.ACA, 10.0**-order, 1024
    )
    params = config.Params(kernel, fmm_params=multipoles)
    time, fit = best_time(
        lambda: RBFInterpolator(points, values.copy(), settings, params=params), repeats=2
    )
    weights = np.reshape(fit.coefficients.point_coefficients, values.shape)
    misses = values[:SAMPLE] + cdist(points[:SAMPLE], points) @ weights
    linear = np.column_stack([np.ones(SAMPLE), points[:SAMPLE]])
    misses -= linear @ np.linalg.lstsq(linear, misses)[0]
    return time, np.abs(misses).max() / np.abs(values).max()


def compare(label, rho, settings):
    """Print both times, and give the peer's fastest settings that meet the target."""
    ours, components = with_rbfpde(100_000, rho), 1 if rho is None else 3
    print(f"{label}: rbfpde {ours[0]:.1f} s, residual {ours[1]:.0e}")
    runs = {setting: with_ferreus(components, *setting) for setting in settings}
    for (order, tolerance), (time, residual) in runs.items():
        print(
            f"  ferreus-rbf, order {order}, tolerance {tolerance:g}: {time:.1f} s, "
            f"residual {residual:.0e}, {time / ours[0]:.2f} times as long"
        )
    return sorted((s for s in runs if runs[s][1] <= TARGET), key=runs.get)[:1]


def main():
    with_rbfpde(20_000, 100, 1)  # compiles
    best = compare("1e5 scalars", None, SETTINGS)
    compare("1e5 vectors, rho = 100", 100, SETTINGS[:1] + best)
    for rho in (1, 100):
        (small, _), _ = peak_memory(with_rbfpde, 100_000, rho)
        (large, residual), memory = peak_memory(with_rbfpde, 1_000_000, rho, 1)
        print(
            f"1e6 vectors, rho = {rho}: {large:.0f} s, {large / small:.1f} times the {small:.1f} s "
            f"of 1e5; {memory / 1e9:.1f} GB, residual {residual:.0e}"
        )


if __name__ == "__main__":
    main()
