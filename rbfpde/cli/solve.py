"""`rbfpde solve`: solve the problem in a case file."""

import argparse
import dataclasses
import os
import sys
from typing import Any

from rbfpde import plot
from rbfpde.analyses.series import History, Series
from rbfpde.analyses.solution import Solution
from rbfpde.analyses.steady import solve
from rbfpde.cli.console import Status, collected_warnings, complain, print_json, print_rows
from rbfpde.cli.solve_summary import rows_of, summary_of
from rbfpde.decks.model import ANALYSES
from rbfpde.errors import InputError
from rbfpde.exchange import exporting
from rbfpde.formats.atomic import check_output
from rbfpde.formats.cases.case import Case, read_case
from rbfpde.formats.cases.section import located
from rbfpde.plot import series
from rbfpde.plot.canvas import write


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
        help="write the fields: .vtu, .vtk, .xdmf, .msh, .exo, .inp, .csv; "
        "or modes and histories: .pvd, .xdmf",
    )
    parser.add_argument(
        "--plot",
        metavar="FILE.png",
        help="write a picture (.png, .pdf or .svg), or an animation (.gif)",
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Status:
    """Solve, write the files and print the summary."""
    output, picture = arguments.output, arguments.plot
    with collected_warnings() as messages:
        case = read_case(arguments.case)
        steady = case.analysis.kind == "steady"
        if output is not None:
            check_output(output, exporting.SUFFIXES if steady else exporting.SERIES_SUFFIXES)
        if picture is not None:
            check_output(picture, plot.SUFFIXES if steady else plot.SERIES_SUFFIXES)
            plot.require_matplotlib()
        if output and case.mesh and os.path.exists(output) and case.mesh.samefile(output):
            raise InputError(f"cannot write {output}: it is the mesh of this case")
        with located(arguments.case):
            solution, heat = _solved(case)
            summary = summary_of(solution, heat, case.probes)
        if output is not None:
            exporting.export(solution, None, output)
        if picture is not None:
            _draw(solution, case, picture)
    summary |= {"output": output, "plot": picture, "warnings": messages}
    for message in messages:
        complain("warning", message)
    if arguments.json:
        print_json(summary)
    else:
        print_rows(rows_of(summary))
    converged = all(own.report.converged for own in (solution, heat) if own is not None)
    return Status.SUCCESS if converged else Status.NOT_CONVERGED


def _solved(case: Case) -> tuple[Solution | Series, Solution | None]:
    """The case's solution, and the temperature that it rests on, if that is solved for too."""
    equation, heat = case.equation, None
    options: dict[str, Any] = {**case.options, "progress": sys.stderr.isatty()}
    if case.heat:
        with located("[heat]"):
            heat = solve(case.heat[0], case.domain, case.heat[1], **options)
        equation = dataclasses.replace(equation, temperature=heat)
    kind, arguments = case.analysis.kind, case.analysis.arguments
    if kind != "steady" and (others := sorted(options.keys() & {"order", "enrich"})):
        raise InputError(f'[solver]: {others[0]} is not for an [analysis] of type "{kind}"')
    return ANALYSES[kind](equation, case.domain, case.conditions, **arguments, **options), heat


def _draw(result: Solution | Series, case: Case, path: str) -> None:
    """A still picture of a history shows its probes' curves, if it has probes."""
    if isinstance(result, History) and case.probes and not path.lower().endswith(".gif"):
        curves = [(probe.name, probe.point, probe.quantity) for probe in case.probes]
        write(series.curves(result, curves), path)
    else:
        plot.save(result, path)
