"""What thermal strain and anisotropy cost, against the plain solve of the same part."""

import numpy as np
from scipy.spatial.transform import Rotation

import rbfpde as rp

NAMES = ("thermal", "from heat", "orthotropic")
HEADER = f"{'part':12} {'plain, s':>9}" + "".join(f"{name:>13}" for name in NAMES)

# The thermal strain is this many times that of the part's own traction, so that both count.
THERMAL_OVER_LOAD = 3

# Glass fibres in epoxy, over the part's own Young's modulus; and the turn of their axes.
YOUNG, POISSON, SHEAR = (1, 0.25, 0.25), (0.28, 0.28, 0.4), (0.1, 0.1, 0.09)
TURN = {2: (0, 0, 0.5), 3: (0.2, 0.3, 0.5)}


def laws(part, domain):
    """For each of NAMES, what makes the law on a domain. Heat is solved outside the timed call."""
    lower, upper = domain.bounds
    expansion = THERMAL_OVER_LOAD * np.linalg.norm(part.traction) / part.young

    def heated(temperature):
        return rp.Elasticity(
            part.young, part.poisson, part.plane, expansion=expansion, temperature=temperature
        )

    def temperature(points):
        return (((points - lower) / (upper - lower)) ** 2).mean(axis=1)

    heat = rp.solve(rp.Poisson(0), domain, [rp.Dirichlet(0, "fix"), rp.Dirichlet(1, "load")])
    young, shear = (part.young * np.array(shares) for shares in (YOUNG, SHEAR))
    axes = Rotation.from_rotvec(TURN[part.dim]).as_matrix()
    fibres = rp.Elasticity.orthotropic(young, POISSON, shear, part.plane, axes)
    return heated(temperature), heated(heat), fibres


def line(name, plain, ratios, converged):
    marks = (
        f"{ratio:12.2f}{' ' if ok else '!'}" for ratio, ok in zip(ratios, converged, strict=True)
    )
    return f"{name:12} {plain:9.3f}" + "".join(marks)


def summary(rows, dim):
    """Of (dimension, plain seconds, ratios, converged) rows."""
    own = [row for row in rows if row[0] == dim]
    if not own:
        return
    plain, ratios, converged = (np.array(column) for column in list(zip(*own, strict=True))[1:])
    for name, ratio, done in zip(NAMES, ratios.T, converged.T, strict=True):
        yield (
            f"{dim}-D, {name}: {done.sum()} of {len(own)} converged; time over the plain solve's: "
            f"median {np.median(ratio):.2f}, total {ratio @ plain / plain.sum():.2f}, "
            f"worst {ratio.max():.2f}"
        )
