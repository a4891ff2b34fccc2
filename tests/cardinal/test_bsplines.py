"""The B-splines against the papers, SciPy, and their definition in 100-digit arithmetic."""

import itertools
from collections import defaultdict
from fractions import Fraction
from functools import reduce
from math import comb, factorial

import mpmath as mp
import numpy as np
import pytest
from problems import relative
from scipy.interpolate import BSpline, CubicSpline

import rbfpde as rp

RNG = np.random.default_rng(0)


def times(first, second):
    out = defaultdict(Fraction)
    for (i, a), (j, b) in itertools.product(first.items(), second.items()):
        out[tuple(map(sum, zip(i, j, strict=True)))] += a * b
    return out


def plus(*terms):
    out = defaultdict(Fraction)
    for factor, stencil in terms:
        for node, weight in stencil.items():
            out[node] += factor * weight
    return out


def central(dim, axis, level, second):
    """The textbook central difference on 2 · level + 3 nodes."""
    n, out = level + 1, defaultdict(Fraction)
    for k in range(1, n + 1):
        weight = Fraction((-1) ** (k + 1) * comb(2 * n, n + k), k * comb(2 * n, n))
        for side in (1, -1):
            node = tuple(side * k * (a == axis) for a in range(dim))
            out[node] += 2 * weight / k if second else -side * weight
        out[(0,) * dim] -= 4 * weight / k * second
    return out


def operator(dim, order, rho, level, wide):
    first = [central(dim, a, level, False) for a in range(dim)]
    hessian = [[times(a, b) for b in first] for a in first]
    for a in range(dim * (not wide)):
        hessian[a][a] = central(dim, a, level, True)
    laplacian = plus(*((1, hessian[a][a]) for a in range(dim)))
    rest = reduce(times, [laplacian] * (order - 1), {(0,) * dim: Fraction((-1) ** order)})
    entries = itertools.product(range(dim), repeat=2)
    return {
        (i, j): times(rest, plus((int(i == j), laplacian), (rho - 1, hessian[i][j])))
        for i, j in entries
    }


def fundamental(dim, k, s):
    """v_k and its first two derivatives with respect to s = r²."""
    if not s:
        return 0, 0, 0
    p = mp.mpf(2 * k - dim) / 2
    if dim == 3:
        value = -(s**p) / (4 * mp.pi * factorial(2 * k - 2))
        return value, p * value / s, p * (p - 1) * value / s**2
    c, log = s**p / (mp.pi * 4**k * factorial(k - 1) ** 2), mp.log(s)
    return c * log, c * (p * log + 1) / s, c * (p * (p - 1) * log + 2 * p - 1) / s**2


@mp.workdps(100)
def exact(dim, order, level, point, rho=None, form="compact"):
    if rho is None:
        stencil = operator(dim, order, 1, level, False)[0, 0]
        squares = {
            node: sum((mp.mpf(x) - j) ** 2 for x, j in zip(point, node, strict=True))
            for node in stencil
        }
        return float(
            (-1) ** order
            * sum(w * fundamental(dim, order, squares[j])[0] for j, w in stencil.items())
        )
    known = {}

    def kernel(node, a, b):
        if node not in known:
            x = [mp.mpf(x) - j for x, j in zip(point, node, strict=True)]
            s = sum(c**2 for c in x)
            known[node] = x, s, *fundamental(dim, order + 1, s)[1:]
        x, s, first, second = known[node]
        hessian = 2 * first * (a == b) + 4 * second * x[a] * x[b]
        return (-1) ** order * (
            (2 * dim * first + 4 * s * second) * (a == b) + (1 / mp.mpf(rho) - 1) * hessian
        )

    axes, out = range(dim), np.zeros((dim, dim))
    symmetric = form == "symmetric"
    p = operator(
        dim, order // (1 + symmetric), int(rho**0.5) if symmetric else rho, level, form != "compact"
    )
    for i, j in itertools.product(axes, axes):
        parts = [(p[a, j], i, a) if form == "compact" else (p[i, a], a, j) for a in axes]
        if symmetric:
            parts = [(times(p[i, a], p[b, j]), a, b) for a in axes for b in axes]
        out[i, j] = sum(
            w * kernel(node, a, b) for part, a, b in parts for node, w in part.items() if w
        )
    return out


def assert_accurate(spline, reference):
    peak = np.abs(spline(np.zeros(spline.dim))).max()
    for distance in (0.4, 3.4, 3.6, 10, 33, 1e4):
        point = RNG.normal(size=spline.dim)
        point *= distance / np.linalg.norm(point)
        expected = reference(point)
        error = np.abs(spline(point) - expected).max()
        assert error < 1e-10 * peak
        assert error < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize(("dim", "level"), [(2, 0), (2, 3), (3, 0), (3, 1)])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_scalar_values_keep_their_digits(dim, order, level):
    assert_accurate(
        rp.PolyharmonicBSpline(dim, order, level), lambda x: exact(dim, order, level, x)
    )


@pytest.mark.parametrize(
    ("dim", "order", "level", "form"),
    [
        *((2, order, 1, form) for order in (2, 3, 4) for form in ("compact", "dodu")),
        (2, 2, 1, "symmetric"),
        (2, 4, 0, "symmetric"),
        (3, 2, 1, "compact"),
        (3, 3, 0, "dodu"),
        (3, 4, 0, "compact"),
        (3, 2, 0, "symmetric"),
    ],
)
def test_tensor_values_keep_their_digits(dim, order, level, form):
    spline = rp.TensorBSpline(dim, order, 9, level, form=form)
    assert_accurate(spline, lambda x: exact(dim, order, level, x, 9, form))


def test_rabuts_tables_and_values():
    thin, cubic, solid = (rp.PolyharmonicBSpline(*k) for k in ((2, 2), (2, 3), (3, 2)))
    assert thin.stencil[:3].tolist() == [[0, 0, 1, 0, 0], [0, 2, -8, 2, 0], [1, -8, 20, -8, 1]]
    assert cubic.stencil[3:, 3:].tolist() == [
        [-112, 57, -12, 1],
        [57, -24, 3, 0],
        [-12, 3, 0, 0],
        [1, 0, 0, 0],
    ]
    assert solid.stencil[2, 2:, 2:].tolist() == [[42, -12, 1], [-12, 2, 0], [1, 0, 0]]
    assert solid.stencil[3, 2:, 2:].tolist() == [[-12, 2, 0], [2, 0, 0], [0, 0, 0]]
    assert [np.count_nonzero(b.stencil) for b in (thin, cubic, solid)] == [13, 25, 25]
    expected = [0.661906800458, 0.030160443334, -0.015330366858, -0.003145745214, -0.001081839081]
    assert thin([(k, 0) for k in range(5)]) == pytest.approx(expected, abs=1e-12)
    assert thin(np.linspace((1, 0), (2, 0), 200)).min() == pytest.approx(-0.0366, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7, 10])
def test_in_one_dimension_it_is_scipys(order):
    peer = BSpline.basis_element(0.3 * np.arange(-order, order + 1), extrapolate=False)
    spline, x = rp.PolyharmonicBSpline(1, order, step=0.3), RNG.uniform(-4, 4, 200)
    assert np.abs(spline(x) - np.nan_to_num(peer(x))).max() < 1e-10
    assert np.abs(spline.derivative(x, (1,)) - np.nan_to_num(peer(x, 1))).max() < 1e-9


SPLINES = [
    rp.PolyharmonicBSpline(2, 2, step=0.5),
    rp.PolyharmonicBSpline(2, 3, level=2),
    rp.PolyharmonicBSpline(3, 2, level=1),
    rp.TensorBSpline(2, 2, 0.2, level=2, step=2.0),
    rp.TensorBSpline(2, 3, 5, level=1, form="dodu"),
    rp.TensorBSpline(2, 2, 5, level=1, form="symmetric"),
    rp.TensorBSpline(3, 2, 5),
]


@pytest.mark.parametrize("spline", SPLINES, ids=repr)
def test_decay_and_derivatives(spline):
    point = np.array([0.8, 0.5, 0.3][: spline.dim]) * spline.step
    far = [np.abs(spline(k * point)).max() for k in (1e3, 2e3)]
    assert np.log2(far[0] / far[1]) == pytest.approx(spline.dim + 2 * spline.level + 2, abs=1e-3)
    step, index = 1e-6 * np.eye(spline.dim)[0], (1, 0, 0)[: spline.dim]
    for x in (point, 9 * point):
        assert (
            relative(spline.derivative(x, index), (spline(x + step) - spline(x - step)) / 2e-6)
            < 1e-5
        )


def lattice(dim, reach):
    return np.argwhere(np.ones([2 * reach + 1] * dim)) - reach


@pytest.mark.parametrize("spline", [s for s in SPLINES if s.dim == 2], ids=repr)
def test_the_fourier_transform(spline):
    # A Gaussian window in space blurs the transform by a Gaussian, which quadrature can do too.
    h, frequency = spline.step, np.array([0.21, -0.13]) / spline.step
    points = (lattice(2, 44) + 0.3) * h / 4
    wave = np.cos(2 * np.pi * points @ frequency) * np.exp(-(points**2).sum(axis=1) / (8 * h * h))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    around = frequency + np.stack(np.meshgrid(nodes, nodes), axis=-1) / (4 * np.pi * h)
    blurred = np.einsum("i,j,ij...->...", weights, weights, spline.fourier(around)) / (2 * np.pi)
    assert relative(np.tensordot(wave, spline(points), 1) * h * h / 16, blurred) < 1e-3
    assert np.trace(np.atleast_2d(spline.fourier([0, 0]))) == pytest.approx(
        h * h * np.ndim(blurred) or h * h
    )


@pytest.mark.parametrize("spline", SPLINES[:2] + SPLINES[3:6], ids=repr)
def test_polynomials_are_reproduced_up_to_their_degree_and_no_further(spline):
    # The sums converge only like 1/R, unless they are cut off smoothly and equally all round.
    offsets = lattice(2, 30) - np.array([0.3, 0.1])
    window, values = (
        np.exp(-40 * ((offsets / 30) ** 2).sum(axis=1) ** 4),
        spline(-offsets * spline.step),
    )

    def error(power):
        total = np.tensordot(window * (offsets @ [1, 0.5]) ** power, values, 1)
        return np.abs(total - (power == 0) * (np.eye(2) if total.ndim else 1)).max()

    degree = min(2 * spline.level + 1, 2 * spline.order - 1)
    assert max(map(error, range(degree + 1))) < 2e-3
    assert error(degree + 1) > 1e-2


def test_integration_convolution_and_the_laplacian():
    plane, solid, line = (rp.PolyharmonicBSpline(d, 3, step=0.5) for d in (2, 3, 1))
    t = np.linspace(-6, 6, 1201)
    along, weights = np.sinh(t), np.cosh(t) * 0.01
    for high, low, x in ((plane, line, [0.4]), (solid, plane, [0.4, 0.7])):
        points = np.column_stack([np.tile(x, (len(t), 1)), along])
        assert weights @ high(points) == pytest.approx(0.5 * low(x).item(), rel=1e-6)

    thin, quartic, x = (
        rp.PolyharmonicBSpline(2, 2, step=0.5),
        rp.PolyharmonicBSpline(2, 4, step=0.5),
        np.array([0.4, 0.3]),
    )
    points = lattice(2, 80) / 16
    assert thin(points) @ thin(x - points) / 256 / 0.5**2 == pytest.approx(quartic(x), rel=1e-4)

    differences = (thin(x + 0.5 * np.vstack([np.eye(2), -np.eye(2)])).sum() - 4 * thin(x)) / 0.25
    assert rp.operators.laplacian(plane, x) == pytest.approx(differences, rel=1e-10)


def test_the_lagrange_function():
    x = RNG.uniform(-12, 12, 100)
    cardinal = CubicSpline(np.arange(-40, 41), np.arange(-40, 41) == 0)
    assert np.abs(rp.PolyharmonicBSpline(1, 2, step=2).lagrange(2 * x) - cardinal(x)).max() < 1e-8
    for dim, order in ((2, 2), (2, 4), (3, 2)):
        nodes = lattice(dim, 3)
        values = rp.PolyharmonicBSpline(dim, order).lagrange(nodes)
        assert np.abs(values - ~nodes.any(axis=1)).max() < 1e-11
    nodes, probes = lattice(2, 14), RNG.uniform(-3, 3, (50, 2))
    finite = rp.ScalarSpline(nodes, ~nodes.any(axis=1))
    assert np.abs(rp.PolyharmonicBSpline(2, 2).lagrange(probes) - finite(probes)).max() < 1e-8


def test_only_the_compact_tensor_is_a_basis():
    aliases = lattice(2, 12) + 0.5
    compact, dodu = (
        rp.TensorBSpline(2, 2, 100, form=f).fourier(aliases).sum(axis=0)
        for f in ("compact", "dodu")
    )
    assert np.linalg.svd(compact)[1].min() > 0.35
    assert np.abs(dodu).max() < 1e-12
    x = RNG.normal(size=(20, 3)) * 3
    scalar = rp.PolyharmonicBSpline(3, 2)(x)[:, None, None] * np.eye(3)
    assert relative(rp.TensorBSpline(3, 2, 1)(x), scalar) < 1e-12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.PolyharmonicBSpline(2, 1), "order must be from 2"),
        (lambda: rp.PolyharmonicBSpline(4, 3), "dim must be from 1 to 3"),
        (lambda: rp.PolyharmonicBSpline(3, 10, level=9), "stencil would span"),
        (lambda: rp.PolyharmonicBSpline(2, 2).derivative([1, 1], (2, 0)), "up to order 1"),
        (lambda: rp.TensorBSpline(2, 2, 0), "rho must be positive"),
        (lambda: rp.TensorBSpline(2, 2, np.inf), "rho must be finite"),
        (lambda: rp.TensorBSpline(2, 3, 1, form="symmetric"), "even order"),
        (lambda: rp.TensorBSpline(2, 2, 1, form="rabut"), "form must be"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(rp.InputError, match=message):
        make()
