"""Untidy data give the right field or a clear message."""

import numpy as np
import pytest
from problems import relative

import rbfpde as rp

RNG = np.random.default_rng(0)
PLANE, SPACE = RNG.random((60, 2)), RNG.random((60, 3))
CIRCLE = np.column_stack([np.cos(7 * PLANE[:, 0]), np.sin(7 * PLANE[:, 0])])
TILTED = PLANE @ [[1, 0.3, 0.5], [0.2, 1, -0.7]] + 20


def field(points):
    return np.sin(2 * np.roll(points, 1, axis=-1)) + points


def with_twin(points, gap, jump):
    doubled = np.vstack([points, points[17] + gap])
    vectors = field(doubled)
    vectors[-1] += jump
    return doubled, vectors


@pytest.mark.parametrize("points", [PLANE, SPACE])
@pytest.mark.parametrize("gap", [0, 1e-14, 3e-10, 1e-6, 1e-5])
@pytest.mark.parametrize("options", [{}, {"rho": 10, "order": 3}])
@pytest.mark.filterwarnings("ignore:.* look spurious, such as that in row (17|60);")
def test_repeated_points(points, gap, options):
    probes, alone = 0.1 + 0.8 * points[:, ::-1], rp.VectorSpline(points, field(points), **options)
    agreeing = rp.VectorSpline(*with_twin(points, gap, 0), **options)
    assert relative(agreeing(probes), alone(probes)) < 5e-3
    for jump in (0.4, 0.01):
        with pytest.raises(rp.InputError, match=r"rows 17 and 60 .* smoothing=") as caught:
            rp.VectorSpline(*with_twin(points, gap, jump), **options)
        assert caught.value.rows == (17, 60)
    for smoothing in (1e-3, "auto"):
        fitted = rp.VectorSpline(*with_twin(points, gap, 0.2), smoothing=smoothing, **options)
        assert np.abs(fitted(probes) - alone(probes)).max() < 0.2


def test_a_close_pair_that_makes_the_spline_swing_warns():
    with pytest.warns(rp.AccuracyWarning, match="swings .* rows 17 and 60"):
        rp.VectorSpline(*with_twin(PLANE, 2e-4, 0.4))
    with pytest.warns(rp.AccuracyWarning, match="rounding"):
        rp.VectorSpline(PLANE, np.sign(PLANE - 0.5), order=3, shift=5)


def test_many_frames_at_the_same_points_are_averaged():
    noise = RNG.normal(size=(40, *PLANE.shape))
    stacked = rp.VectorSpline([PLANE] * 40, field(PLANE) + noise - noise.mean(0), smoothing=1e-6)
    assert relative(stacked(PLANE), field(PLANE)) < 1e-6


def test_a_strongly_graded_cloud_is_not_taken_for_repeats():
    points = (RNG.random((400, 2)) - 0.5) * 10 ** RNG.uniform(-3.5, 0, (400, 1))
    values = np.linalg.norm(points, axis=1) ** 0.5
    assert np.abs(rp.ScalarSpline(points, values).residuals).max() < 1e-4


@pytest.mark.parametrize(
    ("points", "vectors", "options", "message"),
    [
        (PLANE[:, :1] * [1, 2], PLANE, {}, "collinear"),
        (TILTED, SPACE, {}, "coplanar"),
        (TILTED.astype(np.float32), SPACE, {"smoothing": 1}, "coplanar"),
        (CIRCLE, CIRCLE, {"order": 3}, "curve of degree below 3"),
        (PLANE[:2], PLANE[:2], {}, "at least 3 distinct points, got 2"),
        (PLANE[:0], PLANE[:0], {}, "at least 3 distinct points, got 0"),
        (PLANE * 0, PLANE, {}, "at least 3 distinct points, got 1"),
        (SPACE[:9], SPACE[:9], {"order": 3}, "at least 10"),
        (PLANE.T, PLANE.T, {}, "transpose"),
        (PLANE, PLANE.T, {}, "transpose"),
        (PLANE, SPACE, {}, r"shape \(60, 2\)"),
        (PLANE, PLANE[:, 0], {}, "ScalarSpline"),
        (PLANE, np.where(PLANE > 0.9, np.nan, 0), {}, r"row \d+ of vectors holds NaN"),
        (PLANE, np.ma.masked_greater(PLANE, 0.9), {}, "NaN"),
        (np.where(PLANE > 0.9, np.inf, PLANE), PLANE, {}, "of points holds NaN or infinity"),
        (PLANE, PLANE * 1j, {}, "real numbers"),
        (PLANE, PLANE, {"order": 1}, "order must be from 2"),
        (PLANE, PLANE, {"rho": -1}, "rho must be"),
        (PLANE, PLANE, {"rho": None}, "rho must be"),
        (PLANE, PLANE, {"smoothing": "gcv"}, 'smoothing must be "auto"'),
        (PLANE, PLANE, {"smoothing": 1, "sigma": [1, 0]}, "sigma must be positive"),
        (PLANE, PLANE, {"smoothing": 1, "sigma": PLANE.T}, "sigma must be a number"),
        (PLANE, PLANE, {"rho": 2, "ratio": 1}, "only one"),
        (PLANE, PLANE, {"shift": 0.1, "ratio": 1}, "shifted"),
        (PLANE, PLANE, {"ratio": 1}, "polynomial"),
        (PLANE, field(PLANE), {"ratio": 1e-30}, "out of reach: .* from .* to"),
        (PLANE, PLANE, {"solver": "magic"}, "solver"),
    ],
)
def test_refusals(points, vectors, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.VectorSpline(points, vectors, **options)


def test_too_big_for_memory():
    points = RNG.random((200_000, 3))
    with pytest.raises(rp.InputError, match="GB of memory"):
        rp.VectorSpline(points, points, rho=2, solver="direct")


def test_doubtful_input_warns():
    with pytest.warns(rp.AccuracyWarning, match="nearly coplanar"):
        rp.VectorSpline(SPACE * [1, 1, 1e-4], SPACE, smoothing=1)
    with pytest.warns(rp.AccuracyWarning, match="sigma has no effect"):
        rp.VectorSpline(PLANE, PLANE, sigma=0.1)
    with pytest.warns(rp.AccuracyWarning, match="too few points"):
        assert np.isnan(rp.VectorSpline(PLANE[:3], PLANE[:3]).std([0, 0])).all()


def test_integers_single_precision_and_map_offsets():
    points = RNG.choice(250, (60, 2)).astype(np.uint8)
    vectors = (50 * field(points / 250)).astype(np.int8)
    probes, offset = 250 * PLANE, np.array([500_000, 5_400_000])
    expected = rp.VectorSpline(points.astype(float), vectors.astype(float), rho=5)(probes)
    for sites, shift in (
        (points, 0),
        (points + offset, offset),
        (np.float32(points + offset), offset),
    ):
        assert relative(rp.VectorSpline(sites, vectors, rho=5)(probes + shift), expected) < 1e-9


@pytest.mark.parametrize("value", [0, 3])
def test_a_constant_field(value):
    spline = rp.VectorSpline(PLANE, np.full(PLANE.shape, value), rho="auto", smoothing="auto")
    assert (spline.rho, spline.ratio, spline.seminorms) == (1, None, (0, 0))
    assert spline([2, 2]) == pytest.approx(value)
    assert spline.cv_error + spline.std([2, 2]).max() < 1e-12


def test_arguments_are_copied():
    points, vectors = PLANE.copy(), field(PLANE)
    spline = rp.VectorSpline(points, vectors)
    points[:], vectors[:] = 0, 0
    assert np.abs(spline(PLANE) - field(PLANE)).max() + np.abs(spline.residuals).max() < 1e-10
