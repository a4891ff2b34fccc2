"""The meshes that rbfpde is given: gmsh's, with ordinary settings."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np

from .shapes import coordinates, sides_of

# A mesh may miss the wanted number of vertices by this share.
VERTEX_SLACK = 0.12


@contextmanager
def gmsh_session():
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.finalize()


def write(path):
    """Write the mesh so that an interrupted run leaves no partial file under its name."""
    draft = path.with_suffix(".draft")
    with tempfile.TemporaryDirectory() as folder:
        gmsh.write(f"{folder}/part.msh")
        draft.write_bytes(Path(folder, "part.msh").read_bytes())
    draft.replace(path)


def import_part(part):
    with tempfile.TemporaryDirectory() as folder:
        part.shape.WriteBrep(f"{folder}/part.brep")
        gmsh.model.occ.importShapes(f"{folder}/part.brep")
    gmsh.model.occ.synchronize()
    sides = gmsh.model.getEntities(part.dim - 1)
    centres = np.array([gmsh.model.occ.getCenterOfMass(*side) for side in sides])
    for side in sides_of(part.shape):
        if side.name in ("fix", "load"):
            nearest = np.linalg.norm(centres - coordinates(side.center), axis=1).argmin()
            gmsh.model.addPhysicalGroup(part.dim - 1, [sides[nearest][1]], name=side.name)
    bodies = [tag for _, tag in gmsh.model.getEntities(part.dim)]
    gmsh.model.addPhysicalGroup(part.dim, bodies, name="part")
    return sum(gmsh.model.occ.getMass(part.dim, tag) for tag in bodies)


def mesh_part(part, settings, path):
    """Mesh with a largest size and a number of facets to a circle, and nothing else."""
    with gmsh_session():
        volume = import_part(part)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", settings.facets_per_circle)
        size = 1.15 * (volume / settings.vertices) ** (1 / part.dim)
        for _ in range(3):
            gmsh.model.mesh.clear()
            gmsh.option.setNumber("Mesh.MeshSizeMax", min(size, part.size / 10))
            gmsh.model.mesh.generate(part.dim)
            excess = len(gmsh.model.mesh.getNodes()[0]) / settings.vertices
            if abs(excess - 1) < VERTEX_SLACK or (excess > 1 and size > part.size / 10):
                break
            size *= excess ** (1.2 / part.dim)  # vertices on the boundary thin out more slowly
        gmsh.model.mesh.setOrder(settings.order)
        write(path)


def open_geo(geo, constants):
    """Run a .geo file, with values for its DefineConstant names."""
    for name, value in constants.items():
        gmsh.parser.setNumber(name, [value])
    gmsh.merge(str(geo))


def mesh_geo(geo, constants, path):
    with gmsh_session():
        open_geo(geo, constants)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        write(path)
