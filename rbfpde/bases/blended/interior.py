"""The integrals over cells: stiffness, mass and body load, in local units."""

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.blended.family import Blended
from rbfpde.bases.blended.layout import Layout
from rbfpde.bases.blended.rules import cell_passes
from rbfpde.bases.scheme import Scheme
from rbfpde.geometry.curved import Mapped
from rbfpde.linalg.blocks import BlockMatrix

# A material or a load that varies is integrated as if it were a polynomial of this degree.
_VARYING = 2

# Beside an interface a material is read this share of the way to the middle of the cell.
_INWARD = 1e-6

_NO_FORM = np.zeros((0, 0))


def bilinear_forms(scheme: Scheme) -> Array:
    """[m, i, j, k, l]: modulus m's coefficient of part j of test channel i's jet and part l of
    trial channel k's. The equation of θ is div u = θ/ρ, scaled to make the form symmetric."""
    tensors = scheme.flux_tensors
    count, c, dim = tensors.shape[:3]
    forms = np.zeros((count, scheme.channels, dim + 1, scheme.channels, dim + 1))
    forms[:, :c, 1:] = tensors
    if scheme.mixed:
        forms[:, c, 0, :c, 1:] = tensors[..., c, 0]
        forms[:, c, 0, c, 0] = -tensors[:, 0, 0, c, 0] / scheme.terms.rho
    return forms


def moduli_at(layout: Layout, mapped: Mapped) -> Array:
    """The (cells, q, m) moduli, each from its own cell's side of an interface."""
    scheme = layout.scheme
    if scheme.flux.smooth and not layout.grid.zones.any():
        return scheme.moduli(mapped.points)
    if scheme.flux.smooth:  # regions are told by the user's straight cells
        inward = (1 - _INWARD) * mapped.hats + _INWARD / mapped.hats.shape[2]
        return scheme.moduli(inward @ layout.grid.points[layout.grid.cells[mapped.cells]])
    by_cell = layout.zone_moduli[layout.grid.zones[mapped.cells]]
    return np.broadcast_to(by_cell[:, None], (*mapped.volumes.shape, by_cell.shape[1]))


def _add_products(
    family: Blended, matrix: BlockMatrix, mapped: Mapped, weights: Array, parts: range, form: Array
) -> None:
    from rbfpde.bases.blended import loops
    from rbfpde.linalg.compiling import in_threads

    inputs = *family.at(mapped), weights, parts.start, len(parts), form, matrix.arrays
    dofs = matrix.sizes[family.nodes[mapped.cells[0]]].sum()
    work = weights.size * dofs * (dofs / 8 + 30)
    in_threads(lambda *rows: loops.add_products(*inputs, *rows), len(matrix.sizes), work)


def _apply_material(matrix: BlockMatrix, zones: Array, forms: Array) -> None:
    """Turn products of jets into a stiffness, by each zone's [i, j, k, l] form."""
    from rbfpde.bases.blended import loops
    from rbfpde.linalg.compiling import in_threads
    from rbfpde.linalg.simd import LANES, aligned

    channels = forms.shape[1]
    # Each diagonal of forms[:, i, j] is one multiplication of a whole row, shifted.
    lanes, shifts = np.arange(LANES) % channels, np.arange(1 - channels, channels)
    padded = np.pad(forms, [(0, 0)] * 4 + [(channels - 1, channels - 1)])
    diagonals = padded[..., lanes, lanes + shifts[:, None] + channels - 1]
    diagonals = diagonals.reshape(len(forms), channels, -1, LANES)
    used = diagonals.any(axis=(0, 3))
    kept = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
    terms = np.stack([kept // len(shifts), shifts[kept % len(shifts)]], axis=2)
    values = np.ascontiguousarray(diagonals[:, np.arange(channels)[:, None], kept])

    def apply(low: int, high: int) -> None:
        work = aligned((channels, (matrix.sizes.max() // LANES + 4) * LANES))
        loops.apply_material(matrix.arrays, zones, terms, values, work, low, high)

    in_threads(apply, len(zones), 5 * len(matrix.data))


def _zeros(layout: Layout, family: Blended, channels: int) -> BlockMatrix:
    return BlockMatrix.zeros(layout.graph, family.counts * channels)


def stiffness(layout: Layout, family: Blended) -> BlockMatrix:
    """∫ flux(u) : grad v + reaction u · v.

    A vector's comes from the products of the scalar functions' gradients. Where the material is
    constant it is applied afterwards, once for each block and not for each cell.
    """
    scheme, dim, channels = layout.scheme, family.dim, family.channels
    parts = range(0 if scheme.mixed else 1, dim + 1)
    forms = bilinear_forms(scheme)[:, :, parts][..., parts]
    extra = _VARYING * scheme.flux.smooth + scheme.mixed
    matrix = _zeros(layout, family, channels)
    if channels > 1 and not scheme.flux.smooth:
        for mapped, weights in cell_passes(layout, family, extra):
            _add_products(family, matrix, mapped, weights, parts, _NO_FORM)
        _apply_material(matrix, layout.zones, np.tensordot(layout.zone_moduli, forms, 1))
    else:
        for m, form in enumerate(forms):
            own = _zeros(layout, family, channels)
            contracted = np.ascontiguousarray(form[0, :, 0]) if channels == 1 else _NO_FORM
            for mapped, weights in cell_passes(layout, family, extra):
                weighted = weights * moduli_at(layout, mapped)[..., m]
                _add_products(family, own, mapped, weighted, parts, contracted)
            if channels > 1:
                _apply_material(own, 0 * layout.zones, form[None])
            matrix.data[:] += own.data
    if reaction := scheme.terms.reaction:
        matrix.data[:] += mass(layout, family, reaction).data
    return matrix


def mass(layout: Layout, family: Blended, coefficient: float) -> BlockMatrix:
    """∫ coefficient u · v."""
    from rbfpde.linalg import block_loops

    channels, c = family.channels, layout.scheme.terms.components
    factor = coefficient * layout.scheme.problem.geometry.scale**2
    scalar = _zeros(layout, family, 1)
    for mapped, weights in cell_passes(layout, family, 2):
        _add_products(family, scalar, mapped, factor * weights, range(1), _NO_FORM)
    if channels == 1:
        return scalar
    matrix = _zeros(layout, family, channels)
    block_loops.spread(scalar.arrays, channels, c, matrix.data)
    return matrix


def add_body_load(layout: Layout, family: Blended, rhs: Array) -> float:
    """Add ∫ load · v. The result is ∫ |load|."""
    scheme, total = layout.scheme, 0.0
    if scheme.terms.load_varies or scheme.load(layout.grid.points[:1]).any():
        for mapped, weights in cell_passes(layout, family, _VARYING * scheme.terms.load_varies):
            loads = scheme.load(mapped.points) * weights[..., None]
            family.add_loads(mapped, loads[..., None], rhs)
            total += float(np.abs(loads).sum())
    return total


def strain_energy(layout: Layout, family: Blended, dofs: Array) -> float:
    """Roughly ∫ flux(u) : grad u, from the middles of the cells. θ adds its square, as a stress."""
    scheme, dim = layout.scheme, family.dim
    middles = family.shape.map(np.arange(len(family.nodes)), np.full((1, dim + 1), 1 / (dim + 1)))
    jets, moduli = family.jets(middles, dofs)[:, 0], moduli_at(layout, middles)[:, 0]
    c, volumes = scheme.terms.components, np.abs(middles.volumes[:, 0])
    slopes = jets[:, :c, 1:].reshape(len(jets), -1)
    forms = scheme.flux_tensors[..., :c, 1:].reshape(-1, c * dim, c * dim)
    densities = np.einsum("mna,na,nm->n", slopes @ forms, slopes, moduli)
    if scheme.mixed:
        densities = np.abs(densities) + (moduli[:, 1] * jets[:, c, 0]) ** 2 / moduli[:, 0]
    return float(np.abs(densities) @ volumes)
