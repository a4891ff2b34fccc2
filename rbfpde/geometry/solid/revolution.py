"""Fitting surfaces of revolution whose profile is a line or a circle: cones and tori."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid import quadrics, tori
from rbfpde.geometry.solid.arrays import cross, dot, frame_about, length, unit

#: A point on a line, and its unit direction.
Axis = tuple[Array, Array]

#: Gauss–Newton steps converge quadratically on a true fit, so more of them find nothing new.
_MOST_STEPS = 15
#: In a body of size 1, a larger radius is a cylinder's or a cone's, seen through rounding.
LARGEST_RADIUS = 100.0


@dataclass(frozen=True, eq=False)
class Profile:
    """The curve κ (u² + z²) / 2 + normal · (u, z) + offset = 0, where u = ρ − radius, revolved.

    Attributes:
        centre, axis: The origin of z on the axis, and the axis's direction.
        curvature: κ, which is zero for a cone.
        misfit: The largest distance of a node.
    """

    centre: Array
    axis: Array
    radius: float
    normal: Array
    curvature: float
    offset: float
    misfit: float

    def torus(self) -> Array | None:
        """The row that `tori` takes, unless the profile is all but straight."""
        if abs(self.curvature) * LARGEST_RADIUS < 1 or self.radius > LARGEST_RADIUS:
            return None
        u, z = -self.normal / self.curvature
        minor = np.sqrt(u**2 + z**2 - 2 * self.offset / self.curvature)
        return np.array([*(self.centre + z * self.axis), *self.axis, self.radius + u, minor])

    def cone(self) -> Array:
        """The matrix of a straight profile: (a ρ)² = (a radius − b z)² for the normal (a, b)."""
        a, b = self.normal
        across = quadrics.affine(frame_about(self.axis)[:2], self.centre)[:2]
        line = np.append(-b * self.axis, a * self.radius + b * (self.axis @ self.centre))
        return a**2 * across.T @ across - np.outer(line, line)


def fit_profile(nodes: Array, guess: Axis, curved: bool) -> Profile:
    """The cone, or the torus if `curved`, that is nearest the nodes, from a guess at its axis."""
    centre, axis = guess
    best, least = None, np.inf
    for step in range(_MOST_STEPS):
        frame = frame_about(axis)
        x, y, z = frame @ (nodes - centre).T
        centre, z = centre + z.mean() * axis, z - z.mean()
        radii = np.maximum(np.hypot(x, y), 1e-150)
        u = radii - radii.mean()
        squares = u**2 + z**2
        spread = max(np.sqrt(squares.mean()), 1e-100)
        # Taubin's scaling, with which the residual of a unit vector of coefficients is a distance.
        terms = np.array([u, z, (squares - spread**2) / (2 * spread)][: 2 + curved])
        vectors = np.linalg.eigh(terms @ terms.T)[1]
        residuals = vectors[:, 0] @ terms
        normal, curvature = vectors[:2, 0], vectors[2, 0] / spread if curved else 0.0
        size = float(np.sqrt(residuals @ residuals / len(nodes)))
        if best is None or size < least:
            offset, misfit = -curvature * spread**2 / 2, float(np.abs(residuals).max())
            best = Profile(centre, axis, radii.mean(), normal, curvature, offset, misfit)
        # The first steps from a rough guess may lose ground.
        if size < 1e-15 or (step > 2 and size > 0.8 * least):
            break
        least = min(least, size)
        radial, axial = (normal[0] + curvature * u) / radii, normal[1] + curvature * z
        tilting = radial * z - axial
        rates = [radial * x, radial * y, tilting * x, tilting * y, np.ones(len(nodes))]
        change = np.linalg.lstsq(np.vstack([rates, vectors[:, 1:].T @ terms]).T, residuals)[0]
        centre, axis = centre + change[:2] @ frame[:2], unit(axis + change[2:4] @ frame[:2])
    assert best is not None
    return best


def circle_axis(nodes: Array, tolerance: float) -> Axis | None:
    """The axis of the circle through three or more nodes, if there is one."""
    middle = nodes.mean(axis=0)
    _, spreads, frame = np.linalg.svd(nodes - middle, full_matrices=False)
    if spreads[1] < 30 * tolerance or spreads[2] > tolerance * np.sqrt(len(nodes)):
        return None
    local = (nodes - middle) @ frame[:2].T
    centre = np.linalg.lstsq(2 * local, dot(local, local) - dot(local, local).mean())[0]
    if np.ptp(length(local - centre)) > 4 * tolerance:
        return None
    return middle + centre @ frame[:2], frame[2]


def normal_axes(points: Array, normals: Array) -> Iterator[Axis]:
    """The two lines that come nearest to meeting all normals, as an axis of revolution does.

    A line with direction a and moment m meets the normal n at p if a · (p × n) + m · n = 0.
    """
    middle = points.mean(axis=0)
    moments = cross(points - middle, normals)
    solution = np.linalg.lstsq(normals, moments)[0]
    residuals = moments - normals @ solution
    for axis in np.linalg.eigh(residuals.T @ residuals)[1].T[:2]:
        yield middle - cross(axis, solution @ axis), axis


def cyclide_normals(nodes: Array, tolerance: float) -> list[Array]:
    """Normals at the nodes, for each independent Darboux cyclide that passes through them all.

    Those are the surfaces a |x|⁴ + |x|² b · x + quadratic = 0. Every torus is one, and unlike tori
    they are fitted linearly: so an empty list rules a torus out cheaply.
    """
    offsets = nodes - nodes.mean(axis=0)
    size = length(offsets).max()
    x = offsets / size
    squares = dot(x, x)[:, None]
    i, j = [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]
    design = np.hstack([squares**2, squares * x, x[:, i] * x[:, j], x, np.ones_like(squares)])
    values, vectors = np.linalg.eigh(design.T @ design / len(nodes))
    found = []
    # With unit coefficients the gradient is below 4. The eigenvalues are good to 1e-15.
    for c in vectors.T[values < (4 * tolerance / size) ** 2 + 1e-14]:
        upper = np.zeros((3, 3))
        upper[i, j] = c[4:10]
        gradients = (4 * c[0] * squares + 2 * (x @ c[1:4])[:, None]) * x + squares * c[1:4]
        found.append(unit(gradients + x @ (upper + upper.T) + c[10:13]))
    return found


def rounding_torus(
    cone: Profile, points: Array, normals: Array, tangent: float
) -> tuple[Array, float] | None:
    """The torus through a cone's two rims that has the given normals there, to the angle `tangent`.

    Also the angle by which it leaves the cone: positive if it is convex.
    """
    radii, heights, outward = tori.cylindrical(cone.centre, cone.axis, points)
    places = np.column_stack([radii, heights])
    slopes = np.column_stack([dot(normals, outward), normals @ cone.axis])
    # On a circle, place = centre + r × normal.
    varying = slopes - slopes.mean(axis=0)
    if length(varying).max() < tangent:
        return None
    minor = (varying * places).sum() / (varying**2).sum()
    centres = places - minor * slopes
    major, height = centres.mean(axis=0)
    if length(centres - (major, height)).max() >= tangent * abs(minor):
        return None
    # Two rings fix the circle better than the normals do: keep them on it.
    along = np.array([-cone.normal[1], cone.normal[0]])
    steps = (places - (major, height)) @ along
    major, height = (major, height) + along * (steps.max() + steps.min()) / 2
    minor = np.copysign(length(places - (major, height)).mean(), minor)
    row = np.array([*(cone.centre + height * cone.axis), *cone.axis, major, minor])
    return row, float(np.arcsin(np.clip(np.ptp(steps) / (2 * minor), -1, 1)))
