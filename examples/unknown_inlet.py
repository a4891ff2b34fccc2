"""Stokes flow in a channel, recovered from 60 noisy velocities with no word of its two ends."""

import numpy as np

import rbfpde as rp

channel = rp.Domain.box((0, 0), (2, 1))
walls = rp.Dirichlet(0, on=["ymin", "ymax"])
water = rp.Stokes(viscosity=1.0)


def skewed(points):
    y = points[:, 1]
    return np.column_stack([12 * y**2 * (1 - y), 0 * y])


# The flow to recover has a lopsided inlet and an open outlet.
truth = rp.solve(water, channel, [walls, rp.Dirichlet(skewed, on="xmin")])

rng = np.random.default_rng(0)
points = rng.uniform((0, 0), (2, 1), (60, 2))
velocities = truth(points) + rng.normal(scale=0.02, size=points.shape)

flow = rp.solve(water, channel, [walls, rp.Measured(points, velocities, sigma=0.02)])
spline = rp.VectorSpline(points, velocities, smoothing="auto")

probes = channel.interior_points(0.03)
errors = {
    name: np.linalg.norm(field(probes) - truth(probes)) / np.linalg.norm(truth(probes))
    for name, field in (("with the equation", flow), ("data alone", spline))
}
ends = [(0.5, 0.5), (1.5, 0.5)]
drops = [-np.diff(field.pressure(ends))[0] for field in (flow, truth)]
for name, error in errors.items():
    print(f"rms error, {name}: {error:.1%}")
print(f"estimate of the largest error: {flow.report.error_estimate:.1%}")
print(f"pressure drop: {drops[0]:.2f}, and truly {drops[1]:.2f}")
