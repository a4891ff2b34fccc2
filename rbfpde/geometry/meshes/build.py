"""From a raw mesh to a `Mesh`."""

import logging
import warnings

import numpy as np

from rbfpde.errors import AccuracyWarning
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.meshes.faces import outer_faces
from rbfpde.geometry.meshes.facets import facets_of
from rbfpde.geometry.meshes.names import named_sets
from rbfpde.geometry.meshes.raw import RawMesh
from rbfpde.geometry.meshes.tiling import tile
from rbfpde.geometry.meshes.volume import Volume, volume_of

logger = logging.getLogger(__name__)


def build(raw: RawMesh, source: str) -> Mesh:
    """Check the cells, derive their boundary and attach the names. All arrays are read-only."""
    volume = volume_of(raw)
    tiling = tile(volume)
    faces, bodies = outer_faces(volume, tiling.mirrored)
    facets = facets_of(volume, faces, tiling.rank)
    boundaries, regions = named_sets(raw, volume, faces, facets.face)
    _report_loose_cells(volume, source)
    for doubt in raw.doubts:
        warnings.warn(f"{source}: {doubt}", AccuracyWarning, stacklevel=3)

    arrays = [volume.points, tiling.simplices, facets.nodes, facets.midpoints]
    arrays += [*boundaries.values(), *regions.values(), *(nodes for _, nodes in volume.blocks)]
    for array in arrays:
        if array is not None:
            array.flags.writeable = False
    return Mesh(
        points=volume.points,
        cells=volume.blocks,
        simplices=tiling.simplices,
        facets=facets.nodes,
        midpoints=facets.midpoints,
        boundaries=boundaries,
        regions=regions,
        bodies=bodies,
        source=source,
    )


def _report_loose_cells(volume: Volume, source: str) -> None:
    """Loose points and lines are a mesher's scaffolding; a loose surface may be a shell."""
    used = np.zeros(len(volume.points), bool)
    for group in volume.groups:
        used[group.nodes] = True
    for group in volume.markers:
        corners = group.nodes[:, : group.shape.corners]
        loose = corners[~used[corners].all(axis=1)]
        if not len(loose):
            continue
        message = (
            f"{source}: {len(loose)} cells of dimension {group.shape.dim}, the first "
            f"{volume.near(loose[0])}, belong to no volume cell and are no part of the domain"
        )
        if group.shape.dim == 2:
            warnings.warn(f"{message}; remove them, or mesh the volume", AccuracyWarning, 4)
        else:
            logger.info(message)
