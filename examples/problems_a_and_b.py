"""Chen's two problems on the same data, side by side in problems-a-and-b.png."""

import numpy as np
from matplotlib.figure import Figure

import rbfpde as rp
import rbfpde.plot

points, values = np.array([(0.5, 0), (-0.3, 0.5), (-0.2, -0.5), (0, 0)]), [1, -0.6, 0.4, 0.3]
rim = np.array([1.0, 0.0])

figure, slopes = Figure(figsize=(11, 4.5), layout="compressed"), {}
titles = {"laplacian": "Problem A: u = Δu = 0", "normal": "Problem B: u = ∂u/∂r = 0"}
for axes, (conditions, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
    spline = rp.DiskSpline(points, values, order=2, conditions=conditions)
    rbfpde.plot.magnitude(spline, axes).set_title(title)
    axes.plot(*points.T, "ko")
    slopes[conditions] = spline.gradient(rim) @ rim
    print(f"{title}; the slope at (1, 0) is {slopes[conditions]:.5f}")
figure.savefig("problems-a-and-b.png")
