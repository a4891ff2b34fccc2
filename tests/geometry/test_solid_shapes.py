"""The box and the ball against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.spatial import KDTree

from rbfpde.geometry.solid import ball_surface, box_surface

SHAPES = {
    "box": box_surface([-0.4, -0.2, -0.1], [0.4, 0.2, 0.1]),
    "sheet": box_surface([-0.4, -0.3, -1e-4], [0.4, 0.3, 1e-4]),
    "ball": ball_surface(0.3),
}


@pytest.fixture(params=SHAPES)
def surface(request):
    return pickle.loads(pickle.dumps(SHAPES[request.param]))


def test_samples_lie_on_the_surface_and_face_outward(surface):
    samples = surface.sample(0.03)
    assert len(samples.points) == pytest.approx(surface.measure / 0.03**2, rel=0.25)
    assert samples.weights.sum() == pytest.approx(surface.measure)
    for step in (-1e-6, 0.0, 0.1):
        moved = samples.points + step * samples.normals
        np.testing.assert_allclose(surface.distance(moved), step, atol=1e-14)


def test_every_name_is_sampled_and_variants_differ(surface):
    first, second = surface.sample(5.0), surface.sample(5.0, variant=1)
    assert all(mask[first.pieces].sum() >= 4 for mask in surface.names.values())
    assert KDTree(first.points).query(second.points)[0].min() > 0
    np.testing.assert_array_equal(first.points, surface.sample(5.0).points)


def test_the_rules_obey_the_divergence_theorem(surface):
    wave = np.array([3.0, -2.0, 1.0])
    rule = surface.quadrature(0.03)
    points, weights = surface.volume_rule(3000)
    flux = rule.weights @ (np.exp(rule.points @ wave) * rule.normals[:, 0])
    assert flux == pytest.approx(wave[0] * weights @ np.exp(points @ wave), rel=1e-11)
    assert weights.sum() == pytest.approx(surface.volume)
    assert len(points) == pytest.approx(3000, rel=0.3)


def test_box_names_edges_and_corner_distance():
    box = SHAPES["box"]
    samples = box.sample(0.05)
    assert np.all(samples.points[box.names["ymax"][samples.pieces], 1] == 0.2)
    assert np.all((np.abs(box.edge_points) == [0.4, 0.2, 0.1]).sum(axis=1) >= 2)
    assert box.distance(np.array([[0.7, 0.6, 0.0]])) == pytest.approx(0.5)
