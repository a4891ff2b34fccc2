"""The integrals over cells: stiffness, mass and body load, in local units."""

from typing import Any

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
    """[m, i, j, k, l]: modulus m's coefficient of part j of test channel i's jet and part l of trial
    channel k's. The equation of θ is div u = θ/ρ, scaled to make the form symmetric."""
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

    used = forms.any(axis=0)
    terms, values = np.argwhere(used).copy(), np.ascontiguousarray(forms[:, used])
    inputs = matrix.arrays, zones, terms, values, forms.shape[1]
    in_threads(
        lambda *rows: loops.apply_material(*inputs, *rows), len(zones), 10 * len(matrix.data)
    )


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
    channels, c = family.channels, layout.scheme.terms.components
    factor = coefficient * layout.scheme.problem.geometry.scale**2
    matrix = _zeros(layout, family, channels)
    for mapped, weights in cell_passes(layout, family, 2):
        _add_products(family, matrix, mapped, weights, range(channels), _NO_FORM)
    form: Any = np.zeros((1, *[channels] * 4))
    form[0, range(c), 0, range(c), 0] = factor
    _apply_material(matrix, 0 * layout.zones, form)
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
