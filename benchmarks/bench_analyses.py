"""Modes, transient heat and Schäfer and Turek's flow against NGSolve, at equal accuracy.

Both programs use one thread, and the quickest of their settings that meets each problem's target.
We start from a mesh file, and NGSolve from the exact shape. It is timed twice: for that one solve,
and for an answer with an error estimate, which takes the next order and half the step too.
"""

import os

# These are read when the libraries load.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import argparse
import itertools
import math
import tempfile
import time
import warnings
from pathlib import Path

import ngsolve as ng
import numpy as np
from netgen import occ
from parts import peer, references
from parts.meshing import mesh_part
from parts.shapes import MeshSettings
from scipy.sparse.linalg import LinearOperator, eigsh

import rbfpde as rp

SEED, PART = 2000, "bracket3d-0"
# About as coarse as NGSolve's own best mesh.
COARSE = MeshSettings(vertices=200, facets_per_circle=10, order=2)
DENSITY = 7.85e-9
CHANNEL = Path(__file__).parents[1] / "meshes" / "cylinder.msh"


def flat_operator(matrix, free):
    """A product with an NGSolve matrix on the free dofs, for SciPy."""
    source, target = matrix.CreateColVector(), matrix.CreateColVector()
    source[:] = 0

    def product(vector):
        source.FV().NumPy()[free] = vector
        matrix.Mult(source, target)
        return target.FV().NumPy()[free]

    return LinearOperator((free.sum(),) * 2, product, dtype=float)


class OnPart:
    """A problem on a 3-D bracket. NGSolve's settings are (cells along, order, steps)."""

    def __init__(self, cache):
        self.part, ordinary, _ = references.prepare(PART, SEED, cache)
        self.meshes = {"ordinary": ordinary, "coarse": cache / f"{PART}-coarse.msh"}
        mesh_part(self.part, COARSE, self.meshes["coarse"])

    def mesh(self, cells, order):
        mesh = peer.generate(self.part, peer.geometry(self.part), peer.Grading(cells))
        mesh.Curve(order)
        return mesh


class Vibration(OnPart):
    name, target = "ten modes", 4e-3
    tols = (1e-2, None, 1e-3)
    settings = tuple(itertools.product((5, 10, 15), (2, 3, 4), [0]))
    finest = 15, 5, 0

    def ours(self, tol):
        law = rp.Elasticity(self.part.young, self.part.poisson, density=DENSITY)
        domain = rp.Domain.from_mesh(self.mesh_file)
        return rp.modes(law, domain, rp.Dirichlet(0, "fix"), 10, tol=tol).eigenvalues

    def theirs(self, cells, order, _):
        stiffness = peer.forms(self.part, self.mesh(cells, order), order)[0].Assemble()
        space, (u, v) = stiffness.space, stiffness.space.TnT()
        mass = ng.BilinearForm(DENSITY * u * v * ng.dx, symmetric=True).Assemble()
        inverse = stiffness.mat.Inverse(space.FreeDofs(), "sparsecholesky")
        free = np.array(space.FreeDofs(), bool)
        mass, inverse = flat_operator(mass.mat, free), flat_operator(inverse, free)
        return np.sort(eigsh(mass, 10, mass, sigma=0, OPinv=inverse, tol=1e-4)[0])

    def error(self, found, reference):
        return np.abs(found / reference - 1).max()


class Heat(OnPart):
    """One face is suddenly held at 1. The error is the largest at ten times and some points."""

    name, target = "sudden heating", 1e-3
    tols = (1e-2, 3e-3, None, 3e-4)
    settings = tuple(itertools.product((5, 10), (2, 3, 4), (4, 8, 16)))
    finest = 12, 5, 64
    varies = False

    def __init__(self, cache):
        super().__init__(cache)
        self.points = references.sample_points(self.part)
        self.times = np.linspace(0, 0.2 * self.part.size**2, 11)[1:]

    def held(self, time):
        return math.sin(4 * time / self.times[-1]) ** 2 if self.varies else 1.0

    def ours(self, tol):
        held = rp.Dirichlet((lambda _, t: self.held(t)) if self.varies else 1, "fix")
        domain = rp.Domain.from_mesh(self.mesh_file)
        history = rp.evolve(rp.Poisson(0), domain, held, self.times, tol=tol, stress_tol=1)
        return history.probe(self.points)

    def theirs(self, cells, order, steps):
        """By Alexander's L-stable method of order 2, with so many steps to each time."""
        mesh, gamma = self.mesh(cells, order), 1 - 0.5**0.5
        space, step = ng.H1(mesh, order=order, dirichlet="fix"), self.times[0] / steps
        u, v = space.TnT()
        mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
        form = (u * v + gamma * step * ng.grad(u) * ng.grad(v)) * ng.dx
        matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
        inverse = matrix.Inverse(space.FreeDofs(), "sparsecholesky")
        state, lift = ng.GridFunction(space), ng.GridFunction(space)
        lift.Set(1, definedon=mesh.Boundaries("fix"))
        stage, loads = state.vec.CreateVector(), state.vec.CreateVector()
        loads.data = matrix * lift.vec
        lift.vec.data -= inverse * loads
        places, found = mesh(*self.points.T), []
        for k in range(steps * len(self.times)):
            loads.data = mass * state.vec
            stage.data = inverse * loads + self.held((k + gamma) * step) * lift.vec
            stage.data = (1 - gamma) / gamma * stage + (2 - 1 / gamma) * state.vec
            loads.data = mass * stage
            state.vec.data = inverse * loads + self.held((k + 1) * step) * lift.vec
            if (k + 1) % steps == 0:
                found.append(state(places).ravel())
        return np.array(found)

    def error(self, found, reference):
        return np.abs(found - reference).max()


class VaryingHeat(Heat):
    name, varies = "varying heating", True


class Cylinder:
    """The error is that of the drag or of the pressure difference, or a tenth of the lift's."""

    name, target = "Schäfer–Turek", 1e-3
    tols = (1e-2, 1e-3, 3e-4, None)
    settings = tuple(itertools.product((0.2, 0.1, 0.05), (2, 3, 4, 5, 6), [0]))
    published = np.array([5.579535, 0.010619, 0.117520])

    def __init__(self, cache):
        self.finest, self.meshes = None, {"ordinary": CHANNEL}

    def ours(self, tol):
        conditions = [
            rp.Dirichlet(
                lambda p: np.outer(p[:, 1] * (0.41 - p[:, 1]), [1.2 / 0.41**2, 0]), "inlet"
            ),
            rp.Dirichlet(0, ["wall", "cylinder"]),
            rp.Dirichlet(0, "outlet", "tangential"),
        ]
        flow = rp.solve(
            rp.NavierStokes(1e-3), rp.Domain.from_mesh(self.mesh_file), conditions, tol=tol
        )
        front, back = flow.pressure([[0.15, 0.2], [0.25, 0.2]])
        return np.append(-500 * flow.reaction("cylinder"), front - back)

    def theirs(self, size, order, _):
        """By Taylor and Hood's elements and Newton's method."""
        shape = occ.Rectangle(2.2, 0.41).Circle(0.2, 0.2, 0.05).Reverse().Face()
        shape.edges.name = "cylinder"
        shape.edges.Min(occ.Y).name = shape.edges.Max(occ.Y).name = "wall"
        shape.edges.Min(occ.X).name, shape.edges.Max(occ.X).name = "inlet", "outlet"
        mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=size))
        mesh.Curve(order)
        space = ng.VectorH1(mesh, order=order, dirichlet="wall|inlet|cylinder")
        space *= ng.H1(mesh, order=order - 1)
        ((u, p), (v, q)), state = space.TnT(), ng.GridFunction(space)
        w = state.components[0]
        w.Set((1.2 * ng.y * (0.41 - ng.y) / 0.41**2, 0), definedon=mesh.Boundaries("inlet"))
        stokes = 1e-3 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - ng.div(u) * q - ng.div(v) * p
        form = ng.BilinearForm((stokes + (ng.Grad(u) * u) * v).Compile() * ng.dx, nonassemble=True)
        jacobian = ng.BilinearForm(
            (stokes + (ng.Grad(u) * w + ng.Grad(w) * u) * v).Compile() * ng.dx
        )
        residual, change = state.vec.CreateVector(), state.vec.CreateVector()
        for _ in range(12):
            form.Apply(state.vec, residual)
            change.data = jacobian.Assemble().mat.Inverse(space.FreeDofs(), "umfpack") * residual
            state.vec.data -= change
            if change.Norm() < 1e-3 * state.vec.Norm():
                break
        form.Apply(state.vec, residual)
        test, found = ng.GridFunction(space), []
        for direction in ((1, 0), (0, 1)):
            test.components[0].Set(direction, definedon=mesh.Boundaries("cylinder"))
            found.append(-500 * ng.InnerProduct(residual, test.vec))
        pressure = state.components[1]
        return np.array([*found, pressure(mesh(0.15, 0.2)) - pressure(mesh(0.25, 0.2))])

    def error(self, found, _):
        return np.abs((found / self.published - 1) * [1, 0.1, 1]).max()


def timed(function, *arguments):
    """The least processor time of some calls, and the result."""
    times = []
    while len(times) < 3 and sum(times) < 2:
        start = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def quickest(problem, function, choices, reference):
    """The (seconds, error, choice) of the quickest that meets the target."""
    best, tried = (np.inf, np.nan, (None,)), []
    for choice in choices:
        # One that is finer in every way than a sufficient or a slower one cannot be quicker.
        if len(choice) > 1 and any(
            np.all(np.array(choice)[1:] >= own[1:]) and choice[0] == own[0] for own in tried
        ):
            continue
        seconds, found = timed(function, *choice)
        error = problem.error(found, reference)
        if error <= problem.target or seconds > best[0]:
            tried.append(choice)
        if error <= problem.target:
            best = min(best, (seconds, error, choice))
            if len(choice) == 1:
                break
    return best


def race(problem):
    reference = problem.finest and problem.theirs(*problem.finest)
    single, their_error, choice = quickest(problem, problem.theirs, problem.settings, reference)
    checked = single + timed(problem.theirs, choice[0], choice[1] + 1, 2 * choice[2])[0]
    print(
        f"{problem.name}, to {problem.target:g}\n  NGSolve {choice}: {single:.2f} s "
        f"(error {their_error:.1e}), {checked:.2f} s with an estimate"
    )
    for name, file in problem.meshes.items():
        problem.mesh_file = file
        problem.ours(0.5)  # loads the compiled code
        ours, error, tol = quickest(problem, problem.ours, [(t,) for t in problem.tols], reference)
        default, found = timed(problem.ours, None)
        print(
            f"  {name} mesh: {ours:.2f} s at tol={tol[0]} (error {error:.1e}), ratios "
            f"{ours / single:.2f} and {ours / checked:.2f}; by default {default:.2f} s "
            f"(error {problem.error(found, reference):.1e})",
            flush=True,
        )


def main():
    problems = {"modes": Vibration, "heat": Heat, "varying": VaryingHeat, "flow": Cylinder}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(problems)}; by default all")
    names = parser.parse_args().names or problems
    cache = Path(tempfile.gettempdir(), f"rbfpde-parts-{SEED}")
    cache.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", rp.AccuracyWarning)
    for name in names:
        race(problems[name](cache))


if __name__ == "__main__":
    main()
