import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbfpde as rp
from rbfpde.geometry.projection import Projection

A, E2 = 6378.137, 0.00669437999014


def test_a_point_as_proj_maps_it():
    point = Projection(-100, 40).forward(np.array([[-90.0, 30]]))[0]
    assert point == pytest.approx([971.7143662, -1063.1875062], abs=1e-6)


@settings(max_examples=60)
@given(st.floats(-180, 360), st.floats(-90, 90), st.floats(-3000, 3000), st.floats(-3000, 3000))
def test_steps_on_the_ellipsoid_are_turned_and_scaled(longitude, latitude, x, y):
    projection = Projection(longitude, latitude)
    place = projection.inverse(np.array([[x, y]]))
    assert projection.forward(place)[0] == pytest.approx([x, y], abs=1e-7)
    assert abs(place[0, 0] - longitude) <= 180 + 1e-9
    place[0, 1] = np.clip(place[0, 1], -89.9, 89.9)
    phi = np.radians(place[0, 1])
    w = np.sqrt(1 - E2 * np.sin(phi) ** 2)
    km_per_degree = np.radians([A * np.cos(phi) / w, A * (1 - E2) / w**3])
    steps = 1e-3 * np.eye(2)
    slopes = (projection.forward(place + steps) - projection.forward(place - steps)) / 2e-3
    expected = projection.rotations(place)[0] * projection.scale(place)
    assert slopes.T / km_per_degree == pytest.approx(expected, abs=1e-6)


def test_east_at_the_pole_follows_the_longitude():
    turns = Projection(0, 90).rotations(np.array([[0.0, 90], [90, 90]]))
    assert turns[:, :, 0] == pytest.approx(np.eye(2))


@pytest.mark.parametrize(
    ("longitudes", "span"),
    [([178, -179], 3), ([359, 2], 3), ([241, 244], 3), ([0, 120, 240], 360)],
)
def test_bounds_take_the_short_way_round(longitudes, span):
    places = np.array([[longitude, latitude] for longitude in longitudes for latitude in (85, 86)])
    lower, upper = Projection.about(places).bounds(places.astype(float))
    assert upper - lower == pytest.approx([span, 5 if span == 360 else 1])


def test_wide_regions():
    with pytest.warns(rp.AccuracyWarning, match=r"stretches its edge by 7\.2%"):  # tan² 15°
        Projection.about(np.array([[-30.0, 0], [30, 0]]))
    with pytest.raises(rp.InputError, match="most of the globe"):
        Projection.about(np.array([[0.0, 0], [10, 0], [-10, 0], [170, 0]]))
