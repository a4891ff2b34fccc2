"""Reading a deck of many elements, against meshio reading its mesh alone.

Each read has a process of its own, for its peak memory.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import meshio
import numpy as np

import rbfpde as rp

REST = """*MATERIAL, NAME=STEEL
*ELASTIC
210e3, 0.3
*SOLID SECTION, ELSET=BODY, MATERIAL=STEEL
*BOUNDARY
ROOT, 1, 3
*STEP
*STATIC
*CLOAD
TIP, 2, 1.0
*END STEP
"""


def write(path, cuts):
    grid = np.arange((cuts + 1) ** 3).reshape(3 * [cuts + 1]) + 1
    points = np.indices(grid.shape).reshape(3, -1).T / cuts
    corners = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cells = [grid[i : cuts + i, j : cuts + j, k : cuts + k].ravel() for i, j, k in corners]
    with path.open("w") as file:
        file.write("*NODE\n")
        np.savetxt(file, np.column_stack([grid.ravel(), points]), "%d, %.8e, %.8e, %.8e")
        file.write("*ELEMENT, TYPE=C3D8, ELSET=BODY\n")
        np.savetxt(file, np.column_stack([np.arange(cuts**3) + 1, *cells]), "%d", ", ")
        for name, nodes in (("ROOT", grid[0]), ("TIP", grid[-1])):
            file.write(f"*NSET, NSET={name}\n")
            np.savetxt(file, nodes.ravel(), "%d")
        file.write(REST)


def measured(read, path):
    start = time.perf_counter()
    read(path)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main():
    with tempfile.TemporaryDirectory() as folder:
        for cuts in (10, 46, 100):  # the first only loads the compiled code
            write(path := Path(folder, "cube.inp"), cuts)
            for name, read in (("meshio", meshio.read), ("rbfpde", rp.read_deck)):
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    seconds, memory = pool.submit(measured, read, path).result()
                print(
                    f"{cuts**3:8} elements, {name}: {seconds:6.2f} s, {memory:.2f} GiB", flush=True
                )


if __name__ == "__main__":
    main()
