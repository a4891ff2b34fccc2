"""The package as a guest in other programs."""

import os
import shutil
import subprocess
import sys

from problems import ROOT

SOLVE = """
import rbfpde as rp
from rbfpde.kernels import loops
value = rp.solve(rp.Poisson(4), rp.Domain.disk(1), rp.Dirichlet(0))([0, 0])
print(round(float(value), 4), len(loops.assemble.stats.cache_misses), rp.__file__)
"""


def python(program, folder=ROOT, **environment):
    command = [sys.executable, "-c", program]
    result = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


def test_import_is_light():
    loaded = python("import sys, rbfpde; print(*sys.modules)")
    assert not {"numba", "skfem", "meshio", "matplotlib"} & set(loaded)


def test_later_runs_do_not_compile():
    python(SOLVE)
    assert python(SOLVE)[:2] == ["1.0", "0"]


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "rbfpde"
    shutil.copytree(ROOT / "rbfpde", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each folder should be stops even the superuser.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    blocked = str(package / "__pycache__" / "home")
    value, compiled, *path = python(
        SOLVE, tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=""
    )
    assert (value, compiled, " ".join(path)) == ("1.0", "1", str(package / "__init__.py"))
