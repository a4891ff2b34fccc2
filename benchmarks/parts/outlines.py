"""Random plane outlines, each with the midpoints of its clamped and its loaded side."""

from dataclasses import dataclass

import numpy as np
from netgen import occ


@dataclass
class Outline:
    face: occ.TopoDS_Shape
    fixed: tuple
    loaded: tuple
    traction: tuple


def rounded_polygon(corners):
    """The face inside corners (x, y, fillet radius), listed anticlockwise. The first is sharp."""
    points = np.array([complex(x, y) for x, y, _ in corners])
    sides = points - np.roll(points, 1)
    turns = np.angle(np.roll(sides, -1) / sides)
    pen = occ.WorkPlane().MoveTo(*corners[0][:2])
    for k in range(1, len(corners)):
        radius = corners[k][2]
        heading = sides[k] / abs(sides[k])
        end = points[k] - heading * radius * np.tan(abs(turns[k]) / 2)
        pen.LineTo(end.real, end.imag)
        if radius:
            pen.Direction(heading.real, heading.imag).Arc(radius, np.degrees(turns[k]))
    return pen.Close().Face()


def strip(path, width, traction):
    """A band that leaves the origin along x, clamped there and loaded at its other end.

    path: its centre line, as lengths and as (radius, degrees to the left).
    """
    pen = occ.WorkPlane().MoveTo(0, -width / 2)
    back = [(step[0], -step[1]) if isinstance(step, tuple) else step for step in path[::-1]]
    ends = []
    for side in (path, back):
        for step in side:
            if isinstance(step, tuple):
                pen.Arc(step[0] + np.sign(step[1]) * width / 2, step[1])
            else:
                pen.Line(step)
        start = pen.cur_loc
        pen.Rotate(90).Line(width).Rotate(90)
        ends.append(((start.x + pen.cur_loc.x) / 2, (start.y + pen.cur_loc.y) / 2))
    return Outline(pen.Face(), ends[1], ends[0], traction)


def disk(x, y, radius):
    return occ.WorkPlane().Circle(x, y, radius).Face()


def plate(rng, most_holes=12):
    """A rectangle with round holes, pulled a little off its axis."""
    length, height = rng.uniform(80, 140), rng.uniform(40, 70)
    wanted = rng.integers(1, most_holes + 1)
    face = occ.WorkPlane().Rectangle(length, height).Face()
    holes = []
    for _ in range(50 * wanted):
        radius = rng.uniform(0.07, 0.08 + 0.15 / np.sqrt(wanted)) * height
        x = rng.uniform(radius + 0.25 * height, length - radius - 0.2 * height)
        y = rng.uniform(1.8 * radius, height - 1.8 * radius)
        if all(np.hypot(x - a, y - b) > 1.3 * (radius + r) for a, b, r in holes):
            holes.append((x, y, radius))
    for hole in holes[:wanted]:
        face -= disk(*hole)
    return Outline(face, (0, height / 2), (length, height / 2), (10, rng.uniform(-0.5, 0.5)))


def bracket(rng, least_radius=1.5):
    """An L with an inner fillet, and perhaps a rounded back and a hole in its arm."""
    height, reach = rng.uniform(50, 90, 2)
    arm = rng.uniform(12, 20)
    post = arm * rng.uniform(1.1, 1.5)
    fillet = rng.uniform(least_radius, 8)
    back = rng.choice([0, rng.uniform(5, 12)])
    under = height - arm
    corners = [(0, 0, 0), (post, 0, 0), (post, under, fillet), (reach, under, 0)]
    face = rounded_polygon([*corners, (reach, height, 0), (0, height, back)])
    if rng.random() < 0.5:
        face -= disk(reach - 0.8 * arm, height - arm / 2, arm * rng.uniform(0.17, 0.27))
    return Outline(face, (post / 2, 0), (reach, height - arm / 2), (rng.uniform(-1, 1), -3))


def notch(rng, most_notches=4, least_radius=1.5):
    """A bar with round notches and round-bottomed V notches in both sides."""
    length, height = rng.uniform(80, 130), rng.uniform(28, 45)
    count = rng.integers(1, most_notches + 1)
    face = occ.WorkPlane().Rectangle(length, height).Face()
    for k in range(count):
        x = length * (k + 1 + rng.uniform(-0.1, 0.1)) / (count + 1)
        radius = rng.uniform(least_radius, 6)
        if rng.random() < 0.5:
            cutter = disk(x, 0, radius)
        else:
            half_angle = np.radians(rng.uniform(15, 45))
            apex = radius * (1 / np.sin(half_angle) - 1) + rng.uniform(5.5, 9)
            half = (apex + 1) * np.tan(half_angle)
            cutter = rounded_polygon([(x - half, -1, 0), (x + half, -1, 0), (x, apex, radius)])
        if k % 2:
            cutter = cutter.Rotate(occ.Axis((x, height / 2, 0), occ.Z), 180)
        face -= cutter
    return Outline(face, (0, height / 2), (length, height / 2), (10, rng.uniform(-0.4, 0.4)))


def hook(rng):
    """A shank, a neck and a bowl, pulled along the shank at its tip."""
    width = rng.uniform(8, 14)
    neck = rng.uniform(45, 70)
    path = [
        rng.uniform(20, 40),
        (width * rng.uniform(1, 1.8), -neck),
        (width * rng.uniform(1.3, 2.2), neck + rng.uniform(110, 160)),
        rng.uniform(6, 12),
    ]
    return strip(path, width, (5, rng.uniform(-0.3, 0.3)))


def comb(rng, most_teeth=9):
    """A spine with teeth, loaded on the last. The slots' corners are all sharp or all round."""
    teeth = rng.integers(3, most_teeth + 1)
    tooth, slot = rng.uniform(6, 10), rng.uniform(8, 12)
    spine = rng.uniform(14, 22)
    top = spine + rng.uniform(15, 30)
    radius = rng.choice([0, slot * rng.uniform(0.25, 0.4)])
    length = teeth * tooth + (teeth - 1) * slot
    corners = [(0, 0, 0), (length, 0, 0), (length, top, 0)]
    for k in range(teeth - 1):
        x = length - tooth - k * (tooth + slot)
        corners += [(x, top, 0), (x, spine, radius), (x - slot, spine, radius), (x - slot, top, 0)]
    face = rounded_polygon([*corners, (0, top, 0)])
    return Outline(face, (0, top / 2), (length - tooth / 2, top), (5, rng.uniform(-0.5, 0.5)))


def polygon(rng, most_corners=16):
    """A star-shaped polygon with sharp corners, loaded opposite its clamp."""
    count = rng.integers(5, most_corners + 1)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count
    points = rng.uniform(25, 55, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    middles = (points + np.roll(points, -1, axis=0)) / 2
    direction = rng.uniform(0, 2 * np.pi)
    return Outline(
        rounded_polygon([(x, y, 0) for x, y in points]),
        tuple(middles[0]),
        tuple(middles[count // 2]),
        (5 * np.cos(direction), 5 * np.sin(direction)),
    )
