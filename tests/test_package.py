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


def test_importing_the_package_stays_light():
    heavy = {"meshio", "matplotlib", "numba", "skfem"}
    code = f"import sys, rbfpde.cli, rbfpde.plot; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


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


PROGRESS = """
import contextlib, io, logging, multiprocessing, os, random, signal, sys, threading, warnings
import numpy as np
import rbfpde as rp
from tqdm import tqdm

def work(progress):
    points = np.random.default_rng(0).random((200, 2))
    spline = rp.ScalarSpline(points, points[:, 0] ** 2, solver="iterative", progress=progress)
    rp.refit_frames(spline, [points[:, 1] ** 2], progress=progress)
    rp.solve(rp.Poisson(4), rp.Domain.disk(1), rp.Dirichlet(0), progress=progress)

def state():
    return {
        "start_method": multiprocessing.get_start_method(allow_none=True),
        "threads": threading.enumerate(),
        "streams": (sys.stdout, sys.stderr),
        "warnings": list(warnings.filters),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "seeds": (random.getstate(), repr(np.random.get_state())),
        "floating_point": np.geterr(),
        "tqdm": (dict(vars(tqdm)), len(tqdm._instances)),
    }

with contextlib.redirect_stderr(io.StringIO()) as shown:
    work(False)  # SciPy and numba add warning filters of their own when they are imported
    before = state()
    work(True)
    after = state()
print(*(name for name in before if before[name] != after[name]))
assert all(word in shown.getvalue() for word in ("fitting", "frames", "refining"))
print("start_method", multiprocessing.get_start_method(allow_none=True))
"""


def test_progress_changes_no_global_state():
    assert python(PROGRESS) == ["start_method", "None"]
