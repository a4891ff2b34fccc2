"""`pressure_from`, against flows whose pressure is known."""

import numpy as np
import pytest

import rbfpde as rp

BOX = rp.Domain.box((0, 0), (1, 1))


def inside(domain, count, seed):
    points = np.random.default_rng(seed).uniform(*domain.bounds, (count, domain.dim))
    return points[domain.contains(points)]


def fitted(flow, domain, count, order=3):
    points = inside(domain, count, 0)
    return rp.VectorSpline(points, flow(points), order)


def error(pressure, exact):
    probes = inside(pressure.domain, 2000, 1)
    misses = pressure(probes) - exact(probes)
    return np.abs(misses - misses.mean()).max() / np.ptp(exact(probes))


def cells(points):
    (sx, sy), (cx, cy) = np.sin(3 * points.T), np.cos(3 * points.T)
    return np.column_stack([sx * cy, -cx * sy])


@pytest.mark.parametrize("order", [2, 3])
def test_a_vortex(order):
    def swirl(p):
        return p[:, ::-1] * [-1, 1] * np.exp(-(p**2).sum(axis=1) / 2)[:, None]

    box = rp.Domain.box((-3, -3), (3, 3))
    pressure = rp.pressure_from(fitted(swirl, box, 1000, order), box, 1000)
    assert error(pressure, lambda p: -500 * np.exp(-(p**2).sum(axis=1))) < 0.005
    # The exact pressure has a mean of −500 π / 36.
    assert pressure([0, 0]) == pytest.approx(-500 + 500 * np.pi / 36, rel=2e-3)


def test_potential_flow_round_a_cylinder():
    def stream(p):
        return np.conj(1 - (p @ [1, 1j]) ** -2).view(float).reshape(-1, 2)

    ring = rp.Domain.annulus(1, 3)
    pressure = rp.pressure_from(fitted(stream, ring, 2500, 4), ring, 1)
    assert error(pressure, lambda p: -(stream(p) ** 2).sum(axis=1) / 2) < 0.01


def test_a_decaying_flow_takes_its_acceleration_from_frames():
    now, viscosity, step = fitted(cells, BOX, 600), 0.05, 0.01
    before, after = (now.refit(now.values * np.exp(-18 * viscosity * t)) for t in (-step, step))
    pressure = rp.pressure_from(now, BOX, 1, viscosity, (before, after, 2 * step))
    assert error(pressure, lambda p: np.cos(6 * p).sum(axis=1) / 4) < 0.005
    with pytest.warns(rp.AccuracyWarning, match="no pressure explains"):
        rp.pressure_from(now, BOX, 1, viscosity=0.5)


def test_viscosity_drives_a_channel_and_a_duct_in_any_units():
    channel = rp.Domain.box((5, 0), (5.003, 0.001))
    flow = fitted(lambda p: 4e6 * p[:, 1:] * (1e-3 - p[:, 1:]) * [1, 0], channel, 200)
    pressure = rp.pressure_from(flow, channel, 1000, 1e-3)
    assert pressure.gradient([5.001, 5e-4]) == pytest.approx([-8e3, 0], abs=1)
    cube = rp.Domain.box((0, 0, 0), (1, 1, 1))
    flow = fitted(lambda p: (p[:, 1:] ** 2).sum(axis=1)[:, None] * [-1, 0, 0], cube, 300)
    assert rp.pressure_from(flow, cube, 1, 2)([0.25, 0.3, 0.6]) == pytest.approx(2, rel=1e-3)


def test_a_domain_beyond_the_data_warns():
    with pytest.warns(rp.AccuracyWarning, match="far from any measured"):
        rp.pressure_from(fitted(np.negative, BOX, 200), rp.Domain.box((0, 0), (2, 1)), 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"velocity": cells}, "vector field in 2-D"),
        ({"density": 0}, "density must be positive"),
        ({"viscosity": -1}, "viscosity"),
        ({"acceleration": (fitted(cells, BOX, 30), 0.1)}, "earlier field, later field"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(rp.InputError, match=message):
        rp.pressure_from(
            **{"velocity": fitted(cells, BOX, 30), "domain": BOX, "density": 1} | changes
        )


def test_a_uniform_flow_has_no_pressure_and_no_warning():
    pressure = rp.pressure_from(fitted(np.ones_like, BOX, 100, order=2), BOX, density=1)
    assert pressure(inside(BOX, 20, 1)) == pytest.approx(0, abs=1e-8)
