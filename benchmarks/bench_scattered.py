"""Fitting and evaluating scattered vectors, against SciPy and verde."""

import numpy as np
import verde
from scipy.interpolate import RBFInterpolator
from timing import best_time

import rbfpde as rp

POISSON = 0.5


def mixed(points):
    return np.sin(3 * points[:, ::-1]) + np.cos(2 * points)


def solenoidal(points):
    return np.sin(3 * np.roll(points, 1, axis=1))


def with_rbfpde(field, points, probes, **settings):
    return rp.VectorSpline(points, field(points), **settings)(probes)


def with_scipy(field, points, probes):
    kernel = "linear" if points.shape[1] == 3 else "thin_plate_spline"
    return RBFInterpolator(points, field(points), kernel=kernel, degree=1)(probes)


def with_verde(field, points, probes):
    spline = verde.VectorSpline2D(POISSON, mindist=1e-3, damping=1e-10)
    spline.fit(tuple(points.T), tuple(field(points).T))
    return np.column_stack(spline.predict(tuple(probes.T)))


def compare(label, dim, count, peer, field=mixed, **settings):
    rng = np.random.default_rng(0)
    points, probes = rng.random((2000, dim)), rng.random((count, dim))
    runs = best_time(lambda: with_rbfpde(field, points, probes, **settings), repeats=5)
    runs = runs, best_time(peer, field, points, probes, repeats=5)
    ours, theirs = (f"{t:.2f} s (rms error {np.std(v - field(probes)):.1e})" for t, v in runs)
    print(f"{label}: rbfpde {ours}, peer {theirs}, {runs[1][0] / runs[0][0]:.1f} times as long")


def main():
    compare("3-D, rho = 1, SciPy", 3, 100_000, with_scipy)
    compare("3-D, rho = 100, SciPy's uncoupled fit", 3, 100_000, with_scipy, solenoidal, rho=100)
    compare("2-D, rho = 1, SciPy", 2, 100_000, with_scipy)
    # verde's kernel is that of an elastic sheet, whose ρ is 2 / (1 − ν).
    compare("2-D, rho = 4, verde", 2, 50_000, with_verde, rho=2 / (1 - POISSON))


if __name__ == "__main__":
    main()
