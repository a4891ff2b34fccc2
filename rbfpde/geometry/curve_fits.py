"""One smooth curve through a chain of boundary nodes. A closed chain repeats its first node."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.geometry.curves import Curve, Ellipse, Line, Spline, cross

#: A curve, and the value of its parameter t at each node.
Fit = tuple[Curve, Array]


def line(nodes: Array, tolerance: float) -> Fit | None:
    """The straight line from the first node to the last, if the others lie along it."""
    chord = nodes[-1] - nodes[0]
    length = float(np.linalg.norm(chord))
    if length == 0 or np.abs(cross(chord, nodes - nodes[0])).max() > tolerance * length:
        return None
    return Curve(Line(nodes[0], nodes[-1]), 0.0, 1.0), (nodes - nodes[0]) @ chord / length**2


def ellipse(nodes: Array, tolerance: float, circular: bool) -> Fit | None:
    """The arc of an ellipse, or of a circle, on which all nodes lie, if there is one."""
    mean = nodes.mean(axis=0)
    size = np.abs(nodes - mean).max()
    x, y = ((nodes - mean) / size).T
    quadratic = [x * x + y * y] if circular else [x * x, 2 * x * y, y * y]
    design = np.column_stack([*quadratic, 2 * x, 2 * y, np.ones_like(x)])
    *leading, bx, by, constant = np.linalg.svd(np.linalg.qr(design, mode="r"))[2][-1]
    a, b, c = (leading[0], 0.0, leading[0]) if circular else leading
    if a * c - b * b < 1e-10:
        return None
    form = np.array([[a, b], [b, c]])
    centre = -np.linalg.solve(form, [bx, by])
    values, directions = np.linalg.eigh(form / (centre @ form @ centre - constant))
    if values[0] <= 0:
        return None
    shape = Ellipse(mean + size * centre, size * (directions / np.sqrt(values)).T)
    on_circle = np.linalg.solve(shape.axes.T, (nodes - shape.centre).T)
    angles = np.unwrap(np.arctan2(on_circle[1], on_circle[0]))
    t = (angles - angles[0]) / (angles[-1] - angles[0])
    tangents = shape(angles, 1)
    misfit = np.abs(cross(tangents, nodes - shape(angles))) / np.linalg.norm(tangents, axis=1)
    if misfit.max() > tolerance or (np.diff(t) <= 0).any():
        return None
    curve = Curve(shape, angles[0], angles[-1])
    return (curve if is_closed(nodes) else curve.pinned(nodes[0], nodes[-1])), t


def spline(nodes: Array) -> tuple[Fit, float]:
    """A quintic spline through the nodes, and how far a spline of another degree lies from it."""
    from scipy.interpolate import make_interp_spline

    ends = "periodic" if is_closed(nodes) else None
    degree = min(5, len(nodes) - 1)
    lengths = np.linalg.norm(np.diff(nodes, axis=0), axis=1)
    # Chord lengths as the parameter would cap the order at four, so iterate towards arc length.
    for _ in range(3):
        t = np.append(0, np.cumsum(lengths))
        t /= t[-1]
        fitted = make_interp_spline(t, nodes, degree, bc_type=ends)
        fine = t[:-1, None] + np.diff(t)[:, None] * (0.5 + np.array([-1, 0, 1]) * 0.15**0.5)
        lengths = np.linalg.norm(fitted(fine, 1), axis=2) @ [5, 8, 5] * np.diff(t)
    other = make_interp_spline(t, nodes, 7 if len(nodes) > 9 else degree - 1, bc_type=ends)
    middle = fine[:, 1]
    tangents = fitted(middle, 1)
    apart = cross(tangents, other(middle) - fitted(middle)) / np.linalg.norm(tangents, axis=1)
    return (Curve(Spline(fitted), 0.0, 1.0), t), float(np.abs(apart).max())


def is_closed(nodes: Array) -> bool:
    """Whether the chain ends where it starts."""
    return bool((nodes[0] == nodes[-1]).all())
