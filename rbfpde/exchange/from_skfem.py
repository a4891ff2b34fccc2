"""`from_skfem`: a finite-element function as a field."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from rbfpde._checks import finite_array
from rbfpde.errors import InputError
from rbfpde.exchange.to_skfem import basis_values, checked_basis
from rbfpde.fields.elements import ElementField
from rbfpde.fields.field import Field
from rbfpde.fields.piecewise import exponents, monomials


def from_skfem(basis: Any, dofs: Any) -> Field:
    """The function with the given degrees of freedom in a `skfem.Basis`, as a `Field`.

    Its derivatives are those within each cell: of any order on straight triangles and tetrahedra,
    and of the first order on other cells.

    Examples:
        >>> import skfem
        >>> basis = skfem.Basis(skfem.MeshTri(), skfem.ElementTriP1())
        >>> print(rp.from_skfem(basis, basis.doflocs[0])([0.25, 0.5]).round(6))
        0.25
    """
    (dim, shape), values = checked_basis(basis), finite_array(dofs, "dofs")
    if values.shape != (basis.N,):
        raise InputError(
            f"dofs must have shape ({basis.N},) to match the basis, got {values.shape}"
        )
    corners = basis.mesh.refdom.p.T
    simplex = len(corners) == dim + 1
    if dim < 2 or shape not in ((), (dim,)) or not (simplex or len(corners) == 2**dim):
        raise InputError(
            "from_skfem takes scalars or vectors on triangles, quadrilaterals, tetrahedra or "
            "hexahedra"
        )
    # scikit-fem's degree is the total one, which overstates that along each axis of a box.
    degree = max(basis.elem.maxdeg, basis.mesh.elem.maxdeg, 1)
    powers = (
        exponents(dim, degree)
        if simplex
        else np.argwhere(np.ones([min(degree, 6 - dim if dim == 3 else 8) + 1] * dim))
    )
    local = powers / powers.max()
    inverse = np.linalg.inv(monomials(local, powers))
    samples = sum(
        np.asarray(basis_values(basis, local.T, k)) * values[own, None]
        for k, own in enumerate(basis.element_dofs)
    )
    places = basis.mapping.F(np.ascontiguousarray(local.T))
    geometry = np.einsum("mq,icq->cmi", inverse, places - places[..., :1])
    geometry[:, 0] += places[..., 0].T
    paths = [
        np.eye(dim)[list(order)].cumsum(axis=0) for order in itertools.permutations(range(dim))
    ]
    tiles = corners if simplex else np.vstack([np.vstack([np.zeros(dim), path]) for path in paths])
    pieces = np.moveaxis(basis.mapping.F(np.ascontiguousarray(tiles.T)), 0, -1).reshape(
        -1, dim + 1, dim
    )
    return ElementField(
        pieces,
        powers,
        geometry,
        np.einsum("mq,...cq->cm...", inverse, samples),
        simplex and basis.mesh.elem.maxdeg == 1,
    )
