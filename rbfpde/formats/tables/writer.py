"""Writing results as comma-separated text, with a row for each node."""

import csv
from pathlib import Path

from rbfpde.formats.results import Result, columns, require_names


def write(path: Path, result: Result) -> None:
    """One row for each node. Cells and sets are no part of a table."""
    mesh = result.mesh
    data = {"node": mesh.node_numbers, **dict(zip("xyz", mesh.points.T, strict=False))}
    values = columns(result.data)
    require_names(
        values,
        lambda name: name[0] not in "=+-@" and name not in data,
        "it would pass for a formula or a coordinate in a spreadsheet",
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(data | values)
        writer.writerows(
            zip(*(column.tolist() for column in (data | values).values()), strict=True)
        )
