"""Fitting a vector grid and evaluating it at scattered points, against SciPy's cubic spline."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from timing import best_time, peak_memory

import rbfpde as rp


def field(points):
    return np.sin(20 * np.roll(points, 1, axis=-1)) * np.cos(7 * np.roll(points, -1, axis=-1))


def problem(count, dim):
    axes = [np.linspace(0, 1, count)] * dim
    values = field(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
    return axes, values, np.random.default_rng(0).random((100_000, dim))


def with_rbfpde(axes, values, probes, rho=1.0):
    return rp.GridSpline(axes, values, rho=rho)(probes)


def with_scipy(axes, values, probes):
    return RegularGridInterpolator(axes, values, method="cubic")(probes)


def solid(rho):
    arguments = problem(96, 3)
    return best_time(with_rbfpde, *arguments, rho, repeats=1)[0]


def main():
    plane = problem(1024, 2)
    runs = {"SciPy": best_time(with_scipy, *plane)}
    runs |= {f"rho = {rho}": best_time(with_rbfpde, *plane, rho) for rho in (1, 100, np.inf)}
    for name, (seconds, values) in runs.items():
        speed = runs["SciPy"][0] / seconds
        error = np.abs(values - field(plane[2])).max()
        print(f"1024², {name}: {seconds:.2f} s, error {error:.0e}, {speed:.1f} times as fast")
    larger = best_time(with_rbfpde, *problem(3238, 2))[0]
    print(f"ten times the data: {larger / runs['rho = 1'][0]:.1f} times as long")
    for rho in (1, 100, np.inf):
        seconds, memory = peak_memory(solid, rho)
        print(f"96³, rho = {rho}: {seconds:.1f} s, {memory / 1e9:.1f} GB")


if __name__ == "__main__":
    main()
