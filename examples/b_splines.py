"""Pictures of polyharmonic and tensor B-splines, written to b-splines.png."""

import numpy as np
from matplotlib.figure import Figure

import rbfpde as rp

figure = Figure(figsize=(11, 3.3), layout="constrained")
profile, *maps = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])

x = np.linspace(0, 4, 161)
line = np.column_stack([x, 0 * x])
for order, level in ((2, 0), (3, 0), (3, 2)):
    profile.plot(
        x, rp.PolyharmonicBSpline(2, order, level)(line), label=f"order {order}, level {level}"
    )
profile.plot(x, rp.PolyharmonicBSpline(2, 2).lagrange(line), "k:", label="Lagrange, order 2")
profile.set(title="Polyharmonic, in 2-D", xlabel="steps along an axis")
profile.legend()
profile.grid(alpha=0.3)

axis = np.linspace(-3, 3, 60)
grid = np.stack(np.meshgrid(axis, axis), axis=-1)
for axes, rho in zip(maps, (10, 0.1), strict=True):
    u, v = np.moveaxis(rp.TensorBSpline(2, 2, rho)(grid)[..., 0], -1, 0)
    figure.colorbar(axes.contourf(axis, axis, np.hypot(u, v), 12, cmap="Blues"))
    axes.streamplot(axis, axis, u, v, color="0.25", linewidth=0.5, density=0.8)
    axes.set(title=f"Tensor, first column, ρ = {rho}", aspect="equal")
figure.savefig("b-splines.png", dpi=90)
