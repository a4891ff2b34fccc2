"""A general equation with a variable coefficient: curl curl u − 3 grad div u + k u = f."""

import numpy as np

import rbfpde as rp
from rbfpde.operators import curl, div, grad, identity


def k(p):
    return 1 + p[:, 0] ** 2


def exact(p):
    x, y = p.T
    return np.column_stack([np.sin(2 * y) + np.exp(x), np.cos(2 * x)])


def rhs(p):
    x, y = p.T
    leading = np.column_stack([4 * np.sin(2 * y) - 3 * np.exp(x), 4 * np.cos(2 * x)])
    return leading + k(p)[:, None] * exact(p)


equation = rp.Equation(curl @ curl - 3 * grad @ div + k * identity, rhs)
domain = rp.Domain.annulus(0.4, 1)
solution = rp.solve(equation, domain, [rp.Dirichlet(exact)], tol=1e-6)

points = domain.interior_points(0.05)
error = np.abs(solution(points) - exact(points)).max()
print(f"matched rho {solution.report.rho:g}, error {error:.0e}")
