"""Saved fields. The files in saved/ are of each format version, and must open in every release."""

import dataclasses
import json
import pickle
import re
import warnings

import numpy as np
import pytest
from formats.corruptions import packed, unpacked
from formats.saved_fields import (
    FLAT,
    MAKERS,
    PROBES,
    SAVED,
    WAVE,
    layered_bricks,
    plate_with_named_points,
    readings,
    solved,
)
from problems import ROOT, SQUARE, relative

import rbfpde as rp
from rbfpde.formats.saved.kinds import KINDS
from rbfpde.physics.law import LAWS

FIXTURES = sorted(SAVED.glob("format*/*.npz"))
# The stored rounding is the largest of four trials, with one rounding of each term.
ROUNDING_MARGIN = 20
LAYERS = rp.Elasticity({"low": 1, "high": 9}, 0.3, force=(0, 0, 1))


def label(path):
    return f"{path.parent.name}-{path.stem}"


def reloaded(field, folder):
    rp.save(field, folder / "a.npz")
    return rp.load(folder / "a.npz")


@pytest.mark.parametrize("kind", MAKERS)
def test_a_loaded_field_is_exactly_the_saved_one(kind, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.AccuracyWarning)  # coarse fields make small files
        field = MAKERS[kind]()
    loaded = reloaded(field, tmp_path)
    assert (type(loaded), repr(loaded)) == (type(field), repr(field))
    assert getattr(loaded, "report", None) == getattr(field, "report", None)
    np.testing.assert_equal(readings(loaded), readings(field))
    np.testing.assert_equal(readings(pickle.loads(pickle.dumps(loaded))), readings(field))


@pytest.mark.parametrize("path", FIXTURES, ids=label)
def test_files_of_every_version_give_their_stored_readings(path, tmp_path):
    field = rp.load(path)
    stored, found = json.loads(path.with_suffix(".json").read_text()), readings(field)
    assert found.keys() >= stored["readings"].keys()
    for name, values in stored["readings"].items():
        size = np.abs(values).max(initial=0, where=np.isfinite(values))
        allowed = max(1e-12 * size, ROUNDING_MARGIN * stored["rounding"][name])
        np.testing.assert_allclose(found[name], values, rtol=0, atol=allowed, err_msg=name)
    if isinstance(field, rp.Solution):
        rp.export(field, None, tmp_path / "a.vtu")


def test_a_version_1_spline_needs_no_particular_lapack(monkeypatch):
    """Its polynomial's basis was not stored, and an SVD may give any signs."""
    from rbfpde.kernels import families

    path, svd = SAVED / "format1/repeated_points.npz", np.linalg.svd
    expected = rp.load(path)([0.3, 0.4])

    def flipped(*arguments, **options):
        left, singular, right = svd(*arguments, **options)
        return -left, singular, -right

    monkeypatch.setattr(np.linalg, "svd", flipped)
    monkeypatch.setattr(families, "polynomials", families.polynomials.__wrapped__)
    assert rp.load(path)([0.3, 0.4]) == pytest.approx(expected, rel=1e-12)


def test_the_fixtures_hold_every_field_and_every_kind():
    assert {path.stem for path in FIXTURES} == set(MAKERS)
    documents = [unpacked(path)[0] for path in SAVED.glob("format2/*.npz")]
    documents += [unpacked(path)[0] for path in SAVED.glob("series/*.npz")]
    assert {record["kind"] for d in documents for record in d["records"]} == set(KINDS)


def test_the_documentation_has_every_key_of_every_kind():
    page = (ROOT / "docs" / "saved-fields.md").read_text(encoding="utf-8")
    rows = [line.split(" | ", 1) for line in page.splitlines() if line.startswith("| `")]
    for kind in KINDS.values():
        text = " ".join(rest for names, rest in rows if f"`{kind.name}`" in names)
        assert text, kind.name
        assert set(re.findall(r"`(\w+)`", text)) >= set(kind.keys), kind.name


def test_loading_a_spline_solves_nothing(tmp_path, monkeypatch):
    rp.save(spline := rp.VectorSpline(FLAT, WAVE), tmp_path / "a.npz")
    monkeypatch.setattr("scipy.linalg.lapack.dpotrf", None)
    assert relative(rp.load(tmp_path / "a.npz")(FLAT), spline.values) < 1e-10


@pytest.mark.parametrize("name", ["shared_spline", "ratio_spline", "iterative_spline"])
def test_a_loaded_spline_refits(name):
    spline = rp.load(SAVED / "format1" / f"{name}.npz")
    values = np.cos(spline.points)
    assert relative(spline.refit(values)(spline.points), values) < 1e-6


def test_a_loaded_grid_spline_refines(tmp_path):
    spline = reloaded(rp.load(SAVED / "format1" / "grid_flow.npz"), tmp_path)
    axes, values = spline.refined(2)
    assert relative(values, spline(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))) < 1e-8


def test_a_loaded_solution_knows_where_its_values_jump(tmp_path):
    solution = reloaded(rp.load(SAVED / "format1" / "torn.npz"), tmp_path)
    with pytest.warns(rp.AccuracyWarning, match=r"jump at \(1, 1\)"):
        solution.reaction("xmax")


@pytest.mark.filterwarnings("ignore::rbfpde.AccuracyWarning")
@pytest.mark.parametrize(
    ("name", "make_domain", "law"),
    [
        ("named_points", plate_with_named_points, rp.Elasticity(1, 0.3, "stress")),
        (
            "layered_bricks",
            layered_bricks,
            LAYERS,
        ),
    ],
)
def test_a_loaded_domain_keeps_its_regions_and_named_points(name, make_domain, law, tmp_path):
    old = reloaded(rp.load(SAVED / "format1" / f"{name}.npz"), tmp_path)
    found, expected = (
        rp.solve(law, domain, old.conditions, spacing=0.5)(PROBES[old.dim])
        for domain in (old.domain, make_domain())
    )
    assert relative(found, expected) < 1e-8


def test_a_spline_does_not_depend_on_the_polynomial_basis_of_its_machine(tmp_path):
    spline = rp.VectorSpline(FLAT, WAVE, rho=np.inf)
    rp.save(spline, path := tmp_path / "a.npz")
    document, arrays = unpacked(path)
    basis, coefficients = (
        document["records"][-1][key]["array"] for key in ("polynomial_basis", "coefficients")
    )
    arrays[basis], arrays[coefficients] = arrays[basis][:, ::-1], arrays[coefficients][::-1]
    path.write_bytes(packed(document, arrays))
    assert relative(rp.load(path)(FLAT), WAVE) < 1e-10


def test_a_material_function_is_lost_with_a_warning(tmp_path):
    solution = solved(rp.Poisson(1, lambda p: 2 + p[:, 0]), rp.Domain.disk(1))
    with pytest.warns(rp.AccuracyWarning, match="conductivity is a Python function"):
        rp.save(solution, tmp_path / "a.npz")
    with pytest.raises(rp.InputError, match="not stored"):
        rp.load(tmp_path / "a.npz").flux([0, 0])


def test_a_new_law_is_stored_by_its_arguments(tmp_path, monkeypatch):
    @dataclasses.dataclass(frozen=True, eq=False)
    class Screened(rp.Poisson):
        rates: tuple = (1.0,)

    solution = solved(Screened(1, 2, rates=(3.0, np.inf)), SQUARE, spacing=0.3, tol=0.9)
    monkeypatch.delitem(LAWS, "screened", raising=False)
    with pytest.raises(rp.InputError, match="a Screened cannot be saved"):
        rp.save(solution, path := tmp_path / "a.npz")
    monkeypatch.setitem(LAWS, "screened", Screened)
    assert reloaded(solution, tmp_path).equation.rates == (3.0, np.inf)

    document, arrays = unpacked(path)
    law = next(record for record in document["records"] if record["kind"] == "law")
    del law["arguments"]["map"]["rates"]
    path.write_bytes(packed(document, arrays))
    assert rp.load(path).equation.rates == (1.0,)


@pytest.mark.parametrize("estimate", [np.inf, np.nan])
def test_an_error_estimate_need_not_be_finite(estimate, tmp_path):
    solution = rp.load(SAVED / "format1" / "ball.npz")
    report = dataclasses.replace(solution.report, error_estimate=estimate)
    loaded = reloaded(dataclasses.replace(solution, report=report), tmp_path)
    np.testing.assert_equal(loaded.report.error_estimate, estimate)


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    with pytest.raises(rp.InputError, match=r'cannot be saved.*"step" must be from'):
        rp.save(rp.PolyharmonicBSpline(2, 2, step=1e200), tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())
