"""The symmetric system of one mesh and one degree at each node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended import boundary, faces, interior
from rbfpde.bases.blended.family import Blended
from rbfpde.bases.blended.layout import Layout
from rbfpde.geometry.triangulation import on_boundary
from rbfpde.linalg.blocks import BlockMatrix
from rbfpde.linalg.iterative import dot
from rbfpde.physics.boundary_data import project
from rbfpde.physics.reactions import Reactions

#: The functions are linearly dependent. This share of the diagonal, added to it, is just above the
#: rounding of the matrix and so makes it definite.
SHIFT = 1e-13

# A motion whose strain energy is below this share of the loads' work is rigid but for rounding.
_RIGID = 1e-13


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The points at which the conditions act on one mesh, whatever the degrees.

    Attributes:
        pin: The stiffness of the spring on each free motion, against the material's.
    """

    layout: Layout
    pin: float = 1.0

    @cached_property
    def rim(self) -> faces.Rim:
        return faces.Rim.of(self.layout)

    @cached_property
    def points(self) -> list[faces.PointCondition]:
        return faces.point_conditions(self.layout) + faces.pins(self.layout, self.pin)

    @cached_property
    def only_loaded(self) -> bool:
        """Whether the loads' work is all strain energy, as it is on rigid supports at rest."""
        data, scheme = self.rim.data, self.layout.scheme
        others = scheme.mixed or scheme.terms.reaction or self.points
        return not (others or data.values.any() or data.springs.any())

    def _unused(self, family: Blended) -> Array:
        """The dofs of θ at each node's highest degree. Without them, the pair is stable."""
        within = np.arange(family.firsts[-1]) - family.firsts[:-1].repeat(family.counts)
        kept = family.monomial_counts(np.maximum(family.degrees - 1, 0)).repeat(family.counts)
        unused = np.zeros((len(within), family.channels), bool)
        unused[:, -1] = within >= kept
        return unused.ravel()

    def point_forces(self, family: Blended, dofs: Array) -> list[Array]:
        """The (n, c) forces of the springs of each of `points`."""
        forces = []
        for points in self.points:
            values = family.jets(points.mapped, dofs)[:, 0, : points.forces.shape[1], 0]
            forces.append((points.forces - project(points.springs, values)) * points.springs.any())
        return forces

    def reactions(self, family: Blended, dofs: Array) -> Reactions:
        """At the rim's points, in the middle of the other facets, and on named points and lines."""
        layout, rim = self.layout, self.rim
        grid, constraints = layout.grid, layout.scheme.constraints
        geometry, c = constraints.geometry, layout.scheme.terms.components
        others = np.delete(np.arange(len(grid.facets)), rim.facets)
        middles = on_boundary(grid.boundary, grid.pieces[others], grid.places[others].mean(axis=1))
        points = [constraints.positions(samples) for samples in (rim.data.samples, middles)]
        forces = [
            boundary.support_forces(layout, family, rim, dofs),
            np.zeros((len(others), c)),
        ]
        pieces = [rim.data.samples.pieces, middles.pieces]
        names = dict(grid.boundary.names)
        count = grid.pieces.max() + 1
        for own, force in zip(self.points, self.point_forces(family, dofs), strict=True):
            if own.name is not None:  # each gets a piece of its own
                names.setdefault(own.name, np.zeros(count, bool))
                names = {name: np.append(mask, name == own.name) for name, mask in names.items()}
                points.append(geometry.to_global(own.mapped.points[:, 0]))
                forces.append(force)
                pieces.append(np.full(len(force), count))
                count += 1
        jumps = []
        for vertex in np.flatnonzero(layout.singular.discontinuous) if grid.dim == 2 else ():
            after, before = (
                int(grid.pieces[(grid.facets[:, k] == vertex).argmax()]) for k in (0, 1)
            )
            jumps.append((geometry.to_global(grid.points[vertex]), before, after))
        total = np.vstack(forces) * geometry.scale ** (grid.dim - 2)
        return Reactions(np.vstack(points), np.concatenate(pieces), names, total, tuple(jumps))

    def assemble(self, family: Blended) -> "BlendedSystem":
        layout = self.layout
        matrix = interior.stiffness(layout, family)
        rhs = np.zeros(family.size)
        total_load = interior.add_body_load(layout, family, rhs)
        total_load += boundary.add_conditions(layout, family, self.rim, matrix, rhs)
        if layout.grid.zones.any():
            boundary.add_interfaces(layout, family, matrix)
        for points in self.points:
            boundary.add_points(family, points, matrix, rhs)
            total_load += 0.0 if points.springs.any() else float(np.abs(points.forces).sum())
        if layout.scheme.mixed:
            used = 1.0 - self._unused(family)
            matrix.scale(used)
            rhs *= used
        return BlendedSystem(self, family, matrix, rhs, total_load)


@dataclass(frozen=True, eq=False)
class BlendedSystem:
    """blocks @ dofs = loads. The dofs go by node, then by function, then by channel.

    Attributes:
        total_load: The sum of the sizes of all loads, in local units.
    """

    discretisation: Discretisation
    family: Blended
    blocks: BlockMatrix
    loads: Array
    total_load: float

    @property
    def layout(self) -> Layout:
        return self.discretisation.layout

    @cached_property
    def diagonal(self) -> Array:
        """The size of each dof's diagonal entry; for θ, that of its Schur complement, negated."""
        family, scheme = self.family, self.layout.scheme
        diagonal = np.abs(self.blocks.diagonal()).reshape(-1, family.channels)
        if scheme.mixed:
            volumes = self.layout.volumes.repeat(family.counts)
            moduli = scheme.moduli(family.centres) if scheme.flux.smooth else None
            moduli = self.layout.zone_moduli[self.layout.zones] if moduli is None else moduli
            pressures = (moduli[:, 1] ** 2 / moduli[:, 0]).repeat(family.counts)
            diagonal[:, -1] = -(diagonal[:, -1] + volumes * pressures)
        return np.where(diagonal != 0, diagonal, 1.0).ravel()

    def energy(self, dofs: Array) -> float:
        """What errors are measured against: the strain's. Where values are prescribed, the loads'
        work counts the penalties too, and serves only for a rigid motion."""
        work = max(abs(dot(dofs, self.loads)), np.finfo(float).tiny)
        if self.discretisation.only_loaded:
            return work
        strain = interior.strain_energy(self.layout, self.family, dofs)
        return strain if strain > _RIGID * work else work

    def affine_dofs(self, fields: Array) -> Array:
        """The (dofs, k) dofs of fields given as (k, channels, 1 + d) constants and gradients."""
        family, dim = self.family, self.family.dim
        out = np.zeros((family.firsts[-1], family.channels, len(fields)))
        fields = fields.transpose(2, 1, 0)
        # The hats alone give a linear field on straight cells, but not on curved ones.
        channels = slice(0, fields.shape[1])
        out[family.firsts[:-1], channels] = fields[0] + np.tensordot(family.centres, fields[1:], 1)
        sloped = family.degrees > 0
        slopes = np.tensordot(np.linalg.inv(family.frames[sloped]).swapaxes(1, 2), fields[1:], 1)
        for axis, place in enumerate(1 + np.argsort(family.arrays[-1][1 : dim + 1, 1])):
            out[family.firsts[:-1][sloped] + place, channels] = slopes[:, axis]
        return out.reshape(family.size, -1)
