"""Integration points on the boundary, on interfaces, and on named points and lines."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.rules import facet_rule
from rbfpde.geometry.curved import Mapped
from rbfpde.geometry.outline import gauss
from rbfpde.geometry.samples import Samples
from rbfpde.geometry.triangulation import on_boundary
from rbfpde.linalg.sparse import incidence
from rbfpde.physics.boundary_data import BoundaryData, project
from rbfpde.physics.conditions import Dirichlet
from rbfpde.physics.motions import best_pins

# A point or a line is held by a spring this many times as stiff as the material. It then gives way
# by less than any tolerance, and its force keeps nine digits.
_RIGID = 1e7

# Enough along a line for the square of the highest degree.
_LINE_POINTS = 9


@dataclass(frozen=True, eq=False)
class Faces:
    """Points on a face of each of some cells.

    Attributes:
        normals: (n, q, d), out of the cell.
        weights: (n, q) the area of each point.
        heights: (n,) the least height of the cell over that face.
    """

    mapped: Mapped
    normals: Array
    weights: Array
    heights: Array

    @classmethod
    def of(
        cls, layout: Layout, cells: Array, vertices: Array, hats: Array, shares: Array
    ) -> "Faces":
        """From the (n, d) vertices of each face, and a rule on it."""
        on = layout.grid.cells[cells][:, None] == vertices[:, :, None]
        mapped = layout.mesh.shape.map(cells, hats @ on)
        slopes = mapped.hat_slopes()[np.arange(len(cells)), :, on.any(axis=1).argmin(axis=1)]
        steepness = np.linalg.norm(slopes, axis=2)
        weights = layout.grid.dim * mapped.volumes * steepness * shares
        return cls(
            mapped, -slopes / steepness[..., None], weights, 1 / steepness.max(axis=1, initial=0)
        )

    def __getitem__(self, rows: Array) -> "Faces":
        return Faces(self.mapped[rows], self.normals[rows], self.weights[rows], self.heights[rows])


def _rule(layout: Layout, vertices: Array) -> tuple[Array, Array]:
    tips = np.zeros(len(layout.grid.points), bool)
    tips[layout.vertices[layout.enriched]] = True
    return facet_rule(layout.grid.dim, (tips & layout.singular.unbounded)[vertices])


@dataclass(frozen=True, eq=False)
class Rim:
    """The facets on which a condition acts, and the conditions at their points, facet by facet."""

    facets: Array
    faces: Faces
    data: BoundaryData

    @classmethod
    def of(cls, layout: Layout) -> "Rim":
        grid, constraints = layout.grid, layout.scheme.constraints
        facets = np.flatnonzero(constraints.may_act_on(grid.pieces))
        facets = facets if len(facets) else np.zeros(1, int)
        hats, shares = _rule(layout, grid.facets[facets])
        places = (hats @ grid.places[facets]).reshape(shares.size, -1)
        pieces = grid.pieces[facets].repeat(shares.shape[1])
        true = on_boundary(grid.boundary, pieces, places)
        faces = Faces.of(layout, grid.owners[facets], grid.facets[facets], hats, shares)
        # The cells' own normals, so that a uniform pressure balances exactly.
        normals = faces.normals.reshape(-1, grid.dim)
        data = constraints.data(Samples(true.points, normals, faces.weights.ravel(), pieces))
        return cls(facets, faces, data)

    @property
    def facet_of_points(self) -> Array:
        return self.facets.repeat(self.faces.weights.shape[1])

    def by_facet(self, values: Array) -> Array:
        return values.reshape(*self.faces.weights.shape, *values.shape[1:])


def interface_sides(layout: Layout) -> list[Faces]:
    """The same points, from the cells on either side of each interface."""
    vertices, cells = layout.grid.interfaces
    rule = _rule(layout, vertices)
    return [Faces.of(layout, own, vertices, *rule) for own in cells.T]


@dataclass(frozen=True, eq=False)
class PointCondition:
    """Springs and forces at single points, each of which is in some cell.

    Attributes:
        name: That of the point set; None for the pins that stop free motions.
        springs: (n, c, c) their stiffness.
        forces: (n, c) the force at zero displacement.
    """

    name: str | None
    mapped: Mapped
    springs: Array
    forces: Array


def _on_simplices(layout: Layout, vertices: Array, hats: Array) -> tuple[Mapped, Array]:
    """(q, k) hats on each of (n, k) vertices or edges, as n · q points with their cells' hats."""
    cells, count = layout.grid.cells, len(layout.grid.points)
    shared = incidence(vertices, count).astype(np.int8) @ incidence(cells, count).T.astype(np.int8)
    owners = np.asarray(shared.argmax(axis=1)).ravel()
    on = cells[owners][:, None] == vertices[:, :, None]
    own = (hats @ on).reshape(-1, 1, cells.shape[1])
    return layout.mesh.shape.map(owners.repeat(len(hats)), own), on


def _stiffness(layout: Layout, mapped: Mapped) -> Array:
    """The material's modulus at each point, and the size of its cell."""
    grid = layout.grid
    moduli = layout.scheme.moduli(grid.points[grid.cells[mapped.cells]].mean(axis=1))[:, 0]
    return np.array([moduli, np.abs(mapped.volumes[:, 0]) ** (1 / grid.dim)])


def _along_lines(layout: Layout, lines: Array) -> tuple[Mapped, Array]:
    """Gauss points on edges, and the local length of each."""
    along, shares = gauss(_LINE_POINTS)
    mapped, on = _on_simplices(layout, lines, np.column_stack([1 - along, along]))
    dim = layout.grid.dim
    steps = (on[:, 1, 1:] * 1.0 - on[:, 0, 1:]).repeat(len(along), axis=0)
    tangents = np.linalg.solve(mapped.slopes[:, 0, :dim, :dim], steps[..., None])
    return mapped, np.linalg.norm(tangents[..., 0], axis=1) * np.tile(shares, len(lines))


def point_conditions(layout: Layout) -> list[PointCondition]:
    """The conditions on named points and lines. A load is per point, or per unit length."""
    geometry, c = layout.scheme.problem.geometry, layout.scheme.terms.components
    dim, found = geometry.dim, []
    for name, condition in layout.scheme.problem.on_point_sets:
        vertices, lines = layout.grid.point_sets[name]
        parts: list[tuple[Mapped, Array | float, int]] = []
        if len(alone := np.setdiff1d(vertices, lines)):
            parts.append((_on_simplices(layout, alone[:, None], np.ones((1, 1)))[0], 1.0, 0))
        if len(lines):
            parts.append((*_along_lines(layout, lines), 1))
        for mapped, lengths, extent in parts:
            points = geometry.to_global(mapped.points[:, 0])
            values = condition._values(points, 0 * points, c)
            if isinstance(condition, Dirichlet):
                moduli, sizes = _stiffness(layout, mapped)
                stiffness = _RIGID * moduli * sizes ** (dim - 2 - extent) * lengths
                springs = stiffness[:, None, None] * condition._projector(0 * points, c)
                forces = project(springs, values)
            else:
                springs = np.zeros((len(points), c, c))
                forces = (values.T * lengths).T * geometry.scale ** (extent + 2 - dim)
            found.append(PointCondition(name, mapped, springs, forces))
    return found


def pins(layout: Layout, stiffness: float) -> list[PointCondition]:
    """A spring for each free motion, so many times as stiff as the material. Balanced loads leave
    them slack."""
    grid, scheme = layout.grid, layout.scheme
    if not len(modes := scheme.problem.equilibrium.modes):
        return []
    c = scheme.terms.components
    vertices, components = np.divmod(best_pins(modes, grid.points), c)
    mapped = _on_simplices(layout, vertices[:, None], np.ones((1, 1)))[0]
    moduli, sizes = _stiffness(layout, mapped)
    springs = np.zeros((len(modes), c, c))
    springs[range(len(modes)), components, components] = (
        stiffness * moduli * sizes ** (grid.dim - 2)
    )
    return [PointCondition(None, mapped, springs, np.zeros((len(modes), c)))]
