"""`from_skfem`: a finite-element function as a field."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbfpde._checks import finite_array
from rbfpde._typing import Array
from rbfpde.errors import InputError
from rbfpde.exchange.to_skfem import basis_values, checked_basis
from rbfpde.fields.field import Field
from rbfpde.fields.piecewise import affine_derivative, exponents, monomials
from rbfpde.geometry.simplices import Simplices
from rbfpde.kernels.generators import Key, unit

# How far beyond a cell, in its own coordinates, its function is continued. A straight facet may lie
# about this far inside the curve that it stands for.
_MARGIN = 0.1

_PASS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class ElementField(Field):
    """A polynomial in the reference coordinates of each cell. It is NaN outside the mesh.

    Attributes:
        _pieces: The (cells · k, d + 1, d) corners of the k simplices that tile each cell.
        _powers: The exponents of the monomials.
        _geometry, _values: The (cells, monomials, ...) coefficients of the position and the field.
        _affine: Whether the cells are straight simplices.
    """

    _pieces: Array
    _powers: Array
    _geometry: Array
    _values: Array
    _affine: bool

    @property
    def dim(self) -> int:
        return self._pieces.shape[2]

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self._values.shape[2:]

    @property
    def smoothness(self) -> int:
        return max(int(self._powers.max()), 2) if self._affine else 1

    @cached_property
    def _length(self) -> float:
        return math.hypot(*np.ptp(self._pieces, axis=(0, 1)))

    @cached_property
    def _finder(self) -> Simplices:
        return Simplices(self._pieces)

    def _inverted(self, points: Array, cells: Array) -> tuple[Array, Array]:
        """The reference coordinates of points, by Newton's method, and their (n, d, d) gradient."""
        local, geometry = np.full(points.shape, 1 / 3), self._geometry[cells]
        for _ in range(1 if self._affine else 7):
            slopes = [monomials(local, self._powers, unit(self.dim, k)) for k in range(self.dim)]
            inverse = np.linalg.pinv(np.einsum("jnm,nmi->nij", slopes, geometry))
            away = points - np.einsum("nm,nmi->ni", monomials(local, self._powers), geometry)
            local = (local + np.einsum("nij,nj->ni", inverse, away)).clip(-1, 2)
        return local, inverse

    def _derivatives(self, points: Array, keys: Sequence[Key]) -> Array:
        out, per_cell = (
            np.full((len(points), len(keys)), np.nan),
            len(self._pieces) // len(self._values),
        )
        for first in range(0, len(points), _PASS):
            pieces, depth = self._finder.locate(points[first : first + _PASS])
            rows, cells = first + np.flatnonzero(depth > -1), pieces[depth > -1] // per_cell
            local, inverse = self._inverted(points[rows], cells)
            farthest = local.sum(axis=1) if per_cell == 1 else local.max(axis=1, initial=0)
            inside = np.minimum(local.min(axis=1, initial=1), 1 - farthest) > -_MARGIN
            values = self._values.reshape(*self._values.shape[:2], -1)[cells[inside]]
            for q, (component, index) in enumerate(keys):
                out[rows[inside], q] = affine_derivative(
                    local[inside], inverse[inside], self._powers, values[..., component], index
                )
        return out

    def __repr__(self) -> str:
        return f"<Field of {len(self._values)} finite elements in {self.dim}-D>"


def from_skfem(basis: Any, dofs: Any) -> Field:
    """The function with the given degrees of freedom in a `skfem.Basis`, as a `Field`.

    Its derivatives are those within each cell: of any order on straight triangles and tetrahedra,
    and of the first order on other cells.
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
