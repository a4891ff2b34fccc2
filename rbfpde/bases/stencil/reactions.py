"""The forces that the supports put on the body, for the stencil basis."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.stencil.levels import Level
from rbfpde.physics.boundary_data import project
from rbfpde.physics.conditions import Dirichlet
from rbfpde.physics.reactions import Reactions


def reactions_of(level: Level) -> Reactions:
    """The stencils' forces at the boundary's Gauss points. What a held vertex's balance then lacks
    goes to the supports around it, by their areas."""
    grid, c, geometry, dim = (
        level.grid,
        level.model.components,
        level.model.geometry,
        level.grid.dim,
    )
    if level.assembly is None:
        return Reactions(grid.points[:0], np.zeros(0, int), {}, np.zeros((0, c)), ())
    parts, rest = [], np.zeros((len(grid.points), c))
    for rim in level.assembly.rims:
        data, sizes, each = rim.data, rim.data.samples.weights[:, None], len(rim.hats)
        forces = -project(data.held, data.loads) * geometry.scale * sizes
        own = np.flatnonzero(data.held.any(axis=(1, 2)) | (data.springs != 0))
        jets = level.family.jets(
            grid.owners[rim.facets][own // each], data.samples.points[own], [0, 1], level.values
        )
        stresses = np.zeros(forces.shape)
        stresses[own] = np.einsum("nicj,njc->ni", rim.forces[own // each, own % each], jets)
        forces += stresses
        np.add.at(
            rest,
            grid.facets[rim.facets[rim.clamped]],
            -rim.hats.T @ stresses.reshape(-1, each, c)[rim.clamped],
        )
        around = (
            grid.facets[rim.facets].repeat(each, axis=0),
            np.tile(rim.hats, (len(rim.facets), 1)),
        )
        parts.append(
            (
                level.constraints.positions(data.samples),
                forces,
                data.held * sizes[..., None],
                *around,
            )
        )
    pieces = np.concatenate([rim.data.samples.pieces for rim in level.assembly.rims])
    names = {name: mask[pieces] for name, mask in grid.boundary.names.items()}
    count, typical = len(pieces), grid.boundary.measure / len(grid.facets)
    for name, condition in level.problem.on_marks:
        own = grid.marks[name][0]
        held = (
            condition._projector(grid.points[own], c)
            if isinstance(condition, Dirichlet)
            else np.zeros((len(own), c, c))
        )
        names.setdefault(name, np.zeros(count, bool))
        names, count = (
            {key: np.append(mask, [key == name] * len(own)) for key, mask in names.items()},
            count + len(own),
        )
        parts.append(
            (
                geometry.to_global(grid.points[own]),
                np.zeros((len(own), c)),
                held * typical,
                np.tile(own[:, None], dim),
                np.full((len(own), dim), 1 / dim),
            )
        )
    points, forces, shares, owners, hats = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )
    totals, fixed = np.zeros((len(grid.points), c, c)), level.supports.vertices
    np.add.at(totals, owners, shares[:, None] * hats[..., None, None])
    lacking = (level.replaced[0] @ level.values.ravel() - level.replaced[1]).reshape(-1, c)
    rest[fixed] = project(
        np.linalg.pinv(totals[fixed], 1e-6, hermitian=True), lacking + rest[fixed]
    )
    forces += project(shares, np.einsum("na,nac->nc", hats, rest[owners]))
    tears = []
    for vertex in level.supports.torn if dim == 2 else ():
        after, before = (int((owners[:, k] == vertex).argmax()) for k in (0, 1))
        tears.append((geometry.to_global(grid.points[vertex]), before, after))
    return Reactions(
        points, np.arange(count), names, forces * geometry.scale ** (dim - 2), tuple(tears)
    )


def concentrated(level: Level) -> dict[str, Array]:
    """The vertices of each set of points, or of lines in 3-D, that carries a load."""
    found, grid = {}, level.grid
    thin = [
        (name, item)
        for name, item in level.problem.on_marks
        if grid.dim == 3 or not len(grid.marks[name][1])
    ]
    reactions = reactions_of(level) if thin else None
    for name, condition in thin:
        assert reactions is not None
        own = np.abs(reactions.forces[reactions.names[name]]).sum()
        if not isinstance(condition, Dirichlet) or own > 1e-3 * (
            np.abs(reactions.forces).sum() + level.loading
        ):
            found[name] = grid.marks[name][0]
    return found
