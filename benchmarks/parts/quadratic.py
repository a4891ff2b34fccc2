"""NGSolve's quadratic elements on a large gmsh mesh, with a choice of solvers."""

import itertools

import meshio
import netgen.meshing
import ngsolve as ng
import numpy as np
import pyamg
import scipy.sparse
from ngsolve.krylovspace import CGSolver

from .peer import forms


def read_mesh(path):
    """A first-order mesh of tetrahedra. This is quicker than Netgen's own reader of gmsh files."""
    data = meshio.read(path, "gmsh")
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(data.points)
    for name, dim, kind in (("part", 3, "tetra"), ("fix", 2, "triangle"), ("load", 2, "triangle")):
        cells = data.cells_dict[kind][data.cell_sets_dict[name][kind]]
        mesh.AddElements(dim, mesh.AddRegion(name, dim=dim), cells.astype(np.int32))
    return ng.Mesh(mesh)


class VertexMultigrid(ng.BaseMatrix):
    """A cycle of PyAMG's smoothed aggregation on the vertex unknowns, with the rigid motions."""

    def __init__(self, matrix, unknowns, points):
        """unknowns: (n, 3) numbers for the free vertices, which are at the (n, 3) points."""
        super().__init__()
        self.matrix = matrix
        self.unknowns = unknowns.ravel()
        values, columns, starts = (np.asarray(array) for array in matrix.CSR())
        whole = scipy.sparse.csr_matrix((values, columns, starts.astype(np.int32)))
        block = whole[self.unknowns][:, self.unknowns].tobsr((3, 3))
        translations = [np.tile(axis, len(points)) for axis in np.eye(3)]
        rotations = [np.cross(axis, points).ravel() for axis in np.eye(3)]
        motions = np.column_stack(translations + rotations)
        levels = pyamg.smoothed_aggregation_solver(
            block, motions, max_coarse=500, coarse_solver="splu", improve_candidates=None
        )
        self.cycle = levels.aspreconditioner()

    def Shape(self):
        return self.matrix.shape

    def CreateVector(self, column):
        return self.matrix.CreateColVector()

    def Mult(self, x, y):
        y[:] = 0
        y.FV().NumPy()[self.unknowns] = self.cycle @ x.FV().NumPy()[self.unknowns]


class TwoLevel(ng.BaseMatrix):
    """Gauss–Seidel sweeps before and after a correction from the linear elements."""

    def __init__(self, matrix, space, multigrid):
        super().__init__()
        self.matrix = matrix
        self.smoother = matrix.CreateSmoother(space.FreeDofs())
        self.residual = matrix.CreateColVector()
        mesh = space.mesh
        unknowns = np.arange(mesh.nv)[:, None] + space.ndof // 3 * np.arange(3)
        free = np.fromiter(itertools.islice(space.FreeDofs(), mesh.nv), bool)
        if multigrid:
            self.coarse = VertexMultigrid(matrix, unknowns[free], mesh.ngmesh.Coordinates()[free])
        else:
            linear = np.zeros(space.ndof, bool)
            linear[unknowns[free]] = True
            self.coarse = matrix.Inverse(ng.BitArray(linear.tolist()), inverse="sparsecholesky")

    def Shape(self):
        return self.matrix.shape

    def CreateVector(self, column):
        return self.matrix.CreateColVector()

    def Mult(self, x, y):
        y[:] = 0
        self.smoother.Smooth(y, x)
        self.residual.data = x - self.matrix * y
        y.data += self.coarse * self.residual
        self.smoother.SmoothBack(y, x)


def solve(part, mesh, solver, tol):
    stiffness, load = forms(part, mesh, 2)
    space = stiffness.space
    if solver == "bddc":
        preconditioner = ng.Preconditioner(stiffness, "bddc", inverse="sparsecholesky")
    stiffness.Assemble()
    load.Assemble()
    if solver == "sparsecholesky":
        inverse = stiffness.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    else:
        if solver != "bddc":
            preconditioner = TwoLevel(stiffness.mat, space, multigrid=solver == "two-level-amg")
        inverse = CGSolver(stiffness.mat, preconditioner, tol=tol, maxiter=2000)
    u = ng.GridFunction(space)
    u.vec.data = inverse * load.vec
    return u
