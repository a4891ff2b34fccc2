"""The solution on one mesh, at one degree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfpde._checks import real_array
from rbfpde._typing import Array
from rbfpde.bases.stencil.fluxes import Assembly, Law, linear_elements
from rbfpde.bases.stencil.pointwise import collocated
from rbfpde.bases.stencil.stencils import Patches
from rbfpde.bases.stencil.supports import Supports
from rbfpde.errors import InputError
from rbfpde.geometry.triangulation import Grid
from rbfpde.kernels.families import Expansion
from rbfpde.kernels.generators import value_keys
from rbfpde.linalg import iterative
from rbfpde.linalg.sparse import sparse_factors
from rbfpde.physics.boundary_data import project
from rbfpde.physics.conditions import Condition
from rbfpde.physics.constraints import Constraints
from rbfpde.physics.equilibrium import Balance, affine, rigid_motions

# A pointwise system is factorised up to this size, and any other one if GMRES fails on it.
_FALLBACK = {2: 400_000, 3: 20_000}


@dataclass(frozen=True, eq=False)
class Problem:
    """What all levels share. Without a `law` the equation is imposed pointwise."""

    balance: Balance
    # Those of the balance, but without joints where a mesh has no vertex.
    constraints: Constraints
    law: Law | None
    on_marks: Sequence[tuple[str, Condition]]
    linear_solver: Callable[[Any, Array], Any] | None


class Level:
    """The system of one mesh and degree, and its solution.

    Attributes:
        matrix, rhs: The system, with the channels of each vertex together.
        values: Its (vertices, channels) solution, with the free motions and mean pressure fixed.
        loading: The sum of the sizes of all loads.
        residual: How far the linear solver missed, against the right-hand side.
    """

    def __init__(
        self, problem: Problem, grid: Grid, degree: int, like: "Level | None" = None
    ) -> None:
        """A level `like` this one, on the same mesh, lends its solution as a start."""
        self.problem, self.grid, self._like = problem, grid, like
        self.inverse: iterative.Solver | None = like.inverse if like else None
        self.constraints, self.model, law = problem.constraints, problem.balance.model, problem.law
        c = self.model.components
        self.channels = c + bool(law and law.mixed)
        self.patches: Patches = (
            like.patches if like else Patches(grid.points, grid.cells, grid.facets, grid.zones)
        )
        self.family = self.patches.stencils(degree, self.channels, self.model.rho or 1.0)
        self.supports: Supports = (
            like.supports if like else Supports.of(self.constraints, grid, problem.on_marks)
        )
        held = np.zeros(len(grid.points), bool)
        held[self.supports.vertices] = np.einsum("nii->n", self.supports.held) > c - 0.5
        self.assembly = Assembly(self.constraints, law, grid, self.family, held) if law else None
        self.matrix, rhs = (
            (self.assembly.matrix, self.assembly.rhs)
            if self.assembly
            else collocated(self.constraints, grid, self.patches, degree)
        )
        rhs[:, :c] += self.supports.forces
        rows = (self.channels * self.supports.vertices[:, None] + np.arange(c)).ravel()
        self.replaced = self._rows(self.supports.vertices), rhs.ravel()[rows]
        self.loading = float(np.abs(rhs[:, :c]).sum()) * self.model.geometry.scale ** (grid.dim - 2)
        self._scales = self._row_scales()
        self._constrain(self.matrix, rhs, columns=False)
        self.rhs = rhs.ravel()
        solution = self._solved()
        self.solution: Array = np.nan_to_num(solution, posinf=0, neginf=0)
        terms = self._miss(self._start) + 1e-6 * float(np.linalg.norm(self.solution))
        self.residual = self._miss(self.solution) / (terms or 1.0)
        self.values, self._like = self.solution.reshape(-1, self.channels), None
        for family, weights in problem.balance.normalised(self.expansion).parts[1:]:
            self.values = self.values + family.sum(
                grid.points, value_keys(grid.dim, self.channels), weights
            )

    @property
    def expansion(self) -> Expansion:
        return Expansion(((self.family, self.values.ravel()),))

    def _places(self, matrix: Any, vertices: Array) -> tuple[Array, Array]:
        """The blocks in the rows of some vertices, and which of those vertices each is for."""
        counts = np.diff(matrix.indptr)[vertices]
        own = np.arange(len(vertices)).repeat(counts)
        return np.arange(len(own)) + (matrix.indptr[vertices] - counts.cumsum() + counts)[own], own

    def _rows(self, vertices: Array) -> Any:
        from scipy.sparse import bsr_array

        (places, own), c = self._places(self.matrix, vertices), self.model.components
        parts = (
            self.matrix.data[places, :c],
            self.matrix.indices[places],
            np.searchsorted(own, np.arange(len(vertices) + 1)),
        )
        return bsr_array(parts, shape=(c * len(vertices), self.matrix.shape[1]))

    def _row_scales(self) -> Array:
        """What gives the (vertices, channels) rows a size of about 1."""
        c, grid, law = self.model.components, self.grid, self.problem.law
        if law is None:
            return np.ones((len(grid.points), c))
        self._volumes = np.bincount(grid.cells.ravel(), grid.volumes.repeat(grid.dim + 1)) / (
            grid.dim + 1
        )
        self._moduli = law.moduli(
            self.model.geometry.to_global(
                grid.points[grid.cells[:: len(grid.cells) // 200 + 1]].mean(axis=1)
            )
        )
        typical = self._volumes.mean() ** (1 / grid.dim)
        scales = [1 / (np.median(self._moduli[:, 0]) * typical ** (grid.dim - 2))] * c + [
            typical ** (1 - grid.dim)
        ] * law.mixed
        return np.tile(scales, (len(grid.points), 1))

    def _constrain(self, matrix: Any, rhs: Array, columns: bool) -> None:
        """Scale the rows, put prescribed values in place of balances, and pin what is left free."""
        supports, c, count = self.supports, self.model.components, len(self.grid.points)
        matrix.data *= self._scales[0, :, None]
        rhs *= self._scales
        held = np.zeros((len(supports.vertices), self.channels, self.channels))
        held[:, :c, :c] = supports.held
        places, own = self._places(matrix, supports.vertices)
        free = np.eye(self.channels) - held
        matrix.data[places] = free[own] @ matrix.data[places]
        rhs[supports.vertices] = project(free, rhs[supports.vertices])
        rhs[supports.vertices, :c] += supports.values
        if columns:
            numbers = np.full(count, -1)
            numbers[supports.vertices] = np.arange(len(free))
            touched = np.flatnonzero(numbers[matrix.indices] >= 0)
            matrix.data[touched] = matrix.data[touched] @ free[numbers[matrix.indices[touched]]]
        matrix.data[places[matrix.indices[places] == supports.vertices[own]]] += held
        for vertex, channel, stiffness in self._pins():
            row = np.arange(matrix.indptr[vertex], matrix.indptr[vertex + 1])
            matrix.data[row[matrix.indices[row] == vertex], channel, channel] += stiffness

    def _pins(self) -> list[tuple[int, int, float]]:
        """A spring for each free motion and mean pressure. Balanced loads leave them slack."""
        from scipy.linalg import qr

        balance, c = self.problem.balance, self.model.components
        pins = []
        if len(balance.modes):
            modes = affine(balance.modes, self.grid.points).reshape(-1, len(balance.modes))
            pins += [
                (k // c, k % c, 1.0)
                for k in qr(modes.T, mode="r", pivoting=True)[1][: modes.shape[1]]
            ]
        if self.channels > c and balance.enclosed and self.model.rho == np.inf:
            vertex = int(self._volumes.argmax())
            pins.append((vertex, c, -self._volumes[vertex] * self._scales[0, c]))
        return pins

    @property
    def _start(self) -> Array:
        start = np.zeros((len(self.grid.points), self.channels))
        start[self.supports.vertices, : self.model.components] = self.supports.values
        return start.ravel()

    def _preconditioner(self, law: Law) -> iterative.Solver:
        grid, c = self.grid, self.model.components
        assert self.assembly is not None
        springs = np.zeros(len(grid.points))
        for rim in self.assembly.rims:
            own = (rim.data.springs * rim.data.samples.weights).reshape(
                len(rim.facets), -1
            ) @ rim.hats
            np.add.at(springs, grid.facets[rim.facets], own * self.model.geometry.scale)
        low = linear_elements(self.constraints, law, grid, springs)
        self._constrain(low, np.zeros(self._scales.shape), columns=True)
        modes = affine(rigid_motions(grid.dim, c), grid.points)
        schur = (
            -self._volumes
            * self._scales[:, -1]
            * np.median(self._moduli[:, -1] / self._moduli[:, 0])
            / 2
        )
        return iterative.preconditioner(
            low,
            modes.reshape(-1, modes.shape[2]),
            grid.dim,
            c,
            schur if law.mixed else None,
            len(np.unique(grid.facets)) > 0.15 * (grid.dim - 1) * len(grid.points),
        )

    def _miss(self, solution: Array) -> float:
        return float(np.linalg.norm(self.rhs - self.matrix @ solution))

    def _solved(self) -> Array:
        law, size, own = self.problem.law, len(self.rhs), self.problem.linear_solver
        if own is not None:
            solution = real_array(
                own(self.matrix.tocsr(), self.rhs.copy()), "the result of linear_solver"
            )
            if solution.shape != (size,):
                raise InputError(f"linear_solver must return shape ({size},), got {solution.shape}")
            return solution
        if law is not None and size > iterative.DIRECT:
            self.inverse = self.inverse or self._preconditioner(law)
            if self._like:  # only the size of the difference matters
                trial = iterative.iterated(
                    self.matrix, self.rhs, self.inverse, self._like.solution, 1e-3
                )
                if self._miss(trial) < 1e-2 * self._miss(
                    self._like.solution
                ) + 1e-14 * np.linalg.norm(trial):
                    return trial
            solution = iterative.iterated(self.matrix, self.rhs, self.inverse, self._start)
            if (
                self._miss(solution)
                < 1e-8 * np.linalg.norm(self.rhs) + 1e-14 * np.linalg.norm(solution)
                or size > _FALLBACK[self.grid.dim]
            ):
                return solution
        try:
            factors = sparse_factors(self.matrix, symmetric=size > iterative.DIRECT)
        except RuntimeError:
            raise InputError(
                "the conditions do not determine one solution; prescribe more of it"
            ) from None
        return iterative.iterated(self.matrix, self.rhs, factors.solve, self._start)
