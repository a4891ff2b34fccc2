"""A field of every kind, and what a user can read from it.

As a script this writes fixtures with whichever rbfpde is on the path:
`PYTHONPATH=tests python tests/formats/saved_fields.py FOLDER NAME...`. It keeps files that exist,
and reads them again. saved/format1 is written and read by release 0.1.0 (commit 8e97404) alone.
"""

import contextlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import meshio
import numpy as np
import skfem
from problems import COOK, SQUARE, cook

import rbfpde as rp
from rbfpde.operators import curl, div, grad, laplacian, partial

SAVED = Path(__file__).parent / "saved"
RNG = np.random.default_rng(0)
POINTS = {dim: 0.1 + 0.5 * RNG.random((20, dim)) for dim in (1, 2, 3)}
FLAT, WAVE = POINTS[2], np.sin(3 * POINTS[2][:, ::-1])
# Away from the data sites, where a slope may jump and std is only rounding.
PROBES = {dim: 0.1 + 0.5 * RNG.random((16, dim)) for dim in POINTS}
COARSE = {"spacing": 0.3, "tol": 0.9}
BLENDED = {"basis": "blended", "tol": 0.9}


def solved(equation, domain, *conditions, **options):
    return rp.solve(equation, domain, conditions or rp.Dirichlet(0), **options)


def elements():
    basis = skfem.Basis(skfem.MeshQuad().refined(1), skfem.ElementQuad2())
    return rp.from_skfem(basis, np.sin(basis.doflocs[0]))


def halves(levels=3):
    mesh = skfem.MeshTri().refined(levels)
    return rp.Domain.from_mesh(
        mesh.with_subdomains({"a": lambda p: p[0] < 0.5, "b": lambda p: p[0] > 0.5})
    )


def blob():
    mesh = skfem.MeshTri.init_circle(3)
    return rp.Domain.from_mesh(skfem.MeshTri(mesh.p * (1 + 0.1 * mesh.p[0] ** 3), mesh.t))


def bent(points):
    """A smooth map that makes curved faces of no simple shape, for (d, n) points."""
    return points + 0.06 * np.sin(2 * np.roll(points, 1, axis=0))


def sides(mesh):
    return mesh.with_boundaries({"left": lambda p: p[0] < 0, "right": lambda p: p[0] >= 0})


def quadratic_blob():
    mesh = skfem.MeshTri2.init_circle(2)
    return rp.Domain.from_mesh(sides(skfem.MeshTri2(bent(mesh.doflocs), mesh.t)))


def plate_with_named_points():
    """Quadrilaterals with a named point and a named line inside."""
    mesh = skfem.MeshQuad().refined(3)
    x, y = mesh.p
    sets = {"left": x == 0, "tip": (x == 1) & (y == 1), "rib": (x == 0.75) & (y < 0.3)}
    sets = {name: np.flatnonzero(mask) for name, mask in sets.items()}
    return rp.Domain.from_mesh(meshio.Mesh(mesh.p.T, [("quad", mesh.t.T)], point_sets=sets))


def layered_bricks():
    mesh = skfem.MeshHex().refined(2)
    mesh = mesh.with_subdomains({"low": lambda p: p[2] < 0.5, "high": lambda p: p[2] > 0.5})
    return rp.Domain.from_mesh(mesh.with_boundaries({"base": lambda p: p[2] == 0}))


def bent_cube():
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 4)] * 3)
    return rp.Domain.from_mesh(skfem.MeshTet(bent(mesh.p), mesh.t))


def assembly():
    deck = (
        "*Part, name=P\n*Node\n11,0,0\n12,1,0\n13,1,1\n14,0,1\n"
        "*Element, type=CPS4, elset=all\n7,11,12,13,14\n*Nset, nset=left\n11,14\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=I, part=P\n*End Instance\n*End Assembly\n"
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("part.inp").write_text(deck)
        return rp.Domain.from_mesh("part.inp")


def curved_elements():
    basis = skfem.Basis(skfem.MeshTet2.init_ball(1), skfem.ElementVector(skfem.ElementTetP2()))
    return rp.from_skfem(basis, np.sin(basis.doflocs.sum(axis=0)))


def hump():
    return rp.ScalarSpline(FLAT, 2 + FLAT[:, 0] * FLAT[:, 1], order=3)


def grid_flow(dim, **options):
    axes = [np.linspace(0, 1, 4)] * dim
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return rp.GridSpline(axes, np.sin(np.roll(x, 1, axis=-1)), **options)


MAKERS = {
    "vector_spline": lambda: rp.VectorSpline(FLAT, WAVE, rho=np.inf, smoothing=0.1, sigma=1 + FLAT),
    "scalar_spline": lambda: rp.ScalarSpline(POINTS[3], WAVE[:, 0], shift=0.1),
    "iterative_spline": lambda: rp.VectorSpline(FLAT, WAVE, rho=9, solver="iterative"),
    "helmholtz": lambda: rp.VectorSpline(FLAT, WAVE).helmholtz()[0],
    "grid_spline": lambda: rp.GridSpline([[0, 1]] * 2, np.eye(2)),
    "polyharmonic": lambda: rp.PolyharmonicBSpline(1, 2, step=0.5),
    "tensor": lambda: rp.TensorBSpline(2, 2, 3.0),
    "disk_spline": lambda: rp.DiskSpline(FLAT, WAVE[:, 0], boundary=[np.cos], method="series"),
    "bounded_spline": lambda: rp.BoundedSpline(
        SQUARE, [], [], [laplacian], [lambda p: p[:, 0] ** 2]
    ),
    "plate": lambda: rp.Plate(1, 0.1, 1, 0.3, "free").deflect(
        lambda p: p[:, 0] ** 2, supports=FLAT[:3] - 0.3
    ),
    "wafer": lambda: rp.Plate(1, 0.1, 1, 0.3, None).fit(FLAT, WAVE[:, 0]),
    "stress_spline": lambda: rp.StressSpline(FLAT[:2], [[1, 2, np.nan]] * 2),
    "elements": elements,
    "elasticity": lambda: rp.solve(*cook(COOK / 40 - [0, 0.7]), tol=1e-2),
    "stokes": lambda: solved(
        rp.Stokes(1.0),
        SQUARE,
        rp.Measured(FLAT, 1 + 0 * FLAT, 0.001),
        rp.Pressure(0, "xmax"),
        tol=0.9,
        spacing=0.3,
    ),
    "poisson": lambda: solved(
        rp.Poisson(lambda p: np.sin(p[:, 0])), blob(), rp.Robin(1, 0), basis="bspline", **COARSE
    ),
    "div_curl": lambda: solved(
        rp.DivCurl(0, 1), rp.Domain.disk(1), rp.Dirichlet(0, component="normal"), **COARSE
    ),
    "equation": lambda: solved(
        rp.Equation(curl @ curl - grad @ div + (lambda p: 1 + p[:, 0]) * partial("x"), (1, 0)),
        SQUARE,
        **COARSE,
    ),
    "ball": lambda: solved(rp.Poisson(1), rp.Domain.ball(1)),
    "stencil": lambda: solved(
        rp.Elasticity({"a": 1, "b": 2}, 0.3, "stress", (0, 1)), halves(), **COARSE
    ),
    "box": lambda: solved(
        rp.Poisson(0),
        rp.Domain.box((0, 0, 0), (1, 1, 1)),
        rp.Dirichlet(1, "xmin"),
        rp.Neumann(1, "xmax"),
    ),
    "solid": lambda: solved(
        rp.Poisson(0), rp.Domain.from_mesh(skfem.MeshTet()), rp.Dirichlet(lambda p: p[:, 0])
    ),
    "shared_spline": lambda: rp.VectorSpline(POINTS[3], np.sin(POINTS[3]), order=3),
    "ratio_spline": lambda: rp.VectorSpline(FLAT, WAVE + FLAT**2, ratio=0.5),
    "repeated_points": lambda: rp.VectorSpline(
        FLAT[[*range(20), 0]], WAVE[[*range(20), 1]], rho=0, smoothing=0.1
    ),
    "curl_free_part": lambda: rp.VectorSpline(POINTS[3], np.sin(POINTS[3]), rho=3).helmholtz()[1],
    "solid_grid": lambda: rp.GridSpline([[0, 1]] * 3, np.arange(8.0).reshape(2, 2, 2) ** 2),
    "grid_flow": lambda: grid_flow(2, rho=np.inf),
    "grid_quasi": lambda: grid_flow(2, rho=3, order=3, interpolate=False),
    "disk_elements": lambda: rp.DiskSpline(FLAT[:3] - 0.3, WAVE[:3, 0], order=2),
    "clamped_fit": lambda: rp.Plate(1, 0.1, 1, 0.3).fit(FLAT - 0.3, WAVE[:, 0], smoothing=0.1),
    "curved_elements": curved_elements,
    "quadratic_circle": lambda: solved(
        rp.Elasticity(1, 0.3, "strain"),
        rp.Domain.from_mesh(sides(skfem.MeshTri2.init_circle(2))),
        rp.Dirichlet(0, "left"),
        rp.Pressure(1, ["right"]),
        basis="stencil",
        **COARSE,
    ),
    "quadratic_blob": lambda: solved(
        rp.Poisson(1), quadratic_blob(), rp.Dirichlet(0, "left"), rp.Neumann(1, "right"), **COARSE
    ),
    "quadratic_ball": lambda: solved(
        rp.Elasticity(1, 0.3, force=(0, 0, 1)),
        rp.Domain.from_mesh(skfem.MeshTet2.init_ball(1)),
        spacing=0.8,
        tol=0.9,
    ),
    "bent_cube": lambda: solved(rp.Poisson(1), bent_cube(), basis="stencil", spacing=0.6, tol=0.9),
    "layered_bricks": lambda: solved(
        rp.Elasticity({"low": 1, "high": 3}, 0.3, force=(1, 0, 0)),
        layered_bricks(),
        rp.Dirichlet(0, "base"),
        spacing=0.5,
        tol=0.9,
    ),
    "named_points": lambda: solved(
        rp.Elasticity(1, 0.3, "stress"),
        plate_with_named_points(),
        rp.Dirichlet(0, "left"),
        rp.Dirichlet(0, "rib", component=1),
        rp.Traction((0, 1), "tip"),
        **COARSE,
    ),
    "assembly": lambda: solved(rp.Poisson(1, {"I.all": 2}), assembly(), **COARSE),
    "mixed_stencil": lambda: solved(
        rp.Elasticity(1, 0.499, "strain", (0, 1)),
        SQUARE,
        rp.Dirichlet(0, "xmin"),
        basis="stencil",
        **COARSE,
    ),
    "stokes_stencil": lambda: solved(
        rp.Stokes(2.0, lambda p: p[:, ::-1] * [1, -1]), SQUARE, basis="stencil", **COARSE
    ),
    "blended": lambda: solved(
        rp.Elasticity({"a": 1, "b": 2}, 0.3, "stress", (0, 1)),
        halves(1),
        rp.Dirichlet(0, lambda p: p[:, 0] == 0),
        **BLENDED,
    ),
    "blended_ball": lambda: solved(rp.Poisson(1), rp.Domain.ball(1.1), **BLENDED),
    "blended_disk": lambda: solved(
        rp.Stokes(2.0, lambda p: p[:, ::-1] * [1, -1]), rp.Domain.disk(1), **BLENDED
    ),
    "pointwise_stencil": lambda: solved(
        rp.Equation(partial("x") - laplacian, (1, 2)), SQUARE, basis="stencil", **COARSE
    ),
    "bspline_load": lambda: solved(
        rp.Elasticity(1, 0.3, "stress", lambda p: np.sin(3 * p)), SQUARE, basis="bspline", **COARSE
    ),
    "ratio": lambda: solved(rp.Elasticity(1, 0.3, "stress", (0, 1)), SQUARE, ratio=0.5, **COARSE),
    "measured": lambda: solved(rp.Poisson(0), SQUARE, rp.Measured(FLAT, FLAT[:, 0]), **COARSE),
    "field_material": lambda: solved(rp.Poisson(hump(), hump()), SQUARE, **COARSE),
    "torn": lambda: solved(
        rp.Stokes(1.0), SQUARE, rp.Dirichlet((1, 0), "ymax"), rp.Dirichlet(0), **COARSE
    ),
    "fourth_order": lambda: solved(
        rp.Equation(laplacian @ laplacian + hump() * partial(1, 0), 1),
        rp.Domain.annulus(0.05, 1),
        rp.Dirichlet(0),
        rp.Neumann(0),
        **COARSE,
    ),
    "mixed_spline": lambda: rp.fit(
        [
            rp.Measured(FLAT, WAVE),
            rp.Measured(FLAT[:2] / 2, np.zeros((2, 2, 2)), operator=rp.operators.strain),
        ],
        rho=2,
        smoothing=0.01,
    ),
    "hexagonal_grid": lambda: rp.GridSpline(
        [np.linspace(0, 1, 5)] * 2, np.cos(np.arange(25.0)).reshape(5, 5), grid="hexagonal"
    ),
    "fractional_bspline": lambda: rp.PolyharmonicBSpline(2, 2.5),
    "square_plate": lambda: rp.Plate.on(SQUARE, 0.1, 1, 0.3).deflect(1, tol=0.01),
    "tilted_fit": lambda: rp.Plate(1, 0.1, 1, 0.3).fit(FLAT - 0.3, WAVE[:, 0] + 2, smoothing=0.1),
}


def readings(field):
    """What a user can ask of the field, as flat arrays."""
    points, axes = PROBES[field.dim], np.eye(field.dim, dtype=int)
    questions = {
        "values": lambda: field(points),
        "slope": lambda: field.derivative(points, axes[0]),
        "curvature": lambda: field.derivative(points, axes[0] + axes[-1]),
    }
    for name in ("stress", "pressure", "flux", "std"):
        if hasattr(field, name):
            questions[name] = lambda name=name: getattr(field, name)(points)
    for name in ("cv_error", "ratio", "support_forces"):
        questions[name] = lambda name=name: getattr(field, name, None)
    if isinstance(field, rp.ScalarSpline | rp.VectorSpline):
        # The stored answers leave out the scatter of repeated readings.
        questions["cv_error"] = lambda: np.sqrt(field.cv_error**2 - field._fit.scatter**2)
    if isinstance(field, rp.Solution):
        questions["reaction"] = field.reaction
        questions["reactions"] = lambda: [field.reaction(n) for n in field.domain.boundary_names]
    out = {}
    for name, question in questions.items():
        with contextlib.suppress(rp.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", rp.AccuracyWarning)
            if (value := question()) is not None:
                out[name] = np.ravel(value)
    return out


def rounding(path, scratch):
    """How far each reading moves when the file's numbers change in their last bit.

    That is the rounding unit times the size of the terms that cancel in the reading, and so about
    what another processor, which rounds those terms differently, may change.
    """
    exact = readings(rp.load(path))
    changes = dict.fromkeys(exact, 0.0)
    for bit in (1, 2, 4, 8):
        with np.load(path) as archive:
            arrays = dict(archive)
        for name, array in arrays.items():
            if array.dtype.kind == "f":
                # A low bit is as good as a random sign, and keeps equal numbers equal.
                arrays[name] = array * (1 + np.where(array.view(np.int64) & bit, 1, -1) * 2.0**-52)
        np.savez(scratch, **arrays)
        for name, values in readings(rp.load(scratch)).items():
            finite = np.isfinite(exact[name])
            changes[name] = np.abs(values[finite] - exact[name][finite]).max(initial=changes[name])
    return {name: float(f"{change:.1e}") for name, change in changes.items()}


def write_fixture(folder, name):
    path = folder / f"{name}.npz"
    if not path.exists():
        rp.save(MAKERS[name](), path)
        with np.load(path) as archive:
            arrays = dict(archive)
        np.savez_compressed(path, **arrays)
    values = {key: value.tolist() for key, value in readings(rp.load(path)).items()}
    with tempfile.TemporaryDirectory() as scratch:
        changes = rounding(path, Path(scratch, "a.npz"))
    path.with_suffix(".json").write_text(json.dumps({"readings": values, "rounding": changes}))


if __name__ == "__main__":
    for name in sys.argv[2:] or MAKERS:
        write_fixture(Path(sys.argv[1]), name)
