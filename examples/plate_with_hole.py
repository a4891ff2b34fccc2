"""A square plate with a square opening, clamped on one side and hinged on the other."""

import rbfpde as rp

opening = [(0.35, 0.35), (0.65, 0.35), (0.65, 0.65), (0.35, 0.65)]
corners, names = [(0, 0), (1, 0), (1, 1), (0, 1)], ["front", "right", "back", "left"]
material = {"thickness": 0.01, "young": 10.92e6, "poisson": 0.3}  # which makes D = 1

holed = rp.Domain.polygon(corners, names, holes=[opening])
shape = rp.Plate.on(
    holed, **material, edge={"left": "clamped", "right": "simply-supported"}
).deflect(1)
print(f"at the free edge: {shape([0.6, 0]):.6f}, error estimate {shape.report.error_estimate:.0e}")

# Without the opening, and clamped all round, it is a published case.
whole = rp.Plate.on(rp.Domain.polygon(corners), **material).deflect(1)([0.5, 0.5])
print(f"the clamped square's centre: {whole:.8f} (published: 0.00126532)")
