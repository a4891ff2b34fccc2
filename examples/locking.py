"""Why rho is matched to the material: with independent components, rubber locks.

The exact solution is a divergence-free swirl on a disk, held on its left half and loaded on the
right. Both solves use the same centres, in the plain spline space.
"""

import warnings

import numpy as np

import rbfpde as rp


def exact(p):
    x, y = 2 * p.T
    return np.column_stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])


def traction(p):
    return 4 * (np.cos(2 * p).prod(axis=1))[:, None] * p * [1, -1]


domain = rp.Domain.disk(1)
points = domain.interior_points(0.05)
conditions = [rp.Dirichlet(exact, on=lambda p: p[:, 0] < 0), rp.Traction(traction, on=None)]
errors = {}
for poisson in (0.3, 0.4999, 0.499999):
    # The shear modulus is 1.
    equation = rp.Elasticity(2 + 2 * poisson, poisson, "strain", force=lambda p: 8 * exact(p))
    for rho in (1, "matched"):
        with warnings.catch_warnings(action="ignore", category=rp.AccuracyWarning):
            solution = rp.solve(
                equation, domain, conditions, rho=rho, spacing=0.2, order=4, enrich=False
            )
        errors[poisson, rho] = error = np.abs(solution(points) - exact(points)).max()
        estimate = solution.report.error_estimate
        print(f"poisson {poisson:<9} rho {rho:<8} error {error:.0e}, estimate {estimate:.0e}")
