"""The multifrontal factorisation of a `BlockMatrix`: dense steps on BLAS, node by node."""

from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg.blocks import BlockMatrix, Graph


class NotDefinite(ArithmeticError):
    """A pivot was not positive, or in an indefinite matrix was zero."""


def _minimum_degree(graph: Graph) -> Array:
    """An order of elimination with little fill. SuperLU offers it only with a factorisation, so
    it gets one that drops everything."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spilu

    values = np.where(graph.rows == graph.neighbours, 1.0, 1e-9)
    parts = values, graph.neighbours.astype(np.int32), graph.starts.astype(np.int32)
    factors = spilu(
        csc_array(parts, (len(graph),) * 2),
        drop_tol=0.5,
        fill_factor=1,
        drop_rule="basic",
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)


@dataclass(frozen=True, eq=False)
class Elimination:
    """The fronts of a graph, with children before their parents. It holds for any block sizes.

    Attributes:
        members: The nodes of all fronts, each front's pivots first.
        starts: Where each front begins in `members`.
        pivots: How many nodes each front eliminates.
        parents: The front that takes each one's update, or −1.
    """

    members: Array
    starts: Array
    pivots: Array
    parents: Array

    @classmethod
    def of(cls, graph: Graph, chosen: Array | None = None) -> "Elimination":
        """For all nodes, or for those of a mask."""
        from rbfpde.linalg import cholesky_loops

        own = graph if chosen is None else graph.among(chosen)
        members, *rest = cholesky_loops.fronts(own.starts, own.neighbours, _minimum_degree(own))
        return cls(members if chosen is None else np.flatnonzero(chosen)[members], *rest)

    def shapes(self, sizes: Array) -> tuple[Array, Array]:
        """The dofs that each front eliminates, and those that it passes on."""
        totals = np.append(0, sizes[self.members].cumsum())
        middles = totals[self.starts[:-1] + self.pivots]
        return middles - totals[self.starts[:-1]], totals[self.starts[1:]] - middles

    def operations(self, sizes: Array) -> float:
        """The floating-point operations of the factorisation."""
        own, rest = (count.astype(float) for count in self.shapes(sizes))
        return float((own**3 / 3 + own * rest * (own + rest)).sum())

    def bytes(self, sizes: Array) -> float:
        """The memory of the factors, and of the few large updates that exist at one time."""
        own, rest = (count.astype(float) for count in self.shapes(sizes))
        return float(8 * ((own * (own + rest)).sum() + 3 * rest.max() ** 2))


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors of a matrix, or of a part of it.

    Attributes:
        panels: For each front, the columns of the lower factor at its pivots. If the matrix is not
            `definite`, the LU factors of the pivots' block, and the rest times its inverse.
        dofs: The matrix's dofs in each front, one front after another.
    """

    own: Array
    rest: Array
    panels: Array
    dofs: Array
    interchanges: Array
    definite: bool

    def solve(self, rhs: Array) -> Array:
        """The solution. Dofs outside the part that was factorised get zero."""
        from rbfpde.linalg import cholesky_loops

        out = np.zeros(len(rhs))
        out[self.dofs] = rhs[self.dofs]
        work = np.empty((self.own + self.rest).max())
        arrays = self.own, self.rest, self.panels, self.dofs, self.interchanges
        cholesky_loops.substitute(*arrays, self.definite, out, work)
        return out


def factorise(
    matrix: BlockMatrix,
    elimination: Elimination,
    shift: Array,
    definite: bool = True,
    sizes: Array | None = None,
) -> Factors:
    """Factorise matrix + diag(shift), among the nodes of `elimination`.

    Args:
        definite: False to pivot within each front, at twice the cost.
        sizes: How many of each node's dofs take part, from its first on; by default all.

    Raises:
        NotDefinite: If the factorisation breaks down.
    """
    from rbfpde.linalg import cholesky_loops

    sizes = matrix.sizes if sizes is None else sizes
    own, rest = elimination.shapes(sizes)
    counts = sizes[elimination.members]
    firsts = matrix.first_dofs[elimination.members] - counts.cumsum() + counts
    dofs = np.arange(counts.sum()) + firsts.repeat(counts)
    panels = np.zeros((own * (own + rest)).sum())
    interchanges = np.zeros(1 if definite else own.sum(), np.int32)
    stack_offsets, length = cholesky_loops.stack_layout(elimination.parents, rest)
    fronts = elimination.members, elimination.starts, elimination.pivots, elimination.parents
    failed = cholesky_loops.eliminate(
        matrix.arrays,
        (*fronts, own, rest, sizes, stack_offsets),
        dofs,
        shift,
        definite,
        panels,
        interchanges,
        np.empty(length + 1),
    )
    if failed:
        raise NotDefinite
    return Factors(own, rest, panels, dofs, interchanges, definite)
