"""Landau's submerged jet from a 5 × 5 × 5 grid. The flow is incompressible, so a large ρ wins."""

import numpy as np

import rbfpde as rp


def jet(points, width=1.5):
    """The exact Navier–Stokes flow from a point force along x, for unit viscosity."""
    radius = np.linalg.norm(points, axis=-1, keepdims=True)
    outward = points / radius
    cosine = outward[..., :1]
    radial = (width**2 - 1) / (width - cosine) ** 2 - 1
    return 2 / radius * (radial * outward + ([1, 0, 0] - cosine * outward) / (width - cosine))


def differenced_gradient(field, points, step=1e-4):
    """The gradient from values alone. At ρ = ∞, `field.div` is zero by construction."""
    differences = [field(points + shift) - field(points - shift) for shift in step * np.eye(3)]
    return np.stack(differences, axis=-1) / (2 * step)


# The box starts one grid step from the nozzle, where the speed is infinite.
lower, upper = np.array([2, -3, -3]), np.array([10, 3, 3])
grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 5).T), axis=-1)
probes = np.random.default_rng(0).uniform(lower, upper, (5000, 3))

errors, divergences = {}, {}
for rho in (1, 10, 100, np.inf):
    spline = rp.VectorSpline(grid, jet(grid), order=3, rho=rho)
    errors[rho] = np.linalg.norm(spline(probes) - jet(probes)) / np.linalg.norm(jet(probes))
    gradient = differenced_gradient(spline, probes)
    divergence = np.linalg.norm(np.trace(gradient, axis1=1, axis2=2)) / np.linalg.norm(gradient)
    divergences[rho] = divergence
    print(f"rho={rho:<5} rms error {errors[rho]:.3f}, divergence {divergence:.1e} of the gradient")
