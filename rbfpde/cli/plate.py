"""`rbfpde plate`: deflect a circular plate, or fit its measured shape."""

import argparse
from typing import Any

import numpy as np

from rbfpde import plot
from rbfpde._checks import located
from rbfpde.cli.console import (
    Status,
    collected_warnings,
    complain,
    print_json,
    print_rows,
    silenced_log,
)
from rbfpde.exchange import exporting
from rbfpde.formats.atomic import check_output
from rbfpde.formats.cases.plate_case import PlateCase, run_case
from rbfpde.plot import plates


def register(commands: Any) -> None:
    """Add the command to argparse's subparsers."""
    parser = commands.add_parser(
        "plate",
        help="deflect a circular plate, or find its stress from measured deflections",
        description="Solve or fit the plate in a case file and print a summary.",
        epilog="Exit status: 0 done; 1 failed, as on a full disk; 2 bad input.",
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
    """Solve or fit, write the files and print the summary."""
    output, picture = arguments.output, arguments.plot
    with collected_warnings() as messages, silenced_log():
        if output is not None:
            check_output(output, exporting.SUFFIXES)
        if picture is not None:
            check_output(picture, plot.SUFFIXES)
            plot.require_matplotlib()
        case = run_case(arguments.case)
        shape = case.shape._with_film(case.film_thickness)
        summary = _summary(case)
        if output is not None:
            exporting.export(shape, None, output)
        if picture is not None:
            plot.save(shape, picture)
    summary |= {"output": output, "plot": picture, "warnings": messages}
    for message in messages:
        complain("warning", message)
    if arguments.json:
        print_json(summary)
    else:
        print_rows(_rows(summary))
    return Status.SUCCESS


def _summary(case: PlateCase) -> dict[str, Any]:
    shape, data = case.shape, case.measurements
    points, weights = plates.survey(shape)
    w, regular = shape(points), plates.regular(shape, points)
    summary: dict[str, Any] = {
        "deflection": {
            "min": w.min(),
            "max": w.max(),
            "rms": np.cov(w, aweights=weights, ddof=0) ** 0.5,
        },
        "von_mises": shape.von_mises(points[regular]).max(initial=0),
        "point_loads": not regular.all(),
        "supports": [
            {"at": p, "force": f} for p, f in zip(case.supports, shape.support_forces, strict=True)
        ],
    }
    if data is not None:
        summary |= {"rows": len(data.points), "dropped": data.dropped, "smoothing": shape.smoothing}
    if case.film_thickness is not None:
        film = shape.film_stress(points[regular], case.film_thickness)
        summary["film_stress"] = {
            "min": film.min(),
            "max": film.max(),
            "mean": np.average(film, weights=weights[regular]),
        }
    return summary


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if "rows" in summary:
        dropped = "".join(f"; {count} dropped: {why}" for why, count in summary["dropped"].items())
        rows += [
            ("rows", f"{summary['rows']} kept{dropped}"),
            ("smoothing", f"{summary['smoothing']:g}"),
        ]
    rows.append(
        (
            "deflection",
            "{min:.6g} to {max:.6g}; rms about the mean {rms:.4g}".format(**summary["deflection"]),
        )
    )
    away = ", a thickness or more from point loads" * summary["point_loads"]
    rows.append(("bending stress", f"up to {summary['von_mises']:.4g} (von Mises{away})"))
    if "film_stress" in summary:
        rows.append(
            (
                "film stress",
                "{min:.4g} to {max:.4g}; mean {mean:.4g}".format(**summary["film_stress"]),
            )
        )
    rows += [(f"support {located(s['at'])}", f"{s['force']:.6g}") for s in summary["supports"]]
    return rows + [("wrote", summary[key]) for key in ("output", "plot") if summary[key]]
