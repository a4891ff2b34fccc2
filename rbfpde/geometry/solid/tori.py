"""Tori, each held as eight numbers: its centre, its unit axis, and the radii R and r.

With ρ the distance from the axis and z the height along it, a torus is (ρ − R)² + z² = r². R is
below |r| on a dome and negative on a barrel. r is negative where the body lies outside the tube, as
at a concave fillet. Leading axes of the tori broadcast against those of the points.
"""

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.solid.arrays import cross, dot, frame_about, length, unit

#: The numbers in a row.
SIZE = 8


def cylindrical(centres: Array, axes: Array, points: Array) -> tuple[Array, Array, Array]:
    """The distance ρ from the axis, the height z, and the unit vector away from the axis."""
    offsets = points - centres
    heights = dot(offsets, axes)
    radial = offsets - heights[..., None] * axes
    radii = np.maximum(length(radial), 1e-150)
    return radii, heights, radial / radii[..., None]


def locate(tori: Array, points: Array) -> tuple[Array, Array]:
    """The signed distance, and the outward unit normal at the nearest point."""
    axes, major, minor = tori[..., 3:6], tori[..., 6], tori[..., 7]
    radii, heights, outward = cylindrical(tori[..., :3], axes, points)
    spokes = (radii - major)[..., None] * outward + heights[..., None] * axes
    reach = np.maximum(length(spokes), 1e-150)
    return np.sign(minor) * reach - minor, spokes * (np.sign(minor) / reach)[..., None]


def angles(torus: Array, points: Array) -> tuple[Array, Array]:
    """The angles of (n, 3) points about one torus's axis, and around its tube."""
    x, y, z = frame_about(torus[3:6]) @ (points - torus[:3]).T
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y) - torus[6])


def project(tori: Array, jets: Array) -> None:
    """Move points to the nearest ones on (8, n) tori, in place; `jets` as in `quadrics.project`."""
    axes, major, minor = tori[3:6], tori[6], np.abs(tori[7])
    points, tangents = jets[0], jets[1:]
    outward = points - tori[:3]
    heights = np.einsum("in,in->n", outward, axes)
    outward -= heights * axes
    radii = np.maximum(np.sqrt(np.einsum("in,in->n", outward, outward)), 1e-150)
    outward /= radii
    reach = np.maximum(np.sqrt((radii - major) ** 2 + heights**2), 1e-150)
    cosines, sines = (radii - major) / reach, heights / reach
    spokes, meridians = cosines * outward + sines * axes, cosines * axes - sines * outward
    # A tangent loses its part along the spoke; the rest stretches as parallels and meridians do.
    along, around = (major + minor * cosines) / radii, minor / reach
    tangents -= np.einsum("kin,in->kn", tangents, spokes)[:, None] * spokes
    extra = np.einsum("kin,in->kn", tangents, meridians) * (around - along)
    tangents *= along
    tangents += extra[:, None] * meridians
    points += (minor - reach) * spokes


def spirals(tori: Array, starts: Array, ends: Array, fractions: Array) -> Array:
    """(n, k, 3) points between (n, 3) ends, with both angles of the torus changing steadily.

    Where r is zero, ρ and z change steadily in place of θ, which suits a cone with that axis.
    Such curves follow parallels and meridians, and so never leave a narrow fillet or chamfer, as
    the projection of a chord does.
    """
    centres, axes, major = tori[:, :3], tori[:, 3:6], tori[:, 6]
    radii, heights, outward = cylindrical(centres, axes, np.stack([starts, ends]))
    onward = cross(axes, outward[0])
    turns = np.arctan2(dot(outward[1], onward), dot(outward[1], outward[0]))[:, None] * fractions
    # Places in the meridian plane, as complex numbers about the middle of the tube.
    first, last = (radii - major + 1j * heights)[..., None]
    profile = first + fractions * (last - first)
    tube = tori[:, 7] != 0
    profile[tube] = first[tube] * (last[tube] / first[tube]) ** fractions
    directions = np.cos(turns)[..., None] * outward[0, :, None]
    directions += np.sin(turns)[..., None] * onward[:, None]
    radial = (major[:, None] + profile.real)[..., None] * unit(directions)
    return centres[:, None] + radial + profile.imag[..., None] * axes[:, None]
