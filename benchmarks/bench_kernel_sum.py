"""Summing the order-2 matrix kernel, against SciPy's RBFInterpolator on independent components."""

import numpy as np
from scipy.interpolate import RBFInterpolator
from timing import best_time

from rbfpde.kernels.families import vector_kernels
from rbfpde.kernels.generators import value_keys


def main():
    rng = np.random.default_rng(0)
    for dim, kernel in ((3, "linear"), (2, "thin_plate_spline")):
        centres, points = rng.random((2000, dim)), rng.random((100_000, dim))
        data = rng.normal(size=(2000, dim))
        kernels = vector_kernels(centres, order=2, rho=10.0)
        ours, _ = best_time(kernels.sum, points, value_keys(dim, dim), data.ravel(), repeats=5)
        theirs, _ = best_time(RBFInterpolator(centres, data, kernel=kernel, degree=1), points)
        print(
            f"{dim}-D: rbfpde {ours:.2f} s, SciPy {theirs:.2f} s, {theirs / ours:.1f} times as long"
        )


if __name__ == "__main__":
    main()
