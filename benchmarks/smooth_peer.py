"""NGSolve's high-order elements on a unit square or cube, with the displacement given all round."""

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh


def unit_mesh(dim, cells):
    if dim == 2:
        return MakeStructured2DMesh(nx=cells, ny=cells)
    return MakeStructured3DMesh(hexes=True, nx=cells, ny=cells, nz=cells)


def elasticity(mesh, order, given, load, shear=1.0, lame=1.0):
    """A function that evaluates the solution at (n, d) points."""
    space = ng.VectorH1(mesh, order=order, dirichlet=".*")
    (u, v), result = space.TnT(), ng.GridFunction(space)
    strains = ng.InnerProduct(ng.Sym(ng.grad(u)), ng.Sym(ng.grad(v)))
    energy = (2 * shear * strains + lame * ng.div(u) * ng.div(v)) * ng.dx
    form = ng.BilinearForm(energy, symmetric=True, condense=True).Assemble()
    rhs = ng.LinearForm(load * v * ng.dx(bonus_intorder=2)).Assemble().vec
    result.Set(given, ng.BND, bonus_intorder=2)
    rhs.data += form.harmonic_extension_trans * rhs
    inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    result.vec.data += inverse * (rhs - form.mat * result.vec)
    result.vec.data += form.harmonic_extension * result.vec + form.inner_solve * rhs
    return lambda points: result(mesh(*points.T))
