"""`rbfpde solve`: solve the problem in a case file."""

import argparse
import dataclasses
import os
import sys
from typing import Any

import numpy as np

from rbfpde import plot
from rbfpde._typing import Array
from rbfpde.analyses.quantities import quantities
from rbfpde.analyses.solution import Solution
from rbfpde.analyses.steady import solve
from rbfpde.cli.console import Status, collected_warnings, complain, print_json, print_rows
from rbfpde.errors import InputError
from rbfpde.exchange import exporting
from rbfpde.formats.atomic import check_output
from rbfpde.formats.cases.case import Case, read_case
from rbfpde.formats.cases.formula import Predicate
from rbfpde.formats.cases.probes import Probe
from rbfpde.formats.cases.section import located
from rbfpde.physics.conditions import Dirichlet, Robin, Spring, Where

_LISTED_POINTS = 6


def register(commands: Any) -> None:
    """Add the command to argparse's subparsers."""
    parser = commands.add_parser(
        "solve",
        help="solve the PDE in a case file",
        description="Solve the PDE in a case file and print a summary.",
        epilog="Exit status: 0 solved; 1 failed, as on a full disk; 2 bad input; "
        "3 a tolerance was not reached (the results are still written).",
    )
    parser.add_argument("case", metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write the fields: .vtu, .vtk, .xdmf, .msh, .exo, .inp, .csv",
    )
    parser.add_argument("--plot", metavar="FILE.png", help="write a picture (.png, .pdf or .svg)")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Status:
    """Solve, write the files and print the summary."""
    output, picture = arguments.output, arguments.plot
    with collected_warnings() as messages:
        if output is not None:
            check_output(output, exporting.SUFFIXES)
        if picture is not None:
            check_output(picture, plot.SUFFIXES)
            plot.require_matplotlib()
        case = read_case(arguments.case)
        if output and case.mesh and os.path.exists(output) and case.mesh.samefile(output):
            raise InputError(f"cannot write {output}: it is the mesh of this case")
        with located(arguments.case):
            solution, heat = _solved(case)
            summary = dataclasses.asdict(solution.report) | _reactions(solution)
            summary["heat"] = heat and dataclasses.asdict(heat.report)
            summary["peak"] = _peak(solution)
            summary["probes"] = [_reading(probe, solution) for probe in case.probes]
        if output is not None:
            exporting.export(solution, None, output)
        if picture is not None:
            plot.save(solution, picture)
    summary |= {"output": output, "plot": picture, "warnings": messages}
    for message in messages:
        complain("warning", message)
    if arguments.json:
        print_json(summary)
    else:
        print_rows(_rows(summary))
    converged = all(own.report.converged for own in (solution, heat) if own)
    return Status.SUCCESS if converged else Status.NOT_CONVERGED


def _solved(case: Case) -> tuple[Solution, Solution | None]:
    """The case's solution, and the temperature that it rests on, if that is solved for too."""
    equation, heat = case.equation, None
    options: dict[str, Any] = {**case.options, "progress": sys.stderr.isatty()}
    if case.heat:
        with located("[heat]"):
            heat = solve(case.heat[0], case.domain, case.heat[1], **options)
        equation = dataclasses.replace(equation, temperature=heat)
    return solve(equation, case.domain, case.conditions, **options), heat


def _reaction(solution: Solution, on: Where) -> Array | None:
    """The reaction, or None where it is infinite. Nobody asked for it, so that is no warning."""
    with collected_warnings() as doubts:
        force = solution.reaction(on)
    return None if doubts else force


def _reactions(solution: Solution) -> dict[str, Any]:
    """The reaction of each support that the case names, and that of all supports together."""
    places = [c.on for c in solution.conditions if isinstance(c, Dirichlet | Robin | Spring)]
    if not places or solution._flux is None:
        return {"reactions": {}, "total_reaction": None}
    reactions = {}
    for on in places:
        if isinstance(on, Predicate):
            reactions[on.text] = _reaction(solution, on)
        elif isinstance(on, np.ndarray):
            reactions[" ".join(map(_vector, on))] = _reaction(solution, on)
        elif isinstance(on, tuple):
            reactions |= {name: _reaction(solution, name) for name in on}
    return {"reactions": reactions, "total_reaction": solution.reaction()}


def _peak(solution: Solution) -> dict[str, Any] | None:
    """The largest finite peak of the von Mises stress or of the flux, if the law has either."""
    names = [name for name in ("von_mises", "flux") if name in quantities(solution.equation)]
    return {"quantity": names[0]} | dataclasses.asdict(solution.peak(names[0])) if names else None


def _peak_rows(peak: dict[str, Any], has_singular_points: bool) -> list[tuple[str, str]]:
    label, place = f"peak {peak['quantity']}", _vector(peak["point"])
    if peak["singular"]:
        return [
            (
                label,
                "none: it rises without bound towards a singular point, where it means nothing",
            ),
            ("", f"{peak['value']:.4g} at {place}, which is {peak['distance']:.3g} away from one"),
        ]
    rows = [(label, f"{peak['value']:.6g} at {place}, error {peak['error_estimate']:.1e}")]
    note = "that leaves out the singular points, where the value means nothing"
    return rows + [("", note)] * has_singular_points


def _reading(probe: Probe, solution: Solution) -> dict[str, Any]:
    values = probe.measure(solution)
    return {
        "name": probe.name,
        "point": probe.point,
        "values": values,
        "reference": probe.reference,
    }


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("unknowns", f"{summary['unknowns']} ({summary['basis']} basis)")]
    rows += [
        (key, f"{summary[key]:.4g}") for key in ("rho", "l2_ratio") if summary[key] is not None
    ]
    rows.append(("error estimate", f"{summary['error_estimate']:.1e} (tol {summary['tol']:g})"))
    if (stress := summary["stress_error_estimate"]) is not None:
        rows.append(("stress estimate", f"{stress:.1e} (stress_tol {summary['stress_tol']:g})"))
    rows.append(("converged", "yes" if summary["converged"] else "NO"))
    if heat := summary["heat"]:
        verdict = "converged" if heat["converged"] else "NOT converged"
        rows.append(("heat", f"error estimate {heat['error_estimate']:.1e}, {verdict}"))
    if points := summary["singular_points"]:
        listed = " ".join(map(_vector, points[:_LISTED_POINTS]))
        more = len(points) - _LISTED_POINTS
        rows.append(("singular points", listed + (f" and {more} more" if more > 0 else "")))
    if summary["peak"]:
        rows += _peak_rows(summary["peak"], bool(points))
    forces = [(f"reaction {name}", force) for name, force in summary["reactions"].items()]
    total = summary["total_reaction"]
    if total is not None and not any(np.array_equal(total, force) for _, force in forces):
        forces.append(("total reaction", total))
    rows += [(label, "unbounded" if force is None else _vector(force)) for label, force in forces]
    for probe in summary["probes"]:
        label = f"probe {probe['name']} {_vector(probe['point'])}"
        for name, value in probe["values"].items():
            rows.append((label, f"{name} = {value:.7g}{_comparison(value, probe['reference'])}"))
            label = ""
    return rows + [("wrote", summary[key]) for key in ("output", "plot") if summary[key]]


def _comparison(value: float, reference: float | None) -> str:
    if reference is None:
        return ""
    difference = f", off by {100 * abs(value / reference - 1):.2g}%" if reference else ""
    return f" (reference {reference:.7g}{difference})"


def _vector(values: Any) -> str:
    text = ", ".join(f"{value + 0.0:.6g}" for value in np.atleast_1d(values))
    return f"({text})" if np.ndim(values) else text
