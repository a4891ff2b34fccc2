"""Three parts whose meshes are awkward: a small fillet, one cell through a wall, and 64 holes.

Their answers are from converged finite elements, axisymmetric ones for the shaft.
"""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import gmsh
import numpy as np
from netgen import occ

from . import peer
from .meshing import gmsh_session, mesh_geo, open_geo
from .references import cached, peer_settings
from .shapes import Part, named

GEO_FOLDER = Path(__file__).parents[2] / "tests" / "faults"
MERIDIANS = 72
# Where the shaft's fillet meets its shoulder, and the radius of the thin end.
SHOULDER, THIN_RADIUS = 40, 10
# Netgen's cells have equal sides, so a small fillet takes a great many. The search among these
# meshes ends when each has taken so long.
FILLET_GRADINGS = [peer.Grading(curvature_safety=safety) for safety in (1.5, 3, 5)]
FILLET_SECONDS = 40


@dataclass
class Probe:
    """One component of the displacement at a point."""

    point: tuple
    component: int

    def ours(self, solution):
        return solution(self.point)[self.component]

    def peers(self, part, u):
        return peer.displacements(u, [self.point])[0, self.component]


@dataclass
class Fillet:
    """The largest von Mises stress on each meridian of the shaft's fillet."""

    radius: float

    def ours(self, solution):
        around = 2 * np.pi * (np.arange(MERIDIANS)[:, None] + 0.5) / MERIDIANS
        along = np.linspace(0, np.pi / 2, 46)
        x = SHOULDER + self.radius * (1 - np.sin(along))
        r = THIN_RADIUS + self.radius * (1 - np.cos(along))
        points = np.stack(np.broadcast_arrays(x, r * np.cos(around), r * np.sin(around)), axis=-1)
        return solution.von_mises(points.reshape(-1, 3)).reshape(MERIDIANS, -1).max(axis=1)

    def peers(self, part, u):
        """Each meridian is a narrow sector here, as points on a curved cell are hard to find."""
        cells = peer.boundary_cells(u.space.mesh, "round")
        points, values = peer.boundary_samples(part, u, cells, 10)
        on_fillet = points[..., 0] <= SHOULDER + self.radius
        _, y, z = points[on_fillet].T
        sectors = np.floor(np.arctan2(z, y) / (2 * np.pi) * MERIDIANS).astype(int) % MERIDIANS
        largest = np.zeros(MERIDIANS)
        np.maximum.at(largest, sectors, values[on_fillet])
        return largest


@dataclass
class Case:
    """`fixed` and `loaded` are near the centres of those sides. `target` bounds the error."""

    geo: str
    fixed: tuple
    loaded: tuple
    traction: tuple
    quantity: Probe | Fillet
    answer: float
    target: float
    allowed_time_ratio: float | None
    material: dict = field(default_factory=dict)
    constants: dict = field(default_factory=dict)

    def error(self, values):
        return float(np.abs(np.divide(values, self.answer) - 1).max())

    def part(self):
        with gmsh_session(), tempfile.TemporaryDirectory() as folder:
            open_geo(GEO_FOLDER / self.geo, self.constants)
            gmsh.write(f"{folder}/part.brep")
            shape = occ.OCCGeometry(f"{folder}/part.brep").shape
        body = shape.solids[0] if len(self.fixed) == 3 else shape.faces[0]
        return Part(named(body, self.fixed, self.loaded), self.traction, **self.material)


def shaft(radius, answer):
    return Case(
        "stepped-shaft.geo",
        fixed=(0, 0, 0),
        loaded=(80, 0, 0),
        traction=(100, 0, 0),
        quantity=Fillet(radius),
        answer=answer,
        target=0.02,
        allowed_time_ratio=1,
        constants={"r": radius},
    )


CASES = {
    "shaft-r2": shaft(2, 191.8),
    "shaft-r1": shaft(1, 242.5),
    "shaft-r0.5": shaft(0.5, 313.2),
    "bent-sheet": Case(
        "bent-sheet.geo",
        fixed=(0.5, 15, 0),
        loaded=(60, 15, 39.5),
        traction=(0, 0, -1),
        quantity=Probe((60, 15, 39.5), component=2),
        answer=-11.23,
        target=0.01,
        allowed_time_ratio=None,
    ),
    "perforated": Case(
        "perforated.geo",
        fixed=(0, 40),
        loaded=(80, 40),
        traction=(1, 0),
        quantity=Probe((80, 40), component=0),
        answer=0.138167,
        target=1e-4,
        allowed_time_ratio=3,
        material={"young": 1000, "plane": "strain"},
    ),
}


def prepare(name, folder):
    """The part, its mesh file and the peer's settings, from the cache if they are there."""
    case = CASES[name]
    part = case.part()
    mesh_file = folder / f"{name}.msh"
    if not mesh_file.exists():
        mesh_geo(GEO_FOLDER / case.geo, case.constants, mesh_file)

    def suffices(u):
        return case.error(case.quantity.peers(part, u)) <= case.target

    limits = (FILLET_GRADINGS, FILLET_SECONDS) if isinstance(case.quantity, Fillet) else ()
    settings = cached(folder / f"{name}.json", lambda: peer_settings(part, suffices, *limits))
    return part, mesh_file, settings
