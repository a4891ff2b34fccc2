"""The balance of fluxes on each vertex's cell of the median dual mesh, in local units.

The dual faces within a simplex all carry its mean flux, and loads are shared among its corners by
their barycentric coordinates. That balances moments as well as forces, which slender parts need.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfpde._typing import Array
from rbfpde.bases.stencil.slivers import Slivers
from rbfpde.bases.stencil.stencils import Stencils, indices_of
from rbfpde.fields.forms import Coefficient
from rbfpde.geometry.solid.rules import simplex_rule
from rbfpde.geometry.triangulation import Grid
from rbfpde.kernels.generators import unit
from rbfpde.linalg.sparse import incidence
from rbfpde.physics.boundary_data import BoundaryData, project
from rbfpde.physics.constraints import Constraints

# The weight of the momentum residual in the balance of volume, in squared cell sizes over μ.
_STABILISATION = 0.05

# Cells per pass.
_PASS = 8000


@dataclass(frozen=True, eq=False)
class Law:
    """The flux μ (∇u + ∇uᵀ) + β θ I of a vector, or k ∇u of a scalar.

    Attributes:
        moduli: μ and β, or k alone, as (n, 1 or 2) values at points in the user's coordinates.
        smooth: Whether they vary within a cell.
        mixed: Whether θ is an unknown of its own, and not ρ div u.
    """

    moduli: Callable[[Array], Array]
    smooth: bool
    rho: float | None
    mixed: bool

    def tensor(self, dim: int) -> Array:
        """[axis, modulus, row, channel, derivative]: the flux along an axis, from values and
        first derivatives. The rows include that of the balance of volume, which is zero."""
        if self.rho is None:
            return np.eye(dim, dim + 1, 1)[:, None, None, None]
        out = np.zeros((dim, 2, dim + self.mixed, dim + self.mixed, dim + 1))
        for i, j in itertools.product(range(dim), repeat=2):
            out[j, 0, i, i, 1 + j] += 1
            out[j, 0, i, j, 1 + i] += 1
            out[(i, 1, i, dim, 0) if self.mixed else (i, 1, i, j, 1 + j)] = (
                1 if self.mixed else self.rho
            )
        return out


def empty_matrix(rows: Any, columns: Any, channels: int) -> Any:
    """A block sparse matrix of zeros, for the patterns of some groups' rows and columns."""
    from scipy.sparse import bsr_array

    pattern = rows.T.tocsr() @ columns
    kind = np.int32 if pattern.nnz < 2**31 else np.int64
    parts = (
        np.zeros((pattern.nnz, channels, channels)),
        pattern.indices.astype(kind),
        pattern.indptr.astype(kind),
    )
    return bsr_array(parts, shape=(channels * pattern.shape[0],) * 2)


def _passes(patches: Array, size: int) -> Iterator[Array]:
    """Items in the order of their patches, some at a time."""
    order = np.argsort(patches, kind="stable")
    return (order[first : first + size] for first in range(0, len(order), size))


@dataclass(frozen=True, eq=False)
class Rim:
    """The Gauss points of some facets, on the true boundary.

    Attributes:
        hats: Their (q, d) barycentric coordinates in each facet.
        forces: The (facets, q, c, channels, 1 + d) coefficients of the force that a support or a
            spring puts on each, apart from the loads there.
        clamped: The facets whose forces the matrix leaves out, as their balances go unused.
    """

    facets: Array
    hats: Array
    data: BoundaryData
    forces: Array
    clamped: Array


class Assembly:
    """The balances of all vertices, before any is replaced by a prescribed value.

    Attributes:
        matrix, rhs: Their outflow, as a block sparse matrix, and (vertices, channels) sources.
    """

    def __init__(
        self, constraints: Constraints, law: Law, grid: Grid, family: Stencils, held: Array
    ) -> None:
        """`held` marks the vertices at which all components are prescribed."""
        self._held = held
        self.constraints, self.law, self.grid, self.family = constraints, law, grid, family
        self.model, count = constraints.model, len(grid.points)
        members = incidence(family.patches[:, None], len(family.nodes)).T.tocsr() @ incidence(
            grid.cells, count
        )
        self.matrix = empty_matrix(members, incidence(family.nodes, count), family.channels)
        self.rhs, self._count = (
            np.zeros((count, family.channels)),
            max((family.degree + 1 + law.mixed) // 2, 2),
        )
        for cells in _passes(family.patches, _PASS // (1 + 3 * law.mixed)):
            self._add_cells(cells)
        self.rims = [
            self._add_facets(part) for part in _passes(family.patches[grid.owners], _PASS // 4)
        ]

    def _at(self, function: Callable[[Array], Array], places: Array) -> Array:
        values = function(self.model.geometry.to_global(places.reshape(-1, self.grid.dim)))
        return values.reshape(*places.shape[:-1], -1)

    def _load(self, places: Array) -> Array:
        return self._at(self.model.load, places) * self.model.geometry.scale**2

    def _moduli(self, places: Array, corners: Array) -> Array:
        """The (cells, q, 1 or 2) moduli."""
        moduli = self._at(
            self.law.moduli, places if self.law.smooth else corners.mean(axis=1)[:, None]
        )
        return np.broadcast_to(moduli, (*places.shape[:-1], moduli.shape[-1]))

    def _add_cells(self, part: Array) -> None:
        grid, law, c, dim = self.grid, self.law, self.model.components, self.grid.dim
        cells, volumes, (hats, shares) = (
            grid.cells[part],
            grid.volumes[part],
            simplex_rule(dim, self._count),
        )
        corners, areas = grid.points[cells], grid.slopes[part] * volumes[:, None, None]
        places = hats @ corners
        moduli, loads, tensor = self._moduli(places, corners), self._load(places), law.tensor(dim)
        tensor = (
            np.pad(tensor, [(0, 0)] * 4 + [(0, dim * (dim + 1) // 2)])
            if law.mixed
            else tensor[..., 1:]
        )
        if law.smooth:
            tensor = np.pad(tensor, [(0, 0), (0, int(law.mixed))] + [(0, 0)] * 3)
            factors = np.concatenate([moduli, np.ones((*places.shape[:2], int(law.mixed)))], axis=2)
            outflow, factors = np.tensordot(areas, tensor, 1), factors.swapaxes(1, 2) * shares
        else:
            outflow = np.tensordot(areas[..., None] * moduli[:, :1, None], tensor, 2)[:, :, None]
            factors = np.broadcast_to(shares, (len(cells), 1, len(shares)))
        sources = np.zeros((len(cells), dim + 1, self.family.channels))
        sources[..., :c] = hats.T * shares @ loads * volumes[:, None, None]
        if law.mixed:
            tau = stabilisation(grid, part) / (moduli[..., 0] @ shares)
            outflow[:, :, -1, c] = -np.einsum(
                "nai,nicj->nacj", areas, self._volume_flux(tau, shares @ moduli, shares @ places)
            )
            sources[..., c] = np.einsum("n,nai,ni->na", tau, areas, shares @ loads)
        own = self.matrix, part, cells, places[:, None]
        self.family.add(*own, factors[:, None], outflow[:, None], [0, 1, 2] if law.mixed else [1])
        if law.mixed and law.rho and law.rho < math.inf:
            swelling = np.zeros((len(cells), 1, dim + 1, dim + 1, c + 1, c + 1, 1))
            swelling[:, 0, :, :, c, c, 0] = -volumes[:, None, None] / law.rho * np.eye(dim + 1)
            self.family.add(*own, np.tile(hats.T * shares, (len(cells), 1, 1, 1)), swelling, [0])
        np.add.at(self.rhs, cells, sources)

    def _volume_flux(self, tau: Array, moduli: Array, middles: Array) -> Array:
        """The (cells, d, channels, derivatives) coefficients of u + τ div σ.

        With τ f added, the second term vanishes for the true solution. It keeps θ from oscillating.
        """
        dim, law, geometry = self.grid.dim, self.law, self.model.geometry
        indices, slopes = indices_of(dim, [0, 1, 2]), np.zeros((2, dim, len(tau)))
        for k, axis in itertools.product(range(2 * law.smooth), range(dim)):
            own = Coefficient(lambda x, k=k: law.moduli(x)[:, k], "the material")  # type: ignore[misc]
            slopes[k, axis] = (
                own.derivative(geometry.to_global(middles), unit(dim, axis), geometry.scale)
                * geometry.scale
            )
        out = np.zeros((len(tau), dim, dim + 1, len(indices)))
        for i in range(dim):
            for j in range(dim):
                for component, axis in ((i, j), (j, i)):  # ∂ⱼ (μ ∂ⱼuᵢ + μ ∂ᵢuⱼ)
                    out[:, i, component, indices.index(unit(dim, j, axis))] += tau * moduli[:, 0]
                    out[:, i, component, 1 + axis] += tau * slopes[0, j]
            out[:, i, i, 0], out[:, i, dim, 0], out[:, i, dim, 1 + i] = (
                1,
                tau * slopes[1, i],
                tau * moduli[:, 1],
            )
        return out

    def _add_at(self, facets: Array, places: Array, coefficients: Array) -> None:
        """Add (f, q, corners, rows, channels, 1 + d) multiples of values and first derivatives."""
        own = coefficients.reshape(len(facets), -1).any(axis=1)
        if own.any():
            cells, rows, ones = (
                self.grid.owners[facets[own]],
                self.grid.facets[facets[own]],
                np.ones((own.sum(), places.shape[1], 1, 1)),
            )
            self.family.add(
                self.matrix,
                cells,
                rows,
                places[own, :, None],
                ones,
                coefficients[own, :, :, None],
                [0, 1],
            )

    def _add_facets(self, part: Array) -> Rim:
        """The loads, springs and reactions on the true boundary, and the slivers up to it."""
        grid, law, c, scale = self.grid, self.law, self.model.components, self.model.geometry.scale
        rule, tensor = Slivers.of(grid, part, self.family.degree // 2 + 2), law.tensor(grid.dim)
        data, shape, corners = (
            self.constraints.data(rule.samples),
            rule.volumes.shape,
            grid.points[grid.cells[grid.owners[part]]],
        )
        sizes, points = (
            rule.samples.weights[:, None],
            rule.samples.points.reshape(rule.middles.shape),
        )
        areas, moduli = (
            rule.samples.normals * sizes,
            self._moduli(points, corners).reshape(len(sizes), 1, -1),
        )
        outflow, sources = (
            -np.tensordot(areas[..., None] * moduli, tensor, 2),
            np.zeros((len(sizes), self.family.channels)),
        )
        outflow[:, :c] = (
            (np.eye(c) - data.loaded) @ outflow[:, :c].reshape(len(sizes), c, -1)
        ).reshape(outflow[:, :c].shape)
        outflow[:, :c, :c, 0] += (scale * sizes * data.springs[:, None])[..., None] * data.loaded
        sources[:, :c] = project(data.loaded, data.loads) * scale * sizes
        if law.mixed:
            held = project(data.held, areas)
            outflow[:, c, :c, 0], sources[:, c] = areas - held, -(held * data.values).sum(axis=1)
        outflow, sources = outflow.reshape(*shape, *outflow.shape[1:]), sources.reshape(*shape, -1)
        forces, clamped = (
            -outflow[:, :, :c],
            np.abs(data.loaded).reshape(len(part), -1).max(axis=1) < 1e-9,
        )
        clamped &= self._held[grid.facets[part]].all(axis=1)
        outflow[clamped, :, :c] = 0
        self._add_at(part, points, outflow[:, :, None] * rule.hats[..., None, None, None])
        if rule.areas.any():
            inside = np.tensordot(
                rule.areas[..., None] * self._moduli(rule.middles, corners)[:, :, None, None],
                tensor,
                2,
            )
            if law.mixed and law.rho:
                inside[..., c, :c, 0], inside[..., c, c, 0] = (
                    -rule.areas,
                    -rule.volumes[..., None] * rule.hats / law.rho,
                )
            self._add_at(part, rule.middles, inside)
            sources[..., :c] += self._load(rule.middles) * rule.volumes[..., None]
        np.add.at(self.rhs, grid.facets[part], rule.hats.T @ sources)
        return Rim(part, rule.hats, data, forces, clamped)


def stabilisation(grid: Grid, cells: Any) -> Array:
    """τ μ for some cells: a share of their squared size, or squared height if they are flat."""
    size = (math.factorial(grid.dim) * grid.volumes[cells]) ** (2 / grid.dim)
    return _STABILISATION * np.minimum(size, 4 / (grid.slopes[cells] ** 2).sum(axis=2).max(axis=1))


def linear_elements(constraints: Constraints, law: Law, grid: Grid, springs: Array) -> Any:
    """The same balances for a field that is linear in each cell, to precondition with."""
    from rbfpde.bases.stencil import loops

    dim, count, c = grid.dim, len(grid.points), constraints.model.components
    channels, pattern = c + law.mixed, incidence(grid.cells, count)
    matrix, tensor = empty_matrix(pattern, pattern, channels), law.tensor(dim)
    data, where = matrix.data.reshape(len(matrix.data), -1), np.empty(count, np.int64)
    for first in range(0, len(grid.cells), _PASS):
        part = slice(first, first + _PASS)
        cells, slopes, volumes = grid.cells[part], grid.slopes[part], grid.volumes[part]
        moduli = (
            law.moduli(constraints.geometry.to_global(grid.points[cells].mean(axis=1)))
            * volumes[:, None]
        )
        flux = np.tensordot(slopes[..., None] * moduli[:, None, None], tensor, 2)
        jets = np.concatenate(
            [np.full((len(cells), 1, dim + 1), 1 / (dim + 1)), slopes.swapaxes(1, 2)], axis=1
        )
        if law.mixed:
            flux[:, :, c, range(c), range(1, 1 + c)] = (volumes / (dim + 1))[:, None, None]
            flux[:, :, c, c, 1:] = (
                -slopes
                * (stabilisation(grid, part) * volumes * moduli[:, 1] / moduli[:, 0])[:, None, None]
            )
            flux[:, :, c, c, 0] = -(volumes / (dim + 1) / (law.rho or 1.0))[:, None]
        blocks = (
            (flux.reshape(len(cells), -1, dim + 1) @ jets)
            .reshape(cells.size, -1, dim + 1)
            .swapaxes(1, 2)
            .copy()
        )
        owners = np.arange(len(cells)).repeat(dim + 1)
        loops.scatter(
            cells.ravel().astype(np.int64),
            owners,
            cells.astype(np.int32),
            blocks,
            matrix.indptr,
            matrix.indices,
            data,
            where,
        )
    diagonal = np.flatnonzero(matrix.indices == np.arange(count).repeat(np.diff(matrix.indptr)))
    matrix.data[diagonal[:, None], range(c), range(c)] += springs[:, None]
    return matrix
