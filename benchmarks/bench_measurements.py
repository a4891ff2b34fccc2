"""The cost of robust fits, and of a solve with measured data, against a plain smoothing spline."""

import warnings

import numpy as np
from timing import best_time

import rbfpde as rp


def flow(points):
    (sx, sy), (cx, cy) = np.sin(3 * points.T), np.cos(3 * points.T)
    return np.column_stack([sx * cy, -cx * sy])


def error(field, exact, probes):
    return np.sqrt(np.mean((field(probes) - exact(probes)) ** 2))


def robust_fits(rng):
    probes = rng.uniform(0.1, 1.9, (2000, 2))
    for count in (1000, 100_000):
        points = rng.uniform(0, 2, (count, 2))
        clean = flow(points) + 0.02 * rng.normal(size=points.shape)
        bad = rng.random((count, 1)) < 0.05
        spoilt = np.where(bad, rng.uniform(-2, 2, points.shape), clean)
        repeats = 3 if count < 10_000 else 1

        def fit(values, robust, points=points):
            return rp.VectorSpline(points, values, smoothing="auto", robust=robust)

        (plain, first), (slower, second) = (
            best_time(fit, *case, repeats=repeats) for case in ((clean, False), (spoilt, True))
        )
        print(
            f"{count} points: plain {plain:.2f} s; robust {slower / plain:.2f} times that, with "
            f"{error(second, flow, probes) / error(first, flow, probes):.2f} times the error; "
            f"found {second.outliers[bad[:, 0]].mean():.1%}"
        )


def measured_solves(rng):
    square, lid = rp.Domain.box((0, 0), (1, 1)), rp.Dirichlet([1, 0], "ymax")
    cavity = rp.solve(rp.Stokes(1), square, [lid, rp.Dirichlet(0)])
    cases = {
        "cellular flow, no conditions": (rp.Stokes(1, lambda p: 18 * flow(p)), [], flow),
        "cavity, unknown floor": (rp.Stokes(1), [lid, rp.Dirichlet(0, ["xmin", "xmax"])], cavity),
    }
    points, probes = rng.random((5000, 2)), rng.uniform(0.02, 0.98, (2000, 2))
    for name, (equation, conditions, exact) in cases.items():
        values = exact(points) + 0.01 * rng.normal(size=points.shape)
        data = [*conditions, rp.Measured(points, values, 0.01)]
        seconds, solution = best_time(rp.solve, equation, square, data)
        plain, spline = best_time(lambda v=values: rp.VectorSpline(points, v, smoothing="auto"))
        print(
            f"{name}: solve {seconds:.2f} s, {seconds / plain:.2f} of the spline's time, with "
            f"{error(solution, exact, probes) / error(spline, exact, probes):.2f} of its error"
        )


if __name__ == "__main__":
    # The plain spline takes the corners of the lid for spurious values.
    warnings.filterwarnings("ignore", ".*look spurious")
    robust_fits(np.random.default_rng(0))
    measured_solves(np.random.default_rng(0))
