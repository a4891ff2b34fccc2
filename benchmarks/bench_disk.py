"""A disk spline through 200 values, evaluated at 10⁴ points, against an Argyris plate.

Chen's order 1 is the hinged plate with ν = 1. The finite elements are held to the data by Lagrange
multipliers, and to the edge by a penalty.
"""

import numpy as np
import skfem
from scipy.sparse import bmat
from scipy.sparse.linalg import spsolve
from skfem.helpers import dd, trace
from timing import best_time, peak_memory

import rbfpde as rp


def spread(count, radius):
    k = np.arange(count) + 0.5
    return (
        radius * np.sqrt(k / count)[:, None] * np.column_stack([np.cos(2.4 * k), np.sin(2.4 * k)])
    )


def field(points):
    return (1 - (points**2).sum(axis=1)) * np.cos(2 * points[:, 0] + points[:, 1])


SITES, PROBES = spread(200, 0.95), spread(10_000, 0.99)[:, ::-1]


def spline(method, sites=SITES):
    return rp.DiskSpline(sites, field(sites), method=method)(PROBES)


def argyris(refinements):
    """The least ∫ (Δu)². The mesh is a polygon, so u = 0 is imposed on the true circle."""
    mesh = skfem.MeshTri.init_circle(refinements)
    basis = skfem.Basis(mesh, skfem.ElementTriArgyris())
    stiffness = skfem.BilinearForm(lambda u, v, _: trace(dd(u)) * trace(dd(v))).assemble(basis)
    facets = mesh.boundary_facets()
    start, end = mesh.p[:, mesh.facets[:, facets]].swapaxes(0, 1)
    rim = np.hstack([start + t * (end - start) for t in (0.1, 0.3, 0.5, 0.7, 0.9)])
    rim, cells = rim / np.linalg.norm(rim, axis=0), np.tile(mesh.f2t[0, facets], 5)
    on_rim = probes(basis, rim.T, cells)
    stiffness = stiffness + 1e3 * 4.0**refinements * on_rim.T @ on_rim
    data = probes(basis, SITES)
    rhs = np.append(np.zeros(basis.N), field(SITES))
    dofs = spsolve(bmat([[stiffness, data.T], [data, None]]).tocsc(), rhs)[: basis.N]
    return probes(basis, PROBES) @ dofs


def probes(basis, points, cells=None):
    """`basis.probes` with a fast search, which may also reach beyond a cell."""
    from scipy.sparse import coo_array

    from rbfpde.geometry.simplices import Simplices

    if cells is None:
        cells = Simplices(basis.mesh.p.T[basis.mesh.t.T]).locate(points)[0]
    local = basis.mapping.invF(points.T[:, :, None], tind=cells)
    values = [basis.elem.gbasis(basis.mapping, local, k, tind=cells)[0] for k in range(basis.Nbfun)]
    rows = np.tile(np.arange(len(points)), basis.Nbfun)
    entries = np.ravel(values), (rows, basis.element_dofs[:, cells].ravel())
    return coo_array(entries, (len(points), basis.N)).tocsr()


def large(method, count):
    return best_time(spline, method, spread(count, 0.98), repeats=1)[0]


def main():
    series, exact = best_time(spline, "series", repeats=5)
    print(f"series: {series:.3f} s")
    runs = [("fem", spline, "fem")] + [(f"Argyris, {n} refinements", argyris, n) for n in (4, 5, 6)]
    for name, *call in runs:
        seconds, values = best_time(*call, repeats=1)
        error = np.abs(values - exact).max()
        print(f"{name}: error {error:.0e}, {seconds:.1f} s, {seconds / series:.0f} times as long")
        if error < 1e-5 and name != "fem":
            break
    for method, count in (("series", 3000), ("fem", 1000)):
        seconds, memory = peak_memory(large, method, count)
        print(f"{method}, {count} points: {seconds:.1f} s, {memory / 1e9:.1f} GB")


if __name__ == "__main__":
    main()
