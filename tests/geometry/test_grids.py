import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbfpde.geometry.coverage import Coverage
from rbfpde.geometry.grids import even_counts, grid_mesh, grid_points


@settings(max_examples=50)
@given(st.lists(st.floats(1e-6, 1e6), min_size=2, max_size=3))
def test_any_box_gets_about_the_nodes_asked_for(extent):
    counts = even_counts(np.array(extent), 40_000)
    assert min(counts) >= 5
    assert math.prod(counts) == pytest.approx(40_000, rel=0.1)


@pytest.mark.parametrize("counts", [(3, 4), (3, 4, 2)])
def test_cells_are_right_handed_and_fill_the_box(counts):
    dim = len(counts)
    points, ((_, cells),) = grid_mesh(np.zeros(dim), np.arange(1, dim + 1), counts)
    edges = points[cells[:, [1, 3, 4][:dim]]] - points[cells[:, :1]]
    assert np.linalg.det(edges).sum() == pytest.approx(math.factorial(dim))
    assert np.allclose(points[cells[:, 2]], points[cells[:, 0]] + edges[:, 0] + edges[:, 1])


@pytest.mark.parametrize("steps", [(1, 1), (0.1, 3), (1, 2, 2)])
def test_the_reach_of_a_grid_is_its_diagonal(steps):
    dim = len(steps)
    sites = 5e6 + grid_points(np.zeros(dim), 9 * np.array(steps), [10] * dim).reshape(-1, dim)
    assert Coverage(sites).reach == pytest.approx(math.hypot(*steps), rel=1e-6)
    remeasured = np.vstack([sites, sites + 1e-7, sites - [1e-7, 0, 0][:dim]])
    assert Coverage(remeasured).reach == pytest.approx(math.hypot(*steps), rel=1e-4)


def test_random_sites_cover_their_region_but_not_a_hole():
    sites, probes = np.random.default_rng(0).uniform(-1, 1, (2, 2000, 2))
    coverage = Coverage(sites[np.hypot(*sites.T) > 0.4])
    far, radii = coverage.distance(probes) > coverage.reach, np.hypot(*probes.T)
    assert far[radii < 0.25].all()
    assert far[radii > 0.4].mean() < 0.005
