"""Cook's membrane: a tapered panel, clamped on the left and sheared on the right."""

import rbfpde as rp

domain = rp.Domain.polygon(
    [(0, 0), (48, 44), (48, 60), (0, 44)], names=["bottom", "right", "top", "left"]
)
equation = rp.Elasticity(young=1, poisson=1 / 3, plane="stress")
conditions = [rp.Dirichlet(0, on="left"), rp.Traction((0, 1 / 16), on="right")]
solution = rp.solve(equation, domain, conditions, tol=1e-6)

deflection = solution([48, 52])[1]
print(f"deflection at mid-edge: {deflection:.4f} (published: 23.97)")
print(f"reaction at the clamp: {solution.reaction('left').round(6)}")
print(f"error estimate: {solution.report.error_estimate:.0e}")
