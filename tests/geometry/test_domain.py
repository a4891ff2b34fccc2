import warnings

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import ELL, ROOT
from scipy.stats import ortho_group

import rbfpde as rp


def fan(rim, points=None):
    """A mesh of triangles between the origin and a closed rim."""
    k = np.arange(len(rim))
    cells = np.column_stack([k, np.roll(k, -1), np.full(len(rim), len(rim))])
    return meshio.Mesh(
        np.vstack([rim, [0, 0]]) if points is None else points, [("triangle", cells)]
    )


def polar(radius, angles):
    return (radius * np.array([np.cos(angles), np.sin(angles)])).T


def around(count):
    return 2 * np.pi * np.arange(count) / count


def rounded_rectangle(arc_edges, side_edges):
    """Area 4 × 2, less the corners outside fillets of radius 0.5."""
    centres = np.array([(1.5, 0.5), (-1.5, 0.5), (-1.5, -0.5), (1.5, -0.5)])
    arcs = [
        c + polar(0.5, np.pi / 2 * (k + np.linspace(0, 1, arc_edges + 1)))
        for k, c in enumerate(centres)
    ]
    sides = [
        np.linspace(a[-1], b[0], side_edges + 1)[1:-1]
        for a, b in zip(arcs, arcs[1:] + arcs[:1], strict=True)
    ]
    return np.vstack([part for pair in zip(arcs, sides, strict=True) for part in pair])


@pytest.mark.parametrize(
    ("domain", "volume", "diameter", "names"),
    [
        (rp.Domain.box((1, 2), (4, 6)), 12, 5, ("xmax", "xmin", "ymax", "ymin")),
        (rp.Domain.disk(2, (5, 5)), 4 * np.pi, 4, ("rim",)),
        (rp.Domain.annulus(1, 2), 3 * np.pi, 4, ("inner", "outer")),
        (rp.Domain.ball(3), 36 * np.pi, 6, ("rim",)),
        (
            rp.Domain.polygon(
                [(0, 0), (0, 3), (4, 0)], ["a", None, "a"], [[(1, 1), (2, 1), (1, 2)]]
            ),
            5.5,
            5,
            ("a", "hole0"),
        ),
    ],
)
def test_simple_shapes(domain, volume, diameter, names):
    assert domain.volume == pytest.approx(volume, rel=1e-12)
    assert domain.diameter == pytest.approx(diameter, rel=1e-2)
    assert domain.boundary_names == names
    assert domain.contains(domain.boundary_points(0.3)).all()
    assert len(domain.interior_points(0.1)) * 0.1**domain.dim == pytest.approx(volume, rel=0.15)


def test_contains():
    points = [(0.5, 1.5), (1.5, 1.5), (1, 1), (2.001, 0.5), (0.5, 1.0), (-5, 1)]
    assert ELL.contains(points).tolist() == [True, False, True, False, True, False]


def test_volume_rule_is_of_high_order():
    boundary = rp.Domain.annulus(1, 8**0.5)._geometry.boundary  # local radii 1/8 and 8^-½
    points, weights = boundary.volume_rule(2000)
    exact = np.pi / 4 * (8**-2 - 8**-4)
    assert weights @ points[:, 0] ** 2 == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("rim", "area", "curves"),
    [
        (polar(1, around(7)), np.pi, 1),
        (polar(1, around(2000)), np.pi, 1),
        (polar(1, around(20)) * [2, 1], 2 * np.pi, 1),
        (polar(1, around(6)), 1.5 * 3**0.5, 6),
        (rounded_rectangle(2, 3), 7 + np.pi / 4, 8),
        (rounded_rectangle(6, 1), 7 + np.pi / 4, 8),
        (rounded_rectangle(40, 70), 7 + np.pi / 4, 8),
        (rounded_rectangle(1, 1), 7.5, 8),  # chamfers
    ],
)
def test_exact_shapes_are_recovered(rim, area, curves):
    domain = rp.Domain.from_mesh(fan(rim))
    assert domain.volume == pytest.approx(area, rel=1e-10)
    assert len(domain._geometry.boundary.curves) == curves


def test_a_shallow_corner_between_straight_edges_stays():
    vertices = np.array([(-2, -1), (2, -1), (2, 1), (0, 1.1), (-2, 1), (-2, -1)])
    rim = np.linspace(vertices[:-1], vertices[1:], 4, endpoint=False, axis=1).reshape(-1, 2)
    assert rp.Domain.from_mesh(fan(rim)).volume == pytest.approx(8.2, rel=1e-12)


def test_feature_angle_zero_keeps_the_facets():
    domain = rp.Domain.from_mesh(fan(polar(1, around(12))), feature_angle=0)
    assert domain.volume == pytest.approx(3)


def test_a_free_curve_converges_at_sixth_order():
    errors = []
    for count in (40, 80):
        angles = around(count) + 0.1 * np.sin(around(count))
        domain = rp.Domain.from_mesh(fan(polar(1 + 0.15 * np.cos(3 * angles), angles)))
        x, y = domain.boundary_points(0.01).T
        errors.append(np.abs(np.hypot(x, y) - 1 - 0.15 * np.cos(3 * np.arctan2(y, x))).max())
        assert errors[-1] < 5 * domain._geometry.boundary.uncertainty * domain._geometry.scale
    assert np.log2(errors[0] / errors[1]) > 5.5


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(-6, 6), st.sampled_from([0, 1e6]))
def test_recovery_ignores_position_units_and_numbering(seed, exponent, offset):
    mesh, scale = fan(np.roll(rounded_rectangle(5, 4), seed, axis=0)), 10.0**exponent
    mesh.points = (mesh.points @ ortho_group.rvs(2, random_state=seed) + 4 * offset) * scale
    domain = rp.Domain.from_mesh(mesh)
    assert domain.volume / scale**2 == pytest.approx(7 + np.pi / 4, rel=1e-8)
    assert len(domain._geometry.boundary.curves) == 8


@pytest.mark.parametrize(
    "store", [lambda p: p.astype(np.float32), lambda p: np.char.mod("%.6g", p).astype(float)]
)
def test_coordinates_with_few_digits(store):
    mesh = fan(rounded_rectangle(8, 9))
    mesh.points = store(mesh.points @ ortho_group.rvs(2, random_state=1) + 12)
    domain = rp.Domain.from_mesh(mesh)
    assert domain.volume == pytest.approx(7 + np.pi / 4, rel=5e-5)
    assert len(domain._geometry.boundary.curves) == 8


def test_the_le1_mesh_gives_its_ellipses():
    domain = rp.Domain.from_mesh(ROOT / "meshes/le1.msh")
    assert domain.volume == pytest.approx(np.pi / 4 * (3.25 * 2.75 - 2), rel=1e-10)


@pytest.mark.parametrize(
    "path", sorted((ROOT.parent / "shared/data/meshes").glob("*")), ids=lambda p: p.name
)
def test_real_meshes_give_a_domain_in_silence(path, capfd):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        domain = rp.Domain.from_mesh(path)
    assert domain.volume > 0
    assert capfd.readouterr() == ("", "")


TRIANGLE = [(0, 0), (4, 0), (0, 4)]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rp.Domain.polygon([(0, 0), (1, 1), (1, 0), (0, 2)]), "crosses"),
        (lambda: rp.Domain.polygon([(0, 0), (1, 1), (2, 2)]), "no area"),
        (lambda: rp.Domain.polygon([(0, 0), (1, 0), (1, 0), (0, 1)]), "repeats"),
        (lambda: rp.Domain.polygon(TRIANGLE, ["a", "b"]), "3 edges"),
        (lambda: rp.Domain.polygon(TRIANGLE, holes=[[(5, 5), (6, 5), (5, 6)]]), "inside"),
        (lambda: rp.Domain.polygon(polar(1, around(6000))), "at most"),
        (lambda: rp.Domain.box((0, 0), (1, 0)), "exceed"),
        (lambda: rp.Domain.box((0, 0), (1, 1, 1)), "2 coordinates"),
        (lambda: rp.Domain.annulus(2, 1), "less than"),
        (lambda: rp.Domain.disk(np.nan), "finite"),
        (lambda: ELL.interior_points(1e-9), "more than"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(rp.InputError, match=message):
        mistake()
