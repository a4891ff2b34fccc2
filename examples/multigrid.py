"""pyamg on our matrix: a thick ring under internal pressure, against Lamé's solution."""

import numpy as np
import pyamg

import rbfpde as rp

inner, outer, young = 1.0, 2.0, 1000.0
ring = rp.Domain.annulus(inner, outer)
conditions = [rp.Pressure(1, "inner"), rp.Dirichlet(0, "outer")]
system = rp.assemble(rp.Elasticity(young, 0, "stress"), ring, conditions, spacing=0.04)

blocks = system.matrix.tobsr((system.block_size,) * 2)
multigrid = pyamg.smoothed_aggregation_solver(blocks, system.near_null, symmetry="nonsymmetric")
residuals = []
dofs = multigrid.solve(system.rhs, tol=1e-10, maxiter=200, accel="gmres", residuals=residuals)
field = system.field(dofs)

points = ring.interior_points(0.1)
squares = (points**2).sum(axis=1, keepdims=True)
exact = points * (outer**2 / squares - 1) / (young * (1 + outer**2 / inner**2))
error = np.abs(field(points) - exact).max() / np.abs(exact).max()
print(f"{len(dofs)} unknowns, {len(residuals) - 1} iterations, error {error:.0e}")
