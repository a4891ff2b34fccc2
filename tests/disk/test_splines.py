"""Chen's kernels and splines, against published values, their definition and each other."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import ROOT, function, relative, x, y
from scipy.special import iv, jn_zeros

import rbfpde as rp
from rbfpde.disk import chains, modes
from rbfpde.operators import div, grad, identity, laplacian, partial

WAFERS = ROOT.parent / "shared" / "data" / "fields" / "wafer_collection.csv"
SMOOTH = sp.sin(2 * x + 0.3) * sp.exp(y / 2) + x * y**2
ANGLES = np.linspace(0, 2 * np.pi, 61)
RIM = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def sunflower(count, radius):
    k = np.arange(count) + 0.5
    return (
        radius * np.sqrt(k / count)[:, None] * np.column_stack([np.cos(2.4 * k), np.sin(2.4 * k)])
    )


SITES, PROBES = sunflower(30, 0.9), np.vstack([sunflower(200, 1)[:, ::-1], RIM])
VALUES = function(SMOOTH)(SITES)


def polar_rule(count=48):
    r, weights = np.polynomial.legendre.leggauss(count)
    r, t = (r + 1) / 2, np.pi * np.arange(2 * count) / count
    points = r[:, None, None] * np.column_stack([np.cos(t), np.sin(t)])
    return points.reshape(-1, 2), np.repeat(weights * r * np.pi / count / 2, len(t))


def traces(order, conditions, u=SMOOTH):
    r, t = sp.symbols("r t")
    entries = []
    for k in range(order):
        polar = u.subs({x: r * sp.cos(t), y: r * sp.sin(t)})
        entries.append(sp.lambdify(t, polar.diff(r, k * (conditions == "normal")).subs(r, 1)))
        u = u if conditions == "normal" else u.diff(x, 2) + u.diff(y, 2)
    return entries


def radial(field, k):
    steps = ((k - j, j) for j in range(k + 1))
    return sum(
        int(sp.binomial(k, j)) * RIM[:, 0] ** i * RIM[:, 1] ** j * field.derivative(RIM, (i, j))
        for i, j in steps
    )


TABLE = {
    (1, "laplacian"): [1 / (8 * np.pi), 2.575463e-2, 1.257300e-2],
    (1, "normal"): [1 / (8 * np.pi), 2.575463e-2, 1.257300e-2],
    (2, "laplacian"): [23 / (6912 * np.pi), 5.05289296e-4, 4.20266776e-4],
    (2, "normal"): [1.611812213e-4, 5.30288988e-5, 3.50975847e-5],
}


@pytest.mark.parametrize("method", ["series", "fem"])
@pytest.mark.parametrize(("order", "conditions"), TABLE)
def test_the_kernel_table(order, conditions, method):
    first, second = np.array([[(0, 0), (0.5, 0), (0.3, 0.2)], [(0, 0), (0.5, 0), (-0.4, 0.5)]])
    kernel = rp.DiskKernel(order, 3.0, conditions, method)
    values = np.diag(kernel(3 * first, 3 * second)) / 3 ** (4 * order - 2)
    assert values == pytest.approx(TABLE[order, conditions], rel=4e-7 if order == 1 else 2e-9)


@pytest.mark.parametrize("conditions", ["laplacian", "normal"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_kernels_are_symmetric_definite_and_reproducing(order, conditions):
    kernel = rp.DiskKernel(order, conditions=conditions, method="series")
    gram = kernel(SITES, SITES[::-1])[:, ::-1]
    assert relative(gram, gram.T) < 1e-12
    assert np.linalg.eigvalsh(gram).min() > 0
    assert (
        relative(rp.DiskKernel(order, conditions=conditions)(PROBES, SITES), kernel(PROBES, SITES))
        < 1e-6
    )
    # Integrated by parts, ∫ Δ^m K Δ^m u is ∫ K Δ^2m u if u is flat enough at the rim.
    u = load = sp.expand((1 - x * x - y * y) ** (4 * order) * (1 + x))
    for _ in range(2 * order):
        load = load.diff(x, 2) + load.diff(y, 2)
    points, weights = polar_rule()
    reproduced = kernel(SITES[:4], points) @ (weights * function(load)(points))
    assert relative(reproduced, function(u)(SITES[:4])) < 1e-4


def test_the_finite_element_slope():
    conditions, sources = modes.squared(modes.chen_traces(1, False)), sunflower(3, 0.5)
    exact = rp.DiskKernel(1, method="series")(PROBES, sources)
    errors = [
        relative(
            chains.ChainKernel(chains.Chains(1, step, 3), conditions, sources).matrix(PROBES), exact
        )
        for step in (0.4, 0.1)
    ]
    assert np.log2(errors[0] / errors[1]) / 2 > 3.5


@pytest.mark.parametrize("conditions", ["laplacian", "normal"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_splines_meet_data_and_conditions_with_the_least_energy(order, conditions):
    boundary = traces(order, conditions)
    options = {"order": order, "conditions": conditions, "boundary": boundary}
    exact, fem = (rp.DiskSpline(SITES, VALUES, method=m, **options) for m in ("series", "fem"))
    for spline, tolerance in ((exact, 1e-8), (fem, 1e-4)):
        assert np.abs(spline(SITES) - VALUES).max() < 1e-8
        for k, entry in enumerate(boundary):
            trace = radial(spline, k) if conditions == "normal" else spline.links[k](RIM)
            assert np.abs(trace - entry(ANGLES)).max() < tolerance
    assert relative(fem(PROBES), exact(PROBES)) < 1e-5
    points, weights = polar_rule()
    load = laplacian(exact.links[-1], points)
    power = laplacian
    for _ in range(order - 1):
        power = laplacian @ power
    assert relative(power(exact, points), load) < 1e-6
    # The spline through one more point, at any other value, is a perturbed interpolant.
    for change in (-0.01, 0.01):
        more = np.vstack([SITES, [0.3, 0.31]]), np.append(VALUES, exact([0.3, 0.31]) + change)
        other = laplacian(rp.DiskSpline(*more, method="series", **options).links[-1], points)
        assert weights @ other**2 > weights @ load**2
        assert abs(weights @ (load * (other - load))) < 0.02 * (
            weights @ (other - load) ** 2
        ) + 1e-3 * (weights @ load**2)


@pytest.mark.parametrize(
    ("order", "conditions"), [(1, "laplacian"), (2, "laplacian"), (4, "laplacian"), (2, "normal")]
)
def test_laplacians_as_operators(order, conditions):
    options = {
        "radius": 2,
        "center": (5, 1),
        "conditions": conditions,
        "boundary": traces(order, conditions),
    }
    points, probes = 2 * SITES + (5, 1), 2 * PROBES + (5, 1)
    spline = rp.DiskSpline(
        points, VALUES, operators=[laplacian] * order, smoothing=order // 4, **options
    )
    if order == 4:
        assert (
            np.abs(spline.links[3](2 * RIM + (5, 1)) - options["boundary"][3](ANGLES)).max() < 1e-4
        )
        return
    exact = rp.DiskSpline(points, VALUES, order=order, method="series", **options)
    assert relative(spline(probes), exact(probes)) < 1e-5
    assert np.abs(spline(points) - VALUES).max() < 1e-9


def test_the_kernel_of_a_modified_helmholtz_operator():
    # One datum at the centre gives a multiple of Σ J₀(j r) / (J₁(j)² (j² + k²)²).
    from scipy.special import j0, j1

    zeros, r = jn_zeros(0, 3000), np.linspace(0, 1, 9)
    kernel = j0(r[:, None] * zeros) @ (1 / (j1(zeros) * (zeros**2 + 9)) ** 2)
    spline = rp.DiskSpline([0, 0], 1.0, operators=[laplacian - 9 * identity])
    assert spline(np.column_stack([r, 0 * r])) == pytest.approx(kernel / kernel[0], abs=1e-5)


def conductivity(points):
    return 2 + points[:, 0] + points[:, 1] ** 2


@pytest.mark.parametrize("conditions", ["laplacian", "normal"])
def test_solutions_of_a_variable_product_are_reproduced(conditions):
    # u = e^(x+2y) has L₁u = 2u for this operator, and then Δ − 5 annihilates it.
    first = conductivity * (
        partial("x") @ partial("x") - 0.2 * partial("x") @ partial("y") - 0.3 * partial("y")
    ) + 0.5 * partial("y") @ partial("y")
    u = sp.exp(x + 2 * y)
    boundary = (
        traces(2, "normal", u)
        if conditions == "normal"
        else [lambda t, k=k: k * traces(1, "normal", u)[0](t) for k in (1, 2)]
    )
    options = {"conditions": conditions, "boundary": boundary}
    spline = rp.DiskSpline(
        SITES, function(u)(SITES), operators=[first, laplacian - 5 * identity], **options
    )
    assert relative(spline(PROBES), function(u)(PROBES)) < 1e-6
    assert relative(spline.links[1](SITES), 2 * function(u)(SITES)) < 1e-4


def test_an_operator_that_is_not_self_adjoint_gives_the_least_energy():
    operator = div @ (conductivity * grad) + 6 * partial("x")
    spline = rp.DiskSpline(SITES[::6], VALUES[::6], operators=[operator, laplacian])
    other = rp.DiskSpline(
        SITES[::3], np.where(np.arange(10) % 2, 0.3, 0), operators=[operator, laplacian]
    )
    points, weights = polar_rule()
    first, second = (laplacian(s.links[1], points) for s in (spline, other))
    assert abs(weights @ (first * second)) < 1e-3 * np.sqrt(
        (weights @ first**2) * (weights @ second**2)
    )


def test_a_bounded_spline_on_a_ring_and_on_a_mesh_with_a_hole():
    sites, probes = (p[np.linalg.norm(p, axis=1) > 0.45] for p in (SITES, PROBES))

    def bessel(points):
        return iv(0, 2 * np.linalg.norm(points - [0.1, 0], axis=1))

    ring = rp.BoundedSpline(
        rp.Domain.annulus(0.4, 1), sites, bessel(sites), [laplacian - 4 * identity], [bessel]
    )
    assert relative(ring(probes), bessel(probes)) < 1e-7
    assert np.isnan(ring([[0, 0], [2, 0]])).all()
    disk = rp.BoundedSpline(rp.Domain.disk(1), SITES, VALUES, [laplacian] * 2)
    assert (
        relative(disk(PROBES), rp.DiskSpline(SITES, VALUES, order=2, method="series")(PROBES))
        < 1e-5
    )
    bracket = rp.Domain.from_mesh(ROOT / "meshes" / "bracket.msh")
    quartic = function((x / 50) ** 3 * y / 50 + 1)
    inside, rim = bracket.interior_points(bracket.diameter / 12), bracket.boundary_points(1)
    spline = rp.BoundedSpline(
        bracket, inside, quartic(inside), [laplacian] * 2, [quartic, function(6 * x * y / 50**4)]
    )
    assert relative(pickle.loads(pickle.dumps(spline))(rim), quartic(rim)) < 1e-7
    assert relative(spline(inside + 0.5), quartic(inside + 0.5)) < 1e-7


@settings(max_examples=15, deadline=None)
@given(
    st.integers(1, 3),
    st.sampled_from(["laplacian", "normal"]),
    st.integers(0, 59),
    st.integers(-3, 3),
)
def test_rotation_scaling_and_samples(order, conditions, steps, power):
    boundary, scale, angle = (
        [entry(ANGLES[:-1]) for entry in traces(order, conditions)],
        10.0**power,
        ANGLES[steps],
    )
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = [
        np.roll(b, steps) / scale ** (k * (1 if conditions == "normal" else 2))
        for k, b in enumerate(boundary)
    ]
    options = {"order": order, "conditions": conditions, "method": "series", "smoothing": 0.01}
    first = rp.DiskSpline(SITES, VALUES, boundary=boundary, **options)
    second = rp.DiskSpline(
        (SITES @ turn + 7)[::-1] * scale,
        VALUES[::-1],
        scale,
        (7 * scale,) * 2,
        boundary=moved,
        **options,
    )
    assert relative(second((PROBES @ turn + 7) * scale), first(PROBES)) < 1e-9


@pytest.mark.parametrize("method", ["series", "fem"])
def test_auto_smoothing_removes_noise(method):
    sites = sunflower(150, 0.95)
    noisy = function(SMOOTH)(sites) + np.random.default_rng(0).normal(0, 0.05, 150)
    spline = rp.DiskSpline(
        sites, noisy, order=2, smoothing="auto", boundary=traces(2, "laplacian"), method=method
    )
    assert np.std(spline(PROBES) - function(SMOOTH)(PROBES)) < 0.015


@pytest.mark.skipif(not WAFERS.exists(), reason="the wafer data are not here")
@pytest.mark.filterwarnings("ignore:the spline swings")
@pytest.mark.parametrize("order", [1, 2])
def test_wafer_sites_near_the_rim(order):
    points, thickness = rp.read_table(WAFERS, values="slot1")
    boundary = [thickness[np.linalg.norm(points, axis=1) > 145].mean(), 0][:order]
    exact, fem = (
        rp.DiskSpline(points, thickness, 150, order=order, boundary=boundary, method=m)
        for m in ("series", "fem")
    )
    probes = np.vstack([sunflower(3000, 150), 148.5 * RIM])
    assert np.abs(exact(probes) - fem(probes)).max() < 1e-3 * np.ptp(thickness)


def test_a_close_pair_warns():
    with pytest.warns(rp.AccuracyWarning, match="swings"):
        rp.DiskSpline([[0, 0], [0.01, 0]], [0, 1], order=2, method="series")


def test_no_data_and_points_outside():
    for method in ("series", "fem"):
        harmonic = rp.DiskSpline([], [], boundary=[np.cos], method=method)
        assert harmonic([[0.3, 0.2], [1.1, 0]]) == pytest.approx([0.3, np.nan], nan_ok=True)
    assert rp.DiskKernel(1)([[0, 2], [0, 1]], [[0, 0]])[:, 0] == pytest.approx(
        [np.nan, 0], nan_ok=True
    )
    with pytest.warns(rp.AccuracyWarning, match="jumps"):
        rp.DiskSpline([], [], boundary=[lambda t: t], method="series")


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([[0, 0], [1.1, 0]], {}, "outside the disk .* row 1"),
        ([[0, 0], [0.6, 0.8]], {}, "row 1 .* already prescribed"),
        ([[0.1, 0], [0.1, 0]], {}, "rows 0 and 1 .* same point"),
        (SITES[:2], {"order": 2, "boundary": [0]}, "2 boundary functions"),
        (SITES[:2], {"order": 4}, "order must be from 1 to 3"),
        (SITES[:2], {"operators": [laplacian + 5.7832 * identity]}, "singular on this domain"),
        (SITES[:2], {"operators": [laplacian + 14.682 * identity]}, "singular on this domain"),
        (SITES[:2], {"operators": [partial("x") @ partial("y")]}, "not elliptic"),
        (SITES[:2], {"operators": [partial("x")]}, "order 2"),
        (SITES[:2], {"operators": [laplacian], "method": "series"}, 'method="fem"'),
        (SITES[:2], {"operators": [laplacian] * 4, "conditions": "normal"}, "up to 3"),
    ],
)
def test_refusals(points, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.DiskSpline(points, [1, 2], **options)
