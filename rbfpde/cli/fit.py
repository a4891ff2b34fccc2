"""`rbfpde fit`: fit a spline to a table of measurements."""

import argparse
import os
import warnings
from typing import Any

from rbfpde import plot
from rbfpde.cli import fit_options, fit_summary
from rbfpde.cli.console import (
    Status,
    collected_warnings,
    complain,
    print_json,
    print_rows,
    silenced_log,
)
from rbfpde.errors import AccuracyWarning, InputError
from rbfpde.fem import exporting
from rbfpde.geometry.grids import parse_counts
from rbfpde.geometry.listing import Listing
from rbfpde.geometry.mesh import Mesh
from rbfpde.geometry.projection import require_places
from rbfpde.io.atomic import check_output
from rbfpde.io.fitted import FittedField, Labels, fit_field
from rbfpde.io.tabular import Table, read_table


def register(commands: Any) -> None:
    """Add the command to argparse's subparsers."""
    parser = commands.add_parser(
        "fit",
        help="fit a vector or scalar field to a table of measurements",
        description="Fit a spline to a table of measurements and print a summary.",
        epilog="Exit status: 0 fitted; 1 failed, as on a full disk; 2 bad input.",
    )
    fit_options.add_to(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Status:
    """Read, fit, write the files and print the summary."""
    _check_outputs(arguments)
    with collected_warnings() as notes, silenced_log(), fit_options.as_flags():
        table = read_table(arguments.table, **fit_options.for_reader(arguments))
    with collected_warnings() as doubts:
        options = fit_options.for_spline(arguments, table)
        dim = table.points.shape[1]
        counts = None if arguments.grid is None else parse_counts(arguments.grid, dim)
        mesh = None if arguments.onto is None else _mesh(arguments.onto, table)
        with fit_options.as_flags(table):
            field = fit_field(
                table.points,
                table.values,
                geographic=table.geographic,
                labels=_labels(table),
                **options,
            )
            summary = fit_summary.summarise(table, field, options["sigma"] is not None)
        summary |= _write(arguments, field, mesh, counts)
    messages = [fit_options.translated(message) for message in notes]
    messages += [fit_options.translated(message, table) for message in doubts]
    summary |= {"output": arguments.output, "plot": arguments.plot, "warnings": messages}
    for message in messages:
        complain("warning", message)
    if arguments.json:
        print_json(summary)
    else:
        print_rows(fit_summary.rows(summary))
    return Status.SUCCESS


def _check_outputs(arguments: argparse.Namespace) -> None:
    for path, suffixes in ((arguments.output, exporting.SUFFIXES), (arguments.plot, plot.SUFFIXES)):
        if path is None or not check_output(path, suffixes).exists():
            continue
        for name, source in (("table", arguments.table), ("mesh", arguments.onto)):
            if source and os.path.exists(source) and os.path.samefile(source, path):
                raise InputError(f"cannot write {path}: it is the {name} of this fit")
    if arguments.plot is not None:
        plot.require_matplotlib()


def _mesh(path: str, table: Table) -> Mesh:
    mesh = exporting.matching_mesh(path, table.points.shape[1])
    if table.geographic:
        require_places(mesh.points[:, :2], f"like the table's points, the nodes of {path}")
    return mesh


def _labels(table: Table) -> Labels:
    name = "u" if table.values.ndim == 2 else table.value_names[0]
    unit = _common(table.value_units)
    if table.geographic:
        return Labels(values=name, length_unit="km", value_unit=unit)
    return Labels(tuple(table.coordinate_names), name, _common(table.coordinate_units), unit)


def _common(units: Any) -> str:
    """The one unit that some columns state, or ""."""
    stated = {unit for unit in units if unit}
    return stated.pop() if len(stated) == 1 else ""


def _write(
    arguments: argparse.Namespace,
    field: FittedField,
    mesh: Mesh | None,
    counts: tuple[int, ...] | None,
) -> dict[str, Any]:
    """Write the files, and count the nodes of the .vtu and those of them far from the data."""
    nodes = far = None
    if arguments.output is not None:
        listing = Listing.of(*field.grid(counts)) if mesh is None else mesh.listing
        points = listing.points
        exporting.export(field, listing, arguments.output)
        nodes, far = len(points), int(field.extrapolated(points).sum())
        if mesh is not None and 2 * far > nodes:
            _warn(
                f"{far / nodes:.0%} of the nodes of {arguments.onto} are far from any data, so "
                "their values are extrapolated; check that it has the table's coordinates and units"
            )
    elif mesh is not None or counts is not None:
        _warn("--onto and --grid set the nodes of the .vtu file, and none was written; add -o")
    if arguments.plot is not None:
        plot.save(field, arguments.plot)
    return {"nodes": nodes, "extrapolated_nodes": far}


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=2)
