import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import rbfpde as rp
from rbfpde import plot
from rbfpde.geometry.grids import grid_points


@pytest.fixture(scope="module")
def ring():
    """A rigid rotation, measured between the radii 1 and 2."""
    points = grid_points([-2, -2], [2, 2], [21, 21]).reshape(-1, 2)
    points = points[abs(np.hypot(*points.T) - 1.5) < 0.501]
    return rp.VectorSpline(points, points @ [[0, 1], [-1, 0]])


def test_a_spline_is_written_on_a_grid_over_its_data(ring, tmp_path):
    rp.export(ring, None, tmp_path / "a.vtu")
    mesh = meshio.vtu.read(tmp_path / "a.vtu")
    radii, data = np.linalg.norm(mesh.points, axis=1), mesh.point_data
    assert np.allclose(data["u"], np.cross([0, 0, 1], mesh.points))
    assert np.allclose(data["curl"], 2)
    assert np.allclose(data["divergence"], 0)
    assert data["extrapolated"][(radii < 0.7) | (radii > 2.3)].all()
    assert not data["extrapolated"][abs(radii - 1.5) < 0.5].any()
    assert data["distance"][radii.argmin()] == pytest.approx(1, abs=0.02)


def test_any_field_is_written_on_a_given_mesh(ring, tmp_path):
    mesh = meshio.Mesh([[0.0, 0], [1, 0], [0, 1]], {"triangle": [[0, 1, 2]]})
    polynomial = ring.helmholtz()[2]
    solution = rp.solve(rp.Poisson(4), rp.Domain.disk(2), rp.Dirichlet(0))
    for field, expected in (
        (polynomial, [[0, 0, 0], [0, 1, 0], [-1, 0, 0]]),
        (solution, [4, 3, 3]),
    ):
        rp.export(field, mesh, tmp_path / "a.vtu")
        assert np.allclose(meshio.vtu.read(tmp_path / "a.vtu").point_data["u"], expected, atol=1e-3)
    with pytest.raises(rp.InputError, match="pass a mesh"):
        rp.export(polynomial, None, tmp_path / "a.vtu")
    with pytest.raises(rp.InputError, match="only a solution or a spline"):
        plot.magnitude(polynomial)


def test_streamlines_circle_and_the_hole_is_blank(ring):
    ax = plot.streamlines(ring, Figure().add_subplot())
    speeds = ax.collections[0].get_array()
    assert speeds.min() == pytest.approx(1 - 0.2 * 2**0.5, abs=0.02)
    for line in ax.collections[-1].get_segments():
        assert np.ptp(np.hypot(*line.T)) < 0.02
    assert len(ax.lines[0].get_xdata()) == len(ring.points)


def test_a_solid_is_cut_where_the_field_shows():
    points = grid_points([-1, 2, -1], [1, 4, 1], [4, 5, 4]).reshape(-1, 3)
    spin = rp.VectorSpline(points, np.cross([0, 1, 0], points))
    ax = plot.magnitude(spin, Figure().add_subplot())
    assert ax.get_title() == "y = 3"
    assert ax.collections[0].get_clim()[1] == pytest.approx(2**0.5)


def test_a_scalar_spline_far_from_the_origin(ring):
    spline = rp.ScalarSpline(ring.points + 5e8, ring.points[:, 0] + 10)
    assert plot.magnitude(spline, Figure().add_subplot()).collections[0].get_clim() == (
        pytest.approx((8, 12))
    )
    with pytest.raises(rp.InputError, match="need a vector field"):
        plot.streamlines(spline)
    with pytest.raises(rp.InputError, match="no stress"):
        plot.stress(spline)
