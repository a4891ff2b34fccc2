"""A vortex as PIV sees it, with noise and spurious vectors; and its pressure."""

import numpy as np

import rbfpde as rp

rng = np.random.default_rng(0)
points = np.stack(np.meshgrid(*[np.linspace(-3, 3, 32)] * 2), axis=-1).reshape(-1, 2)
vectors = points[:, ::-1] * [-1, 1] * np.exp(-(points**2).sum(axis=1, keepdims=True) / 2)
vectors += rng.normal(scale=0.01, size=points.shape)
vectors[::37] = rng.uniform(-1, 1, vectors[::37].shape)

flow = rp.VectorSpline(points, vectors, order=3, rho=np.inf, smoothing="auto", robust=True)
spin, doubt = flow.curl([0, 0]), flow.std([0, 0], rp.operators.curl)
print(f"{flow.outliers.sum()} vectors left out; curl {spin:.2f} ± {doubt:.2f} (exact: 2)")

pressure = rp.pressure_from(flow, rp.Domain.disk(3), density=1)
drop = pressure([2.9, 0]) - pressure([0, 0])
print(f"the core's pressure is {drop:.3f} lower (exact: 0.5)")
