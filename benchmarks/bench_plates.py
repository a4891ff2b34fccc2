"""Plates against scikit-fem's Argyris elements, and the growth of a fit's time with its data."""

import numpy as np
import skfem
from skfem.helpers import dd, ddot, trace
from timing import best_time, solve_symmetric

import rbfpde as rp

TARGET, POISSON = 1e-5, 0.3
PROBES = np.argwhere(np.ones((5, 5))) / 4
CASES = {
    "clamped": dict.fromkeys(("xmin", "xmax", "ymin", "ymax"), "clamped"),
    "mixed": {"xmin": "clamped", "ymin": "simply-supported", "xmax": "simply-supported"},
}


def ours(edges, tol):
    plate = rp.Plate.on(rp.Domain.box((0, 0), (1, 1)), 1, 12 * (1 - POISSON**2), POISSON, edges)
    return plate.deflect(1, tol=tol)(PROBES)


@skfem.BilinearForm
def bending(u, v, _):
    return (1 - POISSON) * ddot(dd(u), dd(v)) + POISSON * trace(dd(u)) * trace(dd(v))


def argyris(edges, level, gradings):
    """On a mesh that is refined evenly, and then towards the singular corner (0, 1)."""
    mesh = skfem.MeshTri.init_sqsymmetric().refined(level)
    for _ in range(gradings):
        mesh = mesh.refined(np.flatnonzero((mesh.p[:, mesh.t].T == (0, 1)).all(axis=2).any(axis=1)))
    basis, held = skfem.Basis(mesh, skfem.ElementTriArgyris(), intorder=6), []
    for name, edge in edges.items():
        axis, place = "xy".index(name[0]), float(name.endswith("max"))
        across, along = name[0], "yx"[axis]
        dofs = basis.get_dofs(lambda x, axis=axis, place=place: x[axis] == place)
        hinged = ["u", f"u_{along}", f"u_{along * 2}"]
        held.append(dofs.drop(f"u_{across * 2}").all() if edge == "clamped" else dofs.all(hinged))
    load = skfem.LinearForm(lambda v, _: v).assemble(basis)
    system = skfem.condense(bending.assemble(basis), load, D=np.unique(np.concatenate(held)))
    w = skfem.solve(*system, solver=solve_symmetric)
    nodes = np.linalg.norm(mesh.p.T - PROBES[:, None], axis=2).argmin(axis=1)
    return w[basis.nodal_dofs[0, nodes]]


def against_argyris():
    for name, edges in CASES.items():
        exact = ours(edges, 1e-8)

        def error(values, exact=exact):
            return np.abs(values - exact).max() / np.abs(exact).max()

        seconds, values = best_time(ours, edges, TARGET)
        trials = []
        for level in (1, 2, 3):
            for gradings in (0, 2, 4, 6) if name == "mixed" else (0,):
                theirs, found = best_time(argyris, edges, level, gradings, repeats=2)
                trials.append((error(found) > TARGET, theirs, error(found), level, gradings))
            if not min(trials)[0]:
                break
        _, theirs, reached, level, gradings = min(trials)
        print(
            f"{name}: {seconds:.3f} s to {error(values):.0e}; Argyris {theirs:.3f} s to "
            f"{reached:.0e} (level {level}, {gradings} gradings): {theirs / seconds:.1f} times"
        )


def many_heights():
    rng = np.random.default_rng(0)
    for edge in ("simply-supported", None):
        times = []
        for count in (10_000, 100_000):
            sites = 0.98 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
            sites = sites.view(float).reshape(-1, 2)
            bow = rp.Plate(1, 1, 1, POISSON, "simply-supported").deflect(1)(sites)
            heights = bow + sites[:, 0] + 0.01 * bow.max() * rng.normal(size=count)
            times.append(best_time(rp.Plate(1, 1, 1, POISSON, edge).fit, sites, heights, "auto")[0])
        print(f"edge {edge}: 10⁴ heights in {times[0]:.2f} s, 10⁵ in {times[1]:.2f} s")


if __name__ == "__main__":
    against_argyris()
    many_heights()
