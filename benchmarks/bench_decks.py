"""Every deck of CalculiX's test suite, solved or refused, beside CalculiX's own results.

It needs Debian's calculix-ccx and calculix-ccx-test. A difference is the largest at any node, over
the largest value; or the largest among the frequencies. Where it is over 5%, CalculiX also solves
the deck with each brick cut into 2³ and, if that is affordable, 4³.
"""

import os

# These are read when the libraries load.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import gzip
import re
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from finer_decks import Finer

import rbfpde as rp

SUITE = Path("/usr/share/doc/calculix-ccx-test/examples/test")
OUTPUT = re.compile(r"(?ims)^\*(?:node|el|face|section) *(?:print|file).*?(?=^\*)")
LARGE, CUTS = 0.05, (2, 4)
# CalculiX takes many minutes for more.
MOST_CELLS = 3000


def unpack(folder):
    for file in SUITE.iterdir():
        data = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        (folder / file.name.removesuffix(".gz")).write_bytes(data)


def by_calculix(text, result, folder):
    """The eigenvalues; or the node numbers with their last values."""
    first = result[0] if isinstance(result, rp.History | rp.Modes) else result
    listing = first.domain._geometry.mesh.listing
    numbers = listing.node_numbers[listing.nodes_of(np.arange(len(listing.cell_numbers)))]
    text = OUTPUT.sub("", text)
    every = "*NSET, NSET=EVERY\n" + "".join(f"{number}\n" for number in numbers)
    text = re.sub(r"(?im)^\*step", lambda match: every + match[0], text, count=1)
    request = f"*NODE PRINT, NSET=EVERY\n{'U' if first.value_shape else 'NT'}\n"
    (folder / "job.inp").write_text(re.sub(r"(?im)^\*end *step", request + "*END STEP", text))
    subprocess.run(["ccx", "job"], cwd=folder, capture_output=True)
    rows = [line.split() for line in (folder / "job.dat").read_text().splitlines()]
    rows = [row for row in rows if row and row[0].isdigit()]
    if isinstance(result, rp.Modes):
        return np.array([float(row[1]) for row in rows[: len(result)]])
    table = np.array(rows[-len(numbers) :], float)
    order = np.argsort(listing.node_numbers)
    places = listing.points[order[np.searchsorted(listing.node_numbers[order], table[:, 0])]]
    return places, table[:, 1 : 1 + max(first.value_shape, default=1)]


def difference(result, theirs):
    if isinstance(result, rp.Modes):
        return np.abs(np.sqrt(result.eigenvalues / theirs) - 1).max()
    places, values = theirs
    ours = (result[-1] if isinstance(result, rp.History) else result)(places)
    return np.abs(ours.reshape(values.shape) - values).max() / np.abs(values).max()


def row(deck, folder):
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            results = rp.read_deck(deck).solve()
        except rp.InputError as error:
            return False, f"refused: {str(error)[:150]}"
    seconds = time.perf_counter() - start
    result = results[-1] if isinstance(results, list) else results
    remarks = [" on no area"] * any("on no area" in str(doubt.message) for doubt in doubts)
    remarks += [" not converged"] * (not result.report.converged)
    apart = difference(result, by_calculix(deck.read_text("latin-1"), result, folder))
    if apart > LARGE:
        cuts = [
            n
            for n in CUTS
            if n**3 * len(rp.Domain.from_mesh(deck)._geometry.mesh.listing.cell_numbers)
            <= MOST_CELLS
        ]
        finer = (by_calculix(Finer(deck, n).deck(), result, folder) for n in cuts)
        remarks.append(" finer: " + ", ".join(f"{difference(result, own):.2%}" for own in finer))
    return True, (
        f"{seconds:5.1f} s, estimate {result.report.error_estimate:7.1e}, "
        f"{100 * apart:6.2f}% from CalculiX{','.join(remarks)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all")
    names = parser.parse_args().names
    if not SUITE.is_dir():
        print("skipped: calculix-ccx-test is not installed")
        return
    with tempfile.TemporaryDirectory() as name:
        unpack(folder := Path(name))
        decks = [folder / f"{name}.inp" for name in names] or sorted(folder.glob("*.inp"))
        solved = 0
        for deck in decks:
            done, text = row(deck, folder)
            solved += done
            print(f"{deck.stem:22}{text}", flush=True)
    print(f"{solved} of {len(decks)} solved")


if __name__ == "__main__":
    main()
