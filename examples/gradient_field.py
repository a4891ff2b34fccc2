"""Dodu and Rabut's ∇ sin‖x‖ from a 6 × 6 × 6 grid: a small ρ halves the error of ρ = 1."""

import numpy as np

import rbfpde as rp


def field(points):
    radius = np.linalg.norm(points, axis=-1, keepdims=True)
    return np.cos(radius) * points / radius


axis = np.linspace(-np.pi, np.pi, 6)
grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1)
probes = np.random.default_rng(0).uniform(-np.pi, np.pi, (5000, 3))

errors = {}
for rho in (1e-8, 1, 1e8, "auto"):
    spline = rp.VectorSpline(grid, field(grid), rho=rho)
    errors[rho] = np.linalg.norm(spline(probes) - field(probes)) / np.linalg.norm(field(probes))
    note = "" if spline.rho else " (it chose rho=0, which has no rot by construction)"
    print(f"rho={rho!s:12} |div|/|rot| = {spline.ratio:<12.6g} rms error {errors[rho]:.3f}{note}")
