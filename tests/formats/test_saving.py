"""Saved fields. The files in saved/ are of format version 1, and must open in every release."""

import json
from pathlib import Path

import numpy as np
import pytest
import skfem
from problems import SQUARE, cook, relative

import rbfpde as rp
from rbfpde.operators import curl, div, grad, laplacian, partial

SAVED = Path(__file__).parent / "saved"
RNG = np.random.default_rng(0)
POINTS = {dim: 0.1 + 0.5 * RNG.random((20, dim)) for dim in (1, 2, 3)}
FLAT, WAVE = POINTS[2], np.sin(3 * POINTS[2][:, ::-1])
COARSE = {"spacing": 0.3, "tol": 0.9}


def solved(equation, domain, *conditions, **options):
    return rp.solve(equation, domain, conditions or rp.Dirichlet(0), **options)


def elements():
    basis = skfem.Basis(skfem.MeshQuad().refined(1), skfem.ElementQuad2())
    return rp.from_skfem(basis, np.sin(basis.doflocs[0]))


def halves():
    mesh = skfem.MeshTri().refined(3)
    return rp.Domain.from_mesh(
        mesh.with_subdomains({"a": lambda p: p[0] < 0.5, "b": lambda p: p[0] > 0.5})
    )


def blob():
    mesh = skfem.MeshTri.init_circle(3)
    return rp.Domain.from_mesh(skfem.MeshTri(mesh.p * (1 + 0.1 * mesh.p[0] ** 3), mesh.t))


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
    "elasticity": lambda: rp.solve(*cook(cook()[1]._geometry.vertices / 40 - [0, 0.7]), tol=1e-2),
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
}


def readings(field):
    """What a user can ask of the field, as flat arrays."""
    points, out = POINTS[field.dim], {}
    out["values"], out["slope"] = (
        field(points),
        field.derivative(points, np.eye(field.dim, dtype=int)[0]),
    )
    for name in ("stress", "flux", "std", "reaction", "cv_error", "ratio", "support_forces"):
        try:
            value = getattr(field, name, None)
            value = (value() if name == "reaction" else value(points)) if callable(value) else value
        except rp.InputError:
            continue
        out |= {} if value is None else {name: value}
    return {name: np.ravel(value) for name, value in out.items()}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_loaded_field_is_exactly_the_saved_one(kind, tmp_path):
    field = MAKERS[kind]()
    rp.save(field, tmp_path / "a.npz")
    loaded = rp.load(tmp_path / "a.npz")
    assert (type(loaded), repr(loaded)) == (type(field), repr(field))
    assert getattr(loaded, "report", None) == getattr(field, "report", None)
    np.testing.assert_equal(readings(loaded), readings(field))


@pytest.mark.parametrize("kind", MAKERS)
def test_version_one_files_open(kind, tmp_path):
    field = rp.load(SAVED / f"{kind}.npz")
    expected, found = json.loads((SAVED / "readings.json").read_text())[kind], readings(field)
    assert found.keys() >= expected.keys()
    for name, values in expected.items():
        size = np.nanmax(np.abs(values), initial=1e-3)
        assert found[name] == pytest.approx(values, rel=1e-6, abs=1e-6 * size, nan_ok=True)
    if isinstance(field, rp.Solution):
        rp.export(field, None, tmp_path / "a.vtu")


def test_loading_a_spline_solves_nothing(tmp_path, monkeypatch):
    rp.save(spline := rp.VectorSpline(FLAT, WAVE), tmp_path / "a.npz")
    monkeypatch.setattr("scipy.linalg.lapack.dpotrf", None)
    assert relative(rp.load(tmp_path / "a.npz")(FLAT), spline.values) < 1e-10


def test_a_material_function_is_lost_with_a_warning(tmp_path):
    solution = solved(rp.Poisson(1, lambda p: 2 + p[:, 0]), rp.Domain.disk(1))
    with pytest.warns(rp.AccuracyWarning, match="conductivity is a Python function"):
        rp.save(solution, tmp_path / "a.npz")
    with pytest.raises(rp.InputError, match="not stored"):
        rp.load(tmp_path / "a.npz").flux([0, 0])


def test_bad_files(tmp_path):
    whole, path = (SAVED / "vector_spline.npz").read_bytes(), tmp_path / "a.npz"
    newer = json.dumps({"format": "rbfpde", "version": 2}).encode()
    for write, message in [
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "cut short"),
        (lambda: path.write_bytes(whole[:300] + b"xx" + whole[302:]), "damaged"),
        (lambda: path.write_text("x,y"), "not a field"),
        (lambda: np.savez(path, a=np.ones(3)), "not a field"),
        (lambda: np.savez(path, document=np.array([{}], dtype=object)), "damaged"),
        (lambda: np.savez(path, document=np.frombuffer(newer, np.uint8)), "version 2.*upgrade"),
        (path.unlink, "cannot be read"),
    ]:
        write()
        with pytest.raises(rp.InputError, match=message):
            rp.load(path)
