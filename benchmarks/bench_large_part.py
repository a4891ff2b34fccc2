"""Time and memory on a bracket meshed with 10⁴ and 10⁵ vertices, against NGSolve on that mesh.

NGSolve has quadratic elements, and the quickest of its solvers at each size. Both are timed
from the mesh file, on one thread, each in a process of its own.
"""

import os

# These are read when the libraries load.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import peak_memory

YOUNG, POISSON = 210e3, 0.3
TRACTION = (0, -3, 0.5)
PROBE = (79, 62, 15)
# The small mesh only warms up the compiled code.
SIZES = {"1e3": 1000, "1e4": 10_000, "1e5": 100_000}
PEER_SOLVERS = ("sparsecholesky", "bddc", "two-level", "two-level-amg")
# Only so many of the quickest go on to the next size, where the others would not fit in memory.
KEPT_SOLVERS = 2
# NGSolve's iterations stop well below the error of its elements.
PEER_TOL = 1e-4

# Each program's libraries are imported where they are used, so that the other's memory is its own.


def bracket():
    from netgen import occ
    from parts.outlines import disk, rounded_polygon
    from parts.shapes import Part, named

    corners = [(0, 0, 0), (20, 0, 0), (20, 54, 6), (80, 54, 0), (80, 70, 0), (0, 70, 0)]
    solid = (rounded_polygon(corners) - disk(65, 62, 4)).Extrude(30 * occ.Z)
    return Part(named(solid, (10, 0, 15), (80, 62, 15)), TRACTION, YOUNG, POISSON)


def mesh_file(size, folder):
    from parts.meshing import mesh_part
    from parts.shapes import MeshSettings

    path = folder / f"large-{size}.msh"
    if not path.exists():
        mesh_part(bracket(), MeshSettings(SIZES[size], facets_per_circle=20, order=1), path)
    return path


def ours(path, warm_up, basis, clock):
    import rbfpde as rp

    conditions = [rp.Dirichlet(0, "fix"), rp.Traction(TRACTION, "load")]
    for file in (warm_up, path):
        start = clock()
        domain = rp.Domain.from_mesh(file)
        solution = rp.solve(rp.Elasticity(YOUNG, POISSON), domain, conditions, basis=basis)
        seconds = clock() - start
    said = solution.report
    note = f"{said.basis}, {'converged' if said.converged else 'NOT converged'}"
    return seconds, said.unknowns, solution(PROBE)[1], note


def peers(path, solver, clock):
    from parts import peer, quadratic

    part = bracket()
    start = clock()
    u = quadratic.solve(part, quadratic.read_mesh(path), solver, PEER_TOL)
    seconds = clock() - start
    return seconds, u.space.ndof, peer.displacements(u, [PROBE])[0, 1], solver


def measure(label, function, *arguments):
    (seconds, unknowns, deflection, note), memory = peak_memory(function, *arguments)
    print(
        f"  {label} ({note}): {seconds:.1f} s, {memory / 2**30:.2f} GiB, {unknowns} unknowns, "
        f"deflection {deflection:.5g}",
        flush=True,
    )
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=list(SIZES), default=["1e4", "1e5"])
    parser.add_argument("--basis", default="auto")
    parser.add_argument("--solvers", nargs="+", choices=PEER_SOLVERS, default=PEER_SOLVERS)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "rbfpde-large"))
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu_time else time.perf_counter
    options.cache.mkdir(parents=True, exist_ok=True)
    warm_up = mesh_file("1e3", options.cache)
    solvers, our_times = options.solvers, []
    for size in options.sizes:
        path = mesh_file(size, options.cache)
        print(f"about {size} vertices")
        peer_times = [measure("NGSolve", peers, path, solver, clock) for solver in solvers]
        solvers = [solvers[k] for k in np.argsort(peer_times)[:KEPT_SOLVERS]]
        our_times.append(measure("rbfpde", ours, path, warm_up, options.basis, clock))
        print(f"  our time over NGSolve's: {our_times[-1] / min(peer_times):.2f}")
    if len(our_times) > 1:
        print(f"our time grows {our_times[-1] / our_times[0]:.1f} times")


if __name__ == "__main__":
    main()
