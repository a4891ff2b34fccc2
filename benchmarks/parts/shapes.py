"""Seeded random parts: an exact shape, a material, a clamp, a load and settings for gmsh."""

import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from netgen import occ

from . import outlines


@dataclass
class Part:
    """The shape's sides are named "fix", "load", "round" (where peaks are sought) or "free".

    A body of revolution about x may have its `section`, named likewise.
    """

    shape: occ.TopoDS_Shape
    traction: tuple
    young: float = 210e3
    poisson: float = 0.3
    plane: str | None = None
    section: occ.TopoDS_Shape | None = None

    @property
    def dim(self):
        return len(self.traction)

    @property
    def size(self):
        low, high = self.shape.bounding_box
        return max(high[k] - low[k] for k in range(3))


@dataclass
class MeshSettings:
    vertices: int
    facets_per_circle: int
    order: int


def sides_of(shape):
    return shape.faces if len(shape.solids) else shape.edges


def coordinates(point):
    return np.array([point.x, point.y, point.z])


def is_curved(side, dim):
    points = np.array(
        [
            coordinates(edge.Value(t))
            for edge in side.edges
            for t in np.linspace(*edge.parameter_interval, 5)
        ]
    )
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return spread[dim - 1] > 1e-6 * spread[0]


def named(shape, fixed, loaded):
    """Name the sides. The clamp and the load are those centred nearest to the two points.

    A curved side that touches the clamp is not "round": its largest stress is not finite.
    """
    dim = len(fixed)
    sides = list(sides_of(shape))
    centres = np.array([coordinates(side.center)[:dim] for side in sides])
    clamp = sides[np.linalg.norm(centres - fixed, axis=1).argmin()]
    load = sides[np.linalg.norm(centres - loaded, axis=1).argmin()]
    ends = set(clamp.vertices)
    for side in sides:
        finite = is_curved(side, dim) and ends.isdisjoint(side.vertices)
        side.name = "round" if finite else "free"
    clamp.name = "fix"
    load.name = "load"
    return shape


def flat(draw, rng):
    outline = draw(rng)
    shape = named(outline.face, outline.fixed, outline.loaded)
    return Part(shape, outline.traction, plane=str(rng.choice(["stress", "strain"])))


def extruded(outline, depth, rng):
    """The outline's load gains a small part across the plane, so that no two peaks are equal."""
    solid = outline.face.Extrude(depth * occ.Z)
    shape = named(solid, (*outline.fixed, depth / 2), (*outline.loaded, depth / 2))
    across = rng.uniform(-0.02, 0.02) * np.hypot(*outline.traction)
    return Part(shape, (*outline.traction, across))


def thick(draw, rng):
    return extruded(draw(rng), rng.uniform(8, 20), rng)


def shaft(rng):
    """Two diameters and a fillet, in tension and bending."""
    small = rng.uniform(8, 12)
    fillet = small * rng.uniform(0.18, 0.32)
    step = rng.uniform(25, 45)
    length = step + rng.uniform(30, 50)
    large = small * rng.uniform(1.45, 1.8)
    corners = [(0, 0, 0), (length, 0, 0), (length, small, 0), (step, small, fillet)]
    corners += [(step, large, 0), (0, large, 0)]
    solid = outlines.rounded_polygon(corners).Revolve(occ.Axis((0, 0, 0), occ.X), 360)
    section = named(outlines.rounded_polygon(corners), (0, large / 2), (length, small / 2))
    shape = named(solid, (0, 0, 0), (length, 0, 0))
    return Part(shape, (50, *rng.uniform(-5, 5, 2)), section=section)


def tube(rng):
    """A tube with a hole across both walls, in tension and bending."""
    outer, length = rng.uniform(12, 18), rng.uniform(60, 100)
    inner = outer * rng.uniform(0.65, 0.82)
    hole = inner * rng.uniform(0.3, 0.5)
    solid = occ.Cylinder((0, 0, 0), occ.X, outer, length)
    solid -= occ.Cylinder((0, 0, 0), occ.X, inner, length)
    solid -= occ.Cylinder((length * rng.uniform(0.4, 0.6), -2 * outer, 0), occ.Y, hole, 4 * outer)
    return Part(named(solid, (0, 0, 0), (length, 0, 0)), (50, *rng.uniform(-3, 3, 2)))


def channel(rng):
    """A U of bent sheet: a cantilever along its length, or opened by its flanges' edges."""
    wall = rng.uniform(1.2, 2.5)
    bend = (wall * rng.uniform(2, 3), 90)
    flange = rng.uniform(12, 22)
    path = [flange, bend, rng.uniform(20, 35), bend, flange]
    section = outlines.strip(path, wall, (rng.uniform(-0.2, 0.2), 1))
    if rng.random() < 0.5:
        return extruded(section, rng.uniform(25, 45), rng)
    length = rng.uniform(50, 80)
    x, y, _ = coordinates(section.face.center)
    shape = named(section.face.Extrude(length * occ.Z), (x, y, 0), (x, y, length))
    return Part(shape, (*rng.uniform(-2, 2, 2), 0))


# Each kind has its number of parts, and its maker. Extrusions have fewer and larger features, which
# keeps their meshes to an ordinary size.
KINDS = {
    "plate": (10, partial(flat, outlines.plate)),
    "bracket": (10, partial(flat, outlines.bracket)),
    "notch": (10, partial(flat, outlines.notch)),
    "hook": (10, partial(flat, outlines.hook)),
    "comb": (10, partial(flat, outlines.comb)),
    "polygon": (10, partial(flat, outlines.polygon)),
    "plate3d": (2, partial(thick, partial(outlines.plate, most_holes=3))),
    "bracket3d": (2, partial(thick, partial(outlines.bracket, least_radius=3))),
    "notch3d": (2, partial(thick, partial(outlines.notch, most_notches=2, least_radius=3))),
    "hook3d": (2, partial(thick, outlines.hook)),
    "comb3d": (2, partial(thick, partial(outlines.comb, most_teeth=4))),
    "polygon3d": (2, partial(thick, partial(outlines.polygon, most_corners=10))),
    "shaft3d": (3, shaft),
    "tube3d": (3, tube),
    "channel3d": (3, channel),
}
NAMES = [f"{kind}-{k}" for k in range(10) for kind, (count, _) in KINDS.items() if k < count]
# The number of vertices to aim for, by dimension. Small radii can force more.
VERTICES = {2: (200, 2000), 3: (500, 4000)}


def random_part(name, seed):
    """The part of that name, and how to mesh it. Odd numbers have second-order meshes."""
    kind, number = name.split("-")
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    part = KINDS[kind][1](rng)
    part.young = float(rng.choice([70e3, 110e3, 210e3]))
    part.poisson = round(rng.uniform(0.25, 0.35), 2)
    vertices = round(np.exp(rng.uniform(*np.log(VERTICES[part.dim]))))
    return part, MeshSettings(vertices, int(rng.integers(16, 25)), 1 + int(number) % 2)
