"""Accuracy and time on seeded random parts, against NGSolve's high-order finite elements.

rbfpde is timed from the mesh file through a default `solve`, once its code is compiled. NGSolve has
the exact shape, and is timed for an answer with an error estimate: meshing once, then orders 2, 3,
... up to one past the first that is good enough. Both run on one thread.

Meshes, references and NGSolve's settings are kept in a cache. Filling it takes about half an hour.
"""

import os

# These are read when the libraries load.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import argparse
import re
import tempfile
import time
import warnings
from pathlib import Path

from parts import named_cases, peer, references, report, variants
from parts.shapes import NAMES

import rbfpde as rp

# Either program is timed again, and its best time taken, while it has run for less than this.
REPEAT_SECONDS = 0.5
MOST_REPEATS = 3


def solve(part, mesh_file, basis, equation=None):
    equation = equation or rp.Elasticity(part.young, part.poisson, part.plane)
    conditions = [rp.Dirichlet(0, "fix"), rp.Traction(part.traction, "load")]
    return rp.solve(equation, rp.Domain.from_mesh(mesh_file), conditions, basis=basis)


def repeated(run):
    """The quickest of a few runs. Each returns a tuple that starts with its seconds."""
    runs = [run()]
    while len(runs) < MOST_REPEATS and sum(r[0] for r in runs) < REPEAT_SECONDS:
        runs.append(run())
    return min(runs, key=lambda r: r[0])


def timed(part, mesh_file, options, equation=None):
    """The seconds from the mesh file to our solution, and that solution."""

    def ours():
        start = options.clock()
        solution = solve(part, mesh_file, options.basis, equation)
        return options.clock() - start, solution

    return repeated(ours)


def race(part, mesh_file, settings, options):
    """Our solution, and the times of both programs."""
    seconds, solution = timed(part, mesh_file, options)
    grading, order = peer.Grading(**settings["peer_grading"]), settings["peer_order"]
    sufficient = settings["peer_sufficient"]
    peer_times = repeated(lambda: peer.times(part, grading, order, sufficient, options.clock))
    return solution, report.Timing(seconds, *peer_times, order, sufficient)


def part_row(name, part, answer, solution, timing):
    said = solution.report
    displacement = report.Error(
        references.displacement_error(solution(answer["points"]), answer["displacements"]),
        said.error_estimate,
        said.tol,
        answer["displacement_uncertainty"],
    )
    peak = None
    if answer["peak"] is not None:
        peak = report.Error(
            abs(solution.peak("von_mises").value / answer["peak"] - 1),
            said.stress_error_estimate,
            said.stress_tol,
            answer["peak_uncertainty"],
        )
    return report.Row(
        name, part.dim, said.basis, said.unknowns, said.converged, displacement, peak, timing
    )


def prepare(name, options):
    if name in named_cases.CASES:
        return named_cases.prepare(name, options.cache)
    return references.prepare(name, options.seed, options.cache)


def run(names, options):
    rows, failed, warmed = [], [], set()
    print(report.HEADER)
    for name in names:
        part, mesh_file, answer = prepare(name, options)
        try:
            if part.dim not in warmed:
                solve(part, mesh_file, options.basis)
                warmed.add(part.dim)
            solution, timing = race(part, mesh_file, answer, options)
            if case := named_cases.CASES.get(name):
                values = case.quantity.ours(solution)
                print(report.case_line(name, case, values, solution.report.converged, timing))
            else:
                rows.append(part_row(name, part, answer, solution, timing))
                print(rows[-1], flush=True)
        except Exception as error:  # one failure should not cost the other parts' results
            failed.append(name)
            print(f"{name:12} FAILED: {error!r}", flush=True)
    for dim in (2, 3):
        for line in report.summary(rows, dim):
            print(line)
    if failed:
        raise SystemExit(f"failed, and left out of the figures above: {', '.join(failed)}")


def run_variants(names, options):
    rows = []
    print(variants.HEADER)
    for name in names:
        part, mesh_file, _ = prepare(name, options)
        laws = variants.laws(part, rp.Domain.from_mesh(mesh_file))
        if not rows:
            solve(part, mesh_file, options.basis, laws[0])
        plain = timed(part, mesh_file, options)[0]
        runs = [timed(part, mesh_file, options, law) for law in laws]
        ratios, converged = [s / plain for s, _ in runs], [r.report.converged for _, r in runs]
        rows.append((part.dim, plain, ratios, converged))
        print(variants.line(name, plain, ratios, converged), flush=True)
    for dim in (2, 3):
        for line in variants.summary(rows, dim):
            print(line)


def main():
    everything = [*sorted(NAMES, key=lambda name: "3d" in name), *named_cases.CASES]
    groups = {
        "plane": [name for name in NAMES if "3d" not in name],
        "solid": [name for name in NAMES if "3d" in name],
        "named": list(named_cases.CASES),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        default=list(groups),
        help="plane, solid, named, or patterns for the start of a name, such as hook or comb3d-1",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--basis", default="auto")
    parser.add_argument("--cache", type=Path, help="a folder for one seed's meshes and references")
    parser.add_argument("--prepare", action="store_true", help="only fill the cache")
    parser.add_argument(
        "--variants",
        action="store_true",
        help="time thermal strain and anisotropy against our own plain solve",
    )
    parser.add_argument(
        "--cpu-time",
        dest="clock",
        action="store_const",
        const=time.process_time,
        default=time.perf_counter,
        help="measure processor time, for a busy machine",
    )
    options = parser.parse_args()
    chosen = set()
    for pattern in options.parts:
        matches = groups.get(pattern) or [name for name in everything if re.match(pattern, name)]
        if not matches:
            parser.error(f"no part matches {pattern!r}; they are {', '.join(everything)}")
        chosen.update(matches)
    names = [name for name in everything if name in chosen]
    options.cache = options.cache or Path(tempfile.gettempdir(), f"rbfpde-parts-{options.seed}")
    options.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # the rows say what did not converge
    if options.prepare:
        for name in names:
            prepare(name, options)
            print(name, flush=True)
    elif options.variants:
        run_variants(names, options)
    else:
        run(names, options)


if __name__ == "__main__":
    main()
