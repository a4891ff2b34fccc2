"""Plates and stress splines, against closed forms and `solve`."""

import pickle

import numpy as np
import pytest
import sympy as sp
from problems import function, relative, x, y
from scipy.optimize import minimize_scalar

import rbfpde as rp
from rbfpde.operators import laplacian

RNG = np.random.default_rng(0)


def ring(radius, count, phase=0.0):
    angles = phase + 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def sunflower(count, radius):
    k = np.arange(count) + 0.5
    return (
        radius * np.sqrt(k / count)[:, None] * np.column_stack([np.cos(2.4 * k), np.sin(2.4 * k)])
    )


A, NU = 2.0, 0.3
RIM = ring(A, 40, 0.1)
PROBES = np.vstack([sunflower(300, A)[:, ::-1], RIM])
R2 = (PROBES**2).sum(axis=1)


def plate(edge, poisson=NU):
    return rp.Plate(A, 0.05, 7e4, poisson, edge)


D = 7e4 * 0.05**3 / (12 * (1 - NU**2))


def test_the_textbook_formulas():
    clamped, hinged = plate("clamped").deflect(3.0), plate("simply-supported").deflect(3.0)
    assert relative(clamped(PROBES), 3 * (A**2 - R2) ** 2 / (64 * D)) < 1e-12
    expected = 3 * (A**2 - R2) * ((5 + NU) / (1 + NU) * A**2 - R2) / (64 * D)
    assert relative(hinged(PROBES), expected) < 1e-12
    assert clamped.moments([A, 0]) == pytest.approx(-3 * A**2 / 8 * np.diag([1, NU]))
    assert hinged.stress([0, 0]) == pytest.approx(
        6 / 0.05**2 * 3 * A**2 * (3 + NU) / 16 * np.eye(2)
    )
    pushed = plate("clamped").deflect(forces=([(0, 0)], [5.0]))
    assert (
        relative(pushed(PROBES), 5 * (A**2 - R2 + R2 * np.log(R2 / A**2)) / (16 * np.pi * D))
        < 1e-12
    )
    with pytest.warns(rp.AccuracyWarning, match="unbounded"):
        assert np.isnan(pushed.moments([0, 0])).all()


def test_a_manufactured_load():
    w = (A**2 - x * x - y * y) ** 2 * sp.sin(3 * x + y + 1)
    load = function(D * (w.diff(x, 4) + 2 * w.diff(x, 2, y, 2) + w.diff(y, 4)))
    shape = pickle.loads(pickle.dumps(plate("clamped").deflect(load)))
    assert relative(shape(PROBES), function(w)(PROBES)) < 1e-9
    assert relative(shape.derivative(PROBES, (1, 2)), function(w.diff(x, y, 2))(PROBES)) < 1e-8


def test_three_supports():
    assert plate("free").deflect(1.0, supports=ring(A, 3))([0, 0]) * D / A**4 == pytest.approx(
        0.11479, abs=5e-6
    )
    squares, weights = np.polynomial.legendre.leggauss(40)
    points = np.sqrt((squares + 1) / 2)[:, None, None] * ring(A, 180, 0.01)
    mirror = plate("free", 0.25)

    def rms(radius):
        w = mirror.deflect(1.0, supports=ring(radius * A, 3))(points) * mirror.rigidity / A**4
        return np.sqrt(weights @ (w**2).mean(axis=1) / 2 - (weights @ w.mean(axis=1) / 2) ** 2)

    best = minimize_scalar(rms, bounds=(0.6, 0.7), options={"xatol": 1e-4})
    assert (round(best.x, 3), round(best.fun, 6)) == (0.644, 6.264e-3)


def test_a_free_plate_balances_and_has_a_free_edge():
    supports = np.vstack([sunflower(5, 1.5), [0, -A]])
    shape = plate("free").deflect(
        lambda p: 1 + p[:, 0] + 2 * p[:, 1], ([(0.3, 1), (A, 0)], [4, -1]), supports
    )
    area = np.pi * A**2
    totals = [area + 3, area * A**2 / 4 + 1.2 - A, area * A**2 / 2 + 4]
    assert shape.support_forces @ np.column_stack([np.ones(6), supports]) == pytest.approx(
        -np.array(totals)
    )
    assert np.abs(shape(supports)).max() < 1e-9 * np.abs(shape(PROBES)).max()
    assert (
        relative(D * laplacian(shape, [0.2, 0.7]), -np.trace(shape.moments([0.2, 0.7])) / (1 + NU))
        < 1e-12
    )
    radial = np.einsum("ni,nij,nj->n", RIM, shape.moments(RIM), RIM)
    assert np.abs(radial).max() < 1e-7 * np.abs(shape.moments(RIM)).max()


@pytest.mark.parametrize("edge", ["clamped", "simply-supported", "free"])
def test_maxwells_reciprocity(edge):
    first, second, supports = (0.4, -1.1), (-1.7, 0.6), ring(1.2, 4)
    shapes = [plate(edge).deflect(forces=([p], 1.0), supports=supports) for p in (first, second)]
    assert shapes[0](second) == pytest.approx(shapes[1](first), rel=1e-10)


@pytest.mark.parametrize("edge", ["clamped", "simply-supported", "free"])
def test_a_fit_recovers_the_stress_without_spikes(edge):
    def load(p):  # for a free plate, one with no net force or moment
        return (p[:, 0] ** 2 - p[:, 1] ** 2) * np.exp(-(p**2).sum(axis=1) / 4) + (edge != "free")

    truth, sites = (
        plate(edge).deflect(load, supports=ring(1, 3) if edge == "free" else None),
        sunflower(50, 0.97 * A),
    )
    fit, points = plate(edge).fit(sites, truth(sites)), np.vstack([PROBES, sites])
    assert fit.von_mises(points).max() == pytest.approx(truth.von_mises(points).max(), rel=0.01)
    assert relative(fit.stress(points), truth.stress(points)) < 0.02


@pytest.mark.parametrize(
    "sites", [sunflower(49, A), np.vstack([[0, 0], ring(1, 4), ring(1.9, 4, np.pi / 4)])]
)
def test_a_spherical_bow_gives_stoneys_stress(sites):
    shape = plate(None).fit(sites, (sites**2).sum(axis=1) / (2 * 900) + 0.1 * sites[:, 0] + 3)
    stoney = 7e4 * 0.05**2 / (6 * (1 - NU) * 1e-4 * 900)
    assert relative(shape.film_stress(PROBES, 1e-4), np.array(stoney)) < 1e-8
    assert np.isnan(shape([3, 0]))


@pytest.mark.parametrize("edge", ["clamped", None])
def test_a_noisy_fit(edge):
    truth, sites = plate("clamped").deflect(1.0), sunflower(200, 0.98 * A)
    noisy = truth(sites) + RNG.normal(size=200) * 1e-3 * truth([0, 0])
    fit = plate(edge).fit(sites, noisy, smoothing="auto")
    assert relative(fit.stress(PROBES / 2), truth.stress(PROBES / 2)) < 0.05


def traction(points):
    stress = function([[x * y + sp.cos(y), x * 0 - y * y / 2], [-y * y / 2, x**3]])(points)
    return np.einsum("nij,nj->ni", stress, points) / A


def test_without_gauges_it_is_the_elastic_stress():
    solution = rp.solve(
        rp.Elasticity(1, NU, "stress"), rp.Domain.disk(A), rp.Traction(traction), tol=1e-8
    )
    assert (
        relative(rp.StressSpline([], [], A, traction).stress(PROBES), solution.stress(PROBES))
        < 1e-7
    )


def test_gauges_and_traction_are_met_in_equilibrium():
    sites = np.vstack([sunflower(12, 1.8), [0, A], RIM[3]])
    gauges = RNG.normal(size=(14, 3))
    gauges[::3, 2] = gauges[1, :2] = gauges[12, 1:] = gauges[13, [0, 2]] = np.nan
    spline = rp.StressSpline(sites, gauges, A, traction)
    assert np.nanmax(np.abs(spline(sites) - gauges)) < 1e-7
    assert np.abs(np.einsum("nij,nj->ni", spline.stress(RIM), RIM / A) - traction(RIM)).max() < 1e-6
    assert np.abs(spline.div(PROBES[:300])).max() < 1e-8
    inner, step = PROBES[:250], 1e-5 * np.eye(2)
    differences = sum(
        spline.stress(inner + step[j])[:, j] - spline.stress(inner - step[j])[:, j] for j in (0, 1)
    )
    assert np.abs(differences / 2e-5).max() < 1e-5
    with pytest.warns(rp.AccuracyWarning, match="contradicts the traction"):
        assert rp.StressSpline([0, 1], [2, 5, 0])([0, 1]) == pytest.approx([2, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plate("free").deflect(1.0, supports=ring(1, 2)), "at least three supports"),
        (lambda: plate("free").deflect(1.0), "at least three supports"),
        (lambda: plate("free").deflect(1.0, supports=[(0, 0), (1, 1), (-1, -1)]), "collinear"),
        (lambda: plate("clamped").deflect(supports=[(0, 0), (0, 0)]), "same point"),
        (lambda: plate("clamped").deflect(forces=([(3, 0)], [1])), "forces lie outside"),
        (lambda: plate("clamped").deflect(forces=([(1, 0)], [1, 2])), "as many magnitudes"),
        (lambda: plate("clamped").fit([(A, 0)], [1]), "already prescribed"),
        (lambda: plate(None).deflect(1.0), "needs an edge"),
        (lambda: plate("pinned"), "edge must be"),
        (lambda: rp.StressSpline([], [], traction=(1, 0)), r"net force \(6.28\d*, 0\)"),
        (lambda: rp.StressSpline([], [], traction=lambda p: p[:, ::-1] * [-1, 1]), "moment 6.28"),
        (lambda: rp.StressSpline([(0, 0)], [(1, 2)]), r"shape \(1, 3\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rp.InputError, match=message):
        call()
