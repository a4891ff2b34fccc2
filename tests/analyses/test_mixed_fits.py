"""`fit`: components, derivatives and walls in one spline."""

import pickle

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbfpde as rp
from rbfpde.operators import curl, div, grad, strain

BOX = rp.Domain.box((0, 0), (1, 1))
POINTS, OTHERS = np.random.default_rng(0).random((2, 250, 2))
PROBES = np.random.default_rng(1).uniform(0.05, 0.95, (400, 2))


def cells(points):
    (sx, sy), (cx, cy) = np.sin(3 * points.T), np.cos(3 * points.T)
    return np.column_stack([sx * cy, -cx * sy])


def vorticity(points):
    return 6 * np.sin(3 * points).prod(axis=1)


def stretching(points):
    return 3 * np.cos(3 * points).prod(axis=1)[:, None, None] * np.diag([1, -1])


def rms(array):
    return np.sqrt(np.mean(np.square(array)))


def error(field):
    return rms(field(PROBES) - cells(PROBES)) / rms(cells(PROBES))


def radar(points, station, sigma=None, seed=0):
    beams = points - station
    values = (cells(points) * beams).sum(axis=1) / np.linalg.norm(beams, axis=1)
    noise = (sigma or 0) * np.random.default_rng(seed).normal(size=len(points))
    return rp.Measured(points, values + noise, sigma, along=beams)


def test_two_lines_of_sight_recover_a_solenoidal_field():
    field = rp.fit([radar(POINTS, [-1, 0]), radar(OTHERS, [1, -2])], rho=np.inf)
    assert error(field) < 0.003
    assert np.abs(field.div(PROBES)).max() < 1e-9


@pytest.mark.parametrize(("order", "rate"), [(2, 2), (3, 3)])
def test_the_error_falls_at_the_rate_of_the_order(order, rate):
    def error_with(side):
        nodes = np.argwhere(np.ones((side, side))) / (side - 1)
        return error(rp.fit([radar(nodes, [-1, 0]), radar(0.97 * nodes, [1, -2])], order=order))

    assert np.log2(error_with(8) / error_with(15)) > rate - 0.3


def test_noisy_lines_of_sight_choose_their_settings_and_know_their_error():
    data = [radar(POINTS, [-1, 0], 0.02), radar(OTHERS, [1, -2], 0.02, 1)]
    field = rp.fit(data, rho="auto", smoothing="auto")
    assert field.rho > 10
    assert error(field) < 0.03
    inside = np.abs(field.strain(PROBES) - stretching(PROBES)) < 2 * field.std(PROBES, strain)
    assert 0.88 < inside.mean() < 0.99
    assert 0.85 < (np.abs(field(PROBES) - cells(PROBES)) < 2 * field.std(PROBES)).mean() < 0.99


def test_components_along_the_axes_give_the_vector_spline():
    noisy = cells(POINTS) + 0.02 * OTHERS
    parts = [rp.Measured(POINTS, noisy @ axis, along=3 * axis) for axis in np.eye(2)]
    whole = rp.fit(rp.Measured(POINTS, noisy), rho=5, smoothing=0.3)
    assert isinstance(whole, rp.VectorSpline)
    assert rp.fit(parts, rho=5, smoothing=0.3)(PROBES) == pytest.approx(whole(PROBES), abs=1e-10)


def test_a_wall_halves_the_error_of_its_shear():
    wall, errors = np.column_stack([np.linspace(0.1, 0.9, 30), np.zeros(30)]), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        points = rng.uniform((0, 0.05), (1, 1), (250, 2))
        values = np.tanh(4 * points[:, 1:]) * [1, 0] + 0.02 * rng.normal(size=points.shape)
        data = rp.Measured(points, values, 0.02)
        fits = [rp.fit(c, BOX, smoothing="auto") for c in (data, [data, rp.Dirichlet(0, "ymin")])]
        errors.append([rms(field.gradient(wall)[:, 0, 1] - 4) for field in fits])
        assert np.abs(fits[1](wall)).max() < 2e-3
    assert (np.divide(*np.transpose(errors)) > 2).all()


def test_a_symmetry_plane():
    mirror = [rp.Dirichlet(0, "ymin", "normal"), rp.Neumann(0, "ymin")]
    noisy = rp.Measured(POINTS, cells(POINTS) + 0.1 * (OTHERS - 0.5))
    field = rp.fit([noisy, *mirror], BOX, smoothing="auto")
    assert abs(field([0.43, 0])[1]) < 1e-4
    assert abs(field.gradient([0.43, 0])[0, 1]) < 1e-2
    assert error(field) < 0.03


def test_derivatives_as_data():
    anchors = rp.Measured(POINTS[:3], cells(POINTS[:3]))
    field = rp.fit([anchors, rp.Measured(POINTS, stretching(POINTS), operator=strain)])
    assert (field.order, error(field) < 2e-3) == (3, True)
    rosettes = [
        rp.Measured(POINTS, stretching(POINTS) @ a @ a, along=a, operator=strain)
        for a in np.array([[1, 0], [0.6, 0.8], [0, 1]])
    ]
    assert rp.fit([anchors, *rosettes])(PROBES) == pytest.approx(field(PROBES), abs=1e-5)
    few = rp.Measured(OTHERS[:20], cells(OTHERS[:20]))
    spin = rp.Measured(POINTS, vorticity(POINTS), operator=curl)
    assert error(rp.fit([few, spin], rho=np.inf)) < error(rp.fit(few, order=3, rho=np.inf)) / 3


def test_a_scalar_from_its_slopes():
    heights = rp.Measured(POINTS[:1], np.sin(POINTS[:1]).prod(axis=1))
    slopes = rp.Measured(POINTS, np.cos(POINTS) * np.sin(POINTS[:, ::-1]), operator=grad)
    assert rp.fit([slopes, heights])(PROBES) == pytest.approx(np.sin(PROBES).prod(axis=1), abs=1e-4)


def test_two_radars_and_the_ground_in_three_dimensions():
    points = np.random.default_rng(2).random((2, 300, 3))

    def wind(p):
        return np.column_stack([cells(p[:, ::2])[:, 0], p[:, 0], cells(p[:, ::2])[:, 1]])

    beams = points - [[[-1, 0.3, 0]], [[0.6, -1, 0]]]
    beams /= np.linalg.norm(beams, axis=2, keepdims=True)
    data = [
        rp.Measured(p, (wind(p) * b).sum(1), along=b) for p, b in zip(points, beams, strict=True)
    ]
    ground = rp.Dirichlet(0, "zmin", "normal")
    field = rp.fit([*data, ground], rp.Domain.box((0, 0, 0), (1, 1, 1)), order=4, rho=np.inf)
    assert rms(field(points[0]) - wind(points[0])) < 0.02


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0, 6), st.floats(-3, 3), st.floats(-1e3, 1e3))
def test_rotation_scale_and_origin_change_nothing(angle, decades, offset):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    sight, size = radar(POINTS[:60], [-1, 0]), 10**decades

    def fitted(turn, size, offset):
        def moved(points):
            return size * (points @ turn + offset)

        data = [
            rp.Measured(moved(sight.points), sight.values, along=sight.along @ turn),
            rp.Measured(moved(OTHERS[:30]), vorticity(OTHERS[:30]) / size, operator=curl),
            rp.Measured(moved(OTHERS[-9:]), cells(OTHERS[-9:]) @ turn),
        ]
        return rp.fit(data, rho=10, smoothing=0.1)(moved(PROBES)) @ turn.T

    assert fitted(turn, size, offset) == pytest.approx(fitted(np.eye(2), 1, 0), abs=1e-6)


def test_it_is_saved_pickled_exported_and_drawn(tmp_path):
    spin = rp.Measured(OTHERS, vorticity(OTHERS), operator=curl)
    field = rp.fit([radar(POINTS, [-1, 0]), spin, rp.Dirichlet(0, "ymin", "normal")], BOX, rho=1e4)
    rp.save(field, tmp_path / "fit.npz")
    for copy in (rp.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(field))):
        assert (copy.curl(PROBES) == field.curl(PROBES)).all()
        assert copy.std(PROBES[:3]) == pytest.approx(field.std(PROBES[:3]), rel=1e-3)
    rp.export(field, None, tmp_path / "fit.vtu")
    mesh = meshio.read(tmp_path / "fit.vtu")
    assert rms(mesh.point_data["curl"] - vorticity(mesh.points[:, :2])) < 0.1
    from rbfpde import plot

    assert plot.magnitude(field).figure


def test_doubtful_fits_warn():
    east = rp.Measured(POINTS, cells(POINTS)[:, 0], along=[1, 0])
    with pytest.warns(rp.AccuracyWarning, match="nothing measures one component"):
        rp.fit([east, rp.Dirichlet(cells)], BOX)
    swelling = rp.Measured(OTHERS, np.ones(250), operator=div)
    with pytest.warns(rp.AccuracyWarning, match="contradict"):
        rp.fit([rp.Measured(POINTS, cells(POINTS)), swelling], rho=np.inf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rp.fit(radar(POINTS, [-1, 0]), rho=np.inf), "nothing measures a rigid rotation"),
        (lambda: rp.fit(rp.Measured(POINTS, POINTS[:, 0], along=[1, 0])), r"along \(0, 1\)"),
        (lambda: rp.Measured(POINTS, POINTS[:, 0], along=POINTS - POINTS[7]), "row 7 .* zero"),
        (lambda: rp.Measured(POINTS, POINTS[:, 0], along=[1, 0, 0]), "2 components"),
        (lambda: rp.Measured(POINTS, POINTS, along=[1, 0]), "one number a point"),
        (lambda: rp.Measured(POINTS, POINTS, operator="curl"), "rbfpde.operators"),
        (lambda: rp.fit([radar(POINTS, [0, 0]), rp.Dirichlet(0)]), "pass domain"),
        (lambda: rp.fit([radar(POINTS, [0, 0]), rp.Traction(0)], BOX), "not Traction"),
        (lambda: rp.fit([radar(POINTS + 1, [0, 0]), rp.Dirichlet(0)], BOX), "outside"),
        (lambda: rp.fit([radar(POINTS, [0, 0]), rp.Dirichlet(0, "ymni")], BOX), "ymin"),
        (lambda: rp.fit(rp.Dirichlet(0), BOX), "at least one Measured"),
        (lambda: rp.fit(radar(np.random.default_rng(0).random((10**6, 2)), [2, 2])), "memory"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rp.InputError, match=message):
        call()
