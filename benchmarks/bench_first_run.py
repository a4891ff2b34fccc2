"""The cost of compiling: a new process with an empty cache, then another with that cache."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best_time

# A solve on a mesh, with a load that varies.
PROGRAM = """
import numpy as np, rbfpde as rp
equation = rp.Elasticity(1, 0.3, "stress", force=lambda p: np.exp(-20 * (p - [2, 1.2]) ** 2))
rp.solve(equation, rp.Domain.from_mesh("meshes/le1.msh"), rp.Dirichlet(0), tol=1e-2)([2, 1])
"""


def run(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    root = Path(__file__).parent.parent
    subprocess.run([sys.executable, "-c", PROGRAM], env=environment, cwd=root, check=True)


def main():
    with tempfile.TemporaryDirectory() as cache:
        first, later = best_time(run, cache, repeats=1)[0], best_time(run, cache)[0]
    print(f"first run {first:.1f} s, later runs {later:.1f} s, compiling {first - later:.1f} s")


if __name__ == "__main__":
    main()
