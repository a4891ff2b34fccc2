"""Conditions and interfaces, by Nitsche's method.

Where u should equal g, the weak form gains −σ(u)n · v − σ(v)n · (u − g) + γ (u − g) · v. That is
symmetric, holds for the true solution, and is definite for a γ of moderate size. Across an
interface, u − g is the jump and σ a mean of the two sides.
"""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.faces import Faces, PointCondition, Rim, interface_sides
from rbfpde.bases.blended.family import Blended
from rbfpde.bases.blended.interior import moduli_at
from rbfpde.bases.blended.layout import Layout
from rbfpde.geometry.curved import Mapped
from rbfpde.linalg.blocks import BlockMatrix
from rbfpde.physics.boundary_data import project

# γ over the least value that the trace inequality proves enough on a straight cell. A cell may have
# several held faces, and on a curved one the functions are no polynomials.
_SAFETY = 5.0

# The numbers in the local matrices of one pass.
_PASS = 2_000_000


@dataclass(frozen=True, eq=False)
class Traces:
    """How the functions of the cells behind some faces act on them.

    Attributes:
        tractions: (n, q, c, channels, 1 + d), what takes a jet to σn.
        penalties: (n,) γ.
    """

    faces: Faces
    tractions: Array
    penalties: Array

    @classmethod
    def of(cls, layout: Layout, family: Blended, faces: Faces) -> "Traces":
        dim, c = family.dim, layout.scheme.terms.components
        factors = moduli_at(layout, faces.mapped)[..., None] * faces.normals[:, :, None]
        tractions = np.tensordot(factors, layout.scheme.flux_tensors, ([2, 3], [0, 2]))
        acoustic = np.einsum("nqikl,nql->nqik", tractions[..., :c, 1:], faces.normals)
        stiffness = np.sqrt((acoustic**2).sum(axis=(2, 3)).max(axis=1, initial=0))
        degrees = family.degrees[family.nodes[faces.mapped.cells]].max(axis=1)
        # Warburton and Hesthaven's bound on a polynomial's square over a face of a simplex.
        bound = (degrees + 1) * (degrees + dim) / faces.heights
        return cls(faces, tractions, _SAFETY * stiffness * bound)


def _add_symmetric(
    family: Blended, matrix: BlockMatrix, sides: list[tuple[Mapped, float, Array]]
) -> None:
    """Add Σ v · (coefficients : jet of u), and its transpose.

    Each side has points, the sign of its v, and (n, q, c, channels, 1 + d) coefficients.
    """
    from rbfpde.linalg import block_loops

    nodes = np.hstack([family.nodes[mapped.cells] for mapped, _, _ in sides])
    counts = family.counts[nodes].max(axis=1, initial=0)
    channels, c = family.channels, sides[0][2].shape[2]
    for count in np.unique(counts).tolist():
        rows, functions = np.flatnonzero(counts == count), count * nodes.shape[1]
        for part in np.array_split(rows, len(rows) * (functions * channels) ** 2 // _PASS + 1):
            values, images = [], []
            for mapped, sign, coefficients in sides:
                jets = family.function_jets(mapped[part], count)
                jets = jets.reshape(*jets.shape[:2], -1, family.dim + 1)
                values.append(sign * jets[..., 0])
                images.append(jets[:, :, None] @ coefficients[part].swapaxes(3, 4))
            tests, trials = np.concatenate(values, axis=2), np.concatenate(images, axis=3)
            products = tests.swapaxes(1, 2) @ trials.reshape(*tests.shape[:2], -1)
            local = np.zeros((len(part), functions, channels, functions * channels))
            local[:, :, :c] = products.reshape(len(part), functions, c, -1)
            block_loops.add_symmetrised(
                matrix.arrays, nodes[part], local.reshape(len(part), *[functions * channels] * 2)
            )


def _on_values(springs: Array, like: Array) -> Array:
    """(..., c, c) coefficients of the values, shaped like coefficients of jets."""
    out = np.zeros(like.shape)
    out[..., : springs.shape[-1], 0] = springs
    return out


def _projected(projectors: Array, tractions: Array) -> Array:
    return (projectors @ tractions.reshape(*tractions.shape[:3], -1)).reshape(tractions.shape)


def add_conditions(
    layout: Layout, family: Blended, rim: Rim, matrix: BlockMatrix, rhs: Array
) -> float:
    """Add the boundary's terms. The result is ∫ |load| over it."""
    data, scale = rim.data, layout.scheme.problem.geometry.scale
    weights = rim.faces.weights[..., None]
    loads = rim.by_facet(project(data.loaded, data.loads)) * scale * weights
    if len(rows := np.flatnonzero(loads.any(axis=(1, 2)))):
        family.add_loads(rim.faces.mapped[rows], loads[rows, ..., None], rhs)
    held, springs = rim.by_facet(data.held), rim.by_facet(data.springs[:, None, None] * data.loaded)
    if len(rows := np.flatnonzero(held.any(axis=(1, 2, 3)) | springs.any(axis=(1, 2, 3)))):
        traces = Traces.of(layout, family, rim.faces[rows])
        held = held[rows] * weights[rows, ..., None]
        stiff = traces.penalties[:, None, None, None] * held
        elastic = scale * springs[rows] * weights[rows, ..., None]
        tractions = _projected(held, traces.tractions)
        halves = _on_values((stiff + elastic) / 2, tractions) - tractions
        _add_symmetric(family, matrix, [(traces.faces.mapped, 1.0, halves)])
        if (values := rim.by_facet(data.values)[rows]).any():
            pulls = np.einsum("nqi,nqikl->nqkl", values, _on_values(stiff, tractions) - tractions)
            family.add_loads(traces.faces.mapped, pulls, rhs)
    return float(np.abs(loads).sum())


def add_interfaces(layout: Layout, family: Blended, matrix: BlockMatrix) -> None:
    """Join the materials. The softer side's traction counts for more, so its γ is enough."""
    first, second = (Traces.of(layout, family, faces) for faces in interface_sides(layout))
    penalties = 2 / (1 / first.penalties + 1 / second.penalties)
    weights = first.faces.weights[..., None, None]
    stiff = penalties[:, None, None, None] * weights * np.eye(layout.scheme.terms.components)
    sides = []
    for sign, traces in ((1.0, first), (-1.0, second)):
        shares = (penalties / (2 * traces.penalties))[:, None, None, None] * weights
        halves = _on_values(stiff / 2, traces.tractions) - shares[..., None] * traces.tractions
        sides.append((traces.faces.mapped, sign, sign * halves))
    _add_symmetric(family, matrix, sides)


def add_points(family: Blended, points: PointCondition, matrix: BlockMatrix, rhs: Array) -> None:
    """Add springs and forces at points."""
    family.add_loads(points.mapped, points.forces[:, None, :, None], rhs)
    if points.springs.any():
        c = points.springs.shape[1]
        like = np.empty((len(points.springs), 1, c, family.channels, family.dim + 1))
        halves = _on_values(points.springs[:, None] / 2, like)
        _add_symmetric(family, matrix, [(points.mapped, 1.0, halves)])


def support_forces(layout: Layout, family: Blended, rim: Rim, dofs: Array) -> Array:
    """The (points, c) forces that the supports put on the rim's points. They balance the loads."""
    data, scale, c = rim.data, layout.scheme.problem.geometry.scale, layout.scheme.terms.components
    forces = rim.by_facet(-project(data.held, data.loads) * scale)
    supported = rim.by_facet(data.held.any(axis=(1, 2)) | (data.springs != 0))
    if len(rows := np.flatnonzero(supported.any(axis=1))):
        traces = Traces.of(layout, family, rim.faces[rows])
        jets = family.jets(traces.faces.mapped, dofs)
        values = jets[:, :, :c, 0]
        gaps = values - rim.by_facet(data.values)[rows]
        tractions = np.einsum("nqikl,nqkl->nqi", traces.tractions, jets)
        tractions -= traces.penalties[:, None, None] * gaps
        springs = rim.by_facet(data.springs[:, None, None] * data.loaded)[rows]
        forces[rows] += np.einsum("nqij,nqj->nqi", rim.by_facet(data.held)[rows], tractions)
        forces[rows] -= scale * np.einsum("nqij,nqj->nqi", springs, values)
    return forces.reshape(-1, c) * data.samples.weights[:, None]
