"""The heat equation on a disk: `rp.weights` in space, and SciPy's `solve_ivp` in time."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import j0, jn_zeros

import rbfpde as rp
from rbfpde.operators import laplacian

# A sunflower of points inside, and a ring on the rim, where the temperature is held at 0.
count = np.arange(600)
inside = 0.97 * np.sqrt((count + 0.5) / len(count)) * np.exp(1j * np.pi * (3 - 5**0.5) * count)
rim = np.exp(2j * np.pi * np.arange(90) / 90)
points = np.concatenate([inside, rim]).view(float).reshape(-1, 2)
free = len(inside)

# The rim's values are 0, so its columns drop out.
matrix = rp.weights(points, laplacian, at=points[:free])[:, :free]


def exact(t):
    """The slowest mode, J₀(k r) exp(−k² t)."""
    k = jn_zeros(0, 1)[0]
    return j0(k * np.abs(inside)) * np.exp(-(k**2) * t)


end = 0.2
result = solve_ivp(
    lambda t, u: matrix @ u, (0, end), exact(0), "BDF", jac=matrix, rtol=1e-8, atol=1e-10
)
error = np.abs(result.y[:, -1] - exact(end)).max()
print(f"{len(result.t) - 1} steps to t = {end}; largest error {error:.1e}")
