"""Materials with directions, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import COOK, COOK_NAMES, CUBE, SQUARE, blocks, relative, rollers, spread
from scipy.spatial.transform import Rotation

import rbfpde as rp

E1, E2, NU12, G12 = 140e3, 10e3, 0.3, 5e3
PLY = ((E1, E2, 12e3), (NU12, 0.25, 0.45), (G12, 6e3, 3.5e3))


def turn(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def polar(p):
    """Radial, then hoop."""
    radial = p / np.linalg.norm(p, axis=1, keepdims=True)
    return np.stack([radial, radial[:, ::-1] * [-1, 1]], axis=1)


def test_a_hole_in_an_orthotropic_sheet_has_lekhnitskiis_factor():
    sheet = rp.Domain.annulus(1, 200)
    pull = rp.Traction(lambda p: p / 200 * [1, 0], "outer")
    solution = rp.solve(rp.Elasticity.orthotropic((E1, E2), NU12, G12, "stress"), sheet, pull)
    factor = 1 + np.sqrt(2 * (np.sqrt(E1 / E2) - NU12) + E1 / G12)
    assert solution.stress([0, 1])[0, 0] == pytest.approx(factor, rel=5e-3)
    assert solution.peak("max_principal").value == pytest.approx(factor, rel=2e-3)


@pytest.mark.parametrize("basis", ["auto", "spline"])
def test_a_wound_tube_under_pressure(basis):
    law = rp.Elasticity.orthotropic((E2, E1), NU12 * E2 / E1, G12, "stress", axes=polar)
    options = {"tol": 1e-3, "stress_tol": 1e-2} if basis == "spline" else {}
    solution = rp.solve(law, rp.Domain.annulus(1, 1.5), rp.Pressure(1, "inner"), basis, **options)
    k, r = np.sqrt(E1 / E2), np.linspace(1, 1.5, 6)
    hoop = k * (r ** (k - 1) + 1.5 ** (2 * k) * r ** (-k - 1)) / (1.5 ** (2 * k) - 1)
    assert relative(solution.stress(np.outer(r, [0, 1]))[:, 0, 0], hoop) < 2e-3 + 1e-2 * bool(
        options
    )


def test_the_same_tube_as_an_axisymmetric_section():
    fibres_round = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
    law = rp.Elasticity.orthotropic(*PLY, "axisymmetric", axes=fibres_round)
    solution = rp.solve(law, rp.Domain.box((1, 0), (1.5, 0.005)), rp.Pressure(1, "xmin"))
    k = np.sqrt(E1 / E2)
    assert solution.stress([1.25, 0.0025])[2, 2] == pytest.approx(
        k * (1.25 ** (k - 1) + 1.5 ** (2 * k) * 1.25 ** (-k - 1)) / (1.5 ** (2 * k) - 1), rel=1e-3
    )


@settings(max_examples=3)
@given(st.floats(0.1, 6))
def test_a_problem_that_turns_with_its_axes_has_the_answer_turned(angle):
    def solved(rotation):
        law = rp.Elasticity.orthotropic(
            (E1, E2), NU12, G12, "stress", turn(0.5) @ rotation, expansion=(0, 3e-5), temperature=9
        )
        conditions = [rp.Dirichlet(0, "left"), rp.Force([0, 10] @ rotation, "right", moment=50)]
        return rp.solve(law, rp.Domain.polygon(COOK @ rotation, COOK_NAMES), conditions)

    rotation, points = turn(angle), np.array([[48, 52], [24, 40]])
    first, second = solved(np.eye(2)), solved(rotation)
    assert relative(second(points @ rotation), first(points) @ rotation) < 3e-4
    assert (
        relative(
            second.stress(points[1] @ rotation), rotation.T @ first.stress(points[1]) @ rotation
        )
        < 5e-3
    )


@pytest.mark.parametrize("basis", ["blended", "stencil", "spline"])
def test_engineering_constants_mean_what_they_say(basis):
    axes = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    own = np.array([[9.0, 4, 5], [4, -2, 3], [5, 3, 1]])
    (e1, e2, e3), (n12, n13, n23), (g12, g13, g23) = PLY
    strain = np.diag(
        np.array(
            [
                [1 / e1, -n12 / e1, -n13 / e1],
                [-n12 / e1, 1 / e2, -n23 / e2],
                [-n13 / e1, -n23 / e2, 1 / e3],
            ]
        )
        @ np.diag(own)
    )
    strain += own / (2 * np.array([[np.inf, g12, g13], [g12, np.inf, g23], [g13, g23, np.inf]]))
    strain += 10 * np.diag([1e-6, 2e-5, 3e-5])
    stress = axes.T @ own @ axes
    law = rp.Elasticity.orthotropic(*PLY, axes=axes, expansion=(1e-6, 2e-5, 3e-5), temperature=10)
    loads = [
        rp.Traction(s * stress[k], a + e)
        for k, a in enumerate("xyz")
        for s, e in ((-1, "min"), (1, "max"))
    ]
    solution = rp.solve(law, CUBE, loads, basis, spacing=0.4)
    assert relative(solution.strain([0.3, 0.4, 0.6]), axes.T @ strain @ axes) < 1e-5
    assert relative(solution.stress([0.3, 0.4, 0.6]), stress) < 1e-5


@pytest.mark.parametrize("plane", ["stress", "strain", "axisymmetric"])
def test_an_isotropic_matrix_gives_the_isotropic_answer(plane):
    stiffness = np.diag([2.0, 2, 2, 1, 1, 1])
    stiffness[:3, :3] += 1.5
    thermal = {"expansion": 0.1, "temperature": lambda p: p[:, 0] ** 2}
    laws = (
        rp.Elasticity(2.6, 0.3, plane, **thermal),
        rp.Elasticity.anisotropic(stiffness, plane, turn(1), **thermal),
    )
    conditions = rp.Pressure(1, "inner")
    first, second = (rp.solve(law, rp.Domain.annulus(1, 2, (3, 0)), conditions) for law in laws)
    points = spread(first)
    assert relative(second(points), first(points)) < 2e-4
    assert relative(second.stress(points, full=True), first.stress(points, full=True)) < 5e-3


@pytest.mark.parametrize("basis", ["blended", "stencil", "spline"])
def test_a_tensor_of_conductivity(basis):
    tensor = turn(0.4).T @ np.diag([5.0, 1]) @ turn(0.4)
    solution = rp.solve(
        rp.Poisson(12, (5, 1), axes=turn(0.4)), rp.Domain.disk(1), rp.Dirichlet(0), basis
    )
    points = spread(solution)
    assert relative(solution(points), 1 - (points**2).sum(axis=1)) < 1e-3
    assert relative(solution.flux(points), 2 * points @ tensor) < 5e-3


def test_axes_and_stiffness_by_region():
    stiffness = {"one": np.diag([8.0, 2, 1]), "two": np.diag([4.0, 1, 1])}
    law = rp.Elasticity.anisotropic(
        stiffness, "stress", {"one": np.eye(2), "two": lambda p: turn(np.pi / 2)}
    )
    solution = rp.solve(law, blocks(2, merged=True), [*rollers(2), rp.Traction((1, 0), "right")])
    assert solution([4, 0.5])[0] == pytest.approx(2 / 8 + 2 / 1, rel=1e-6)
    heat = rp.Poisson(0, {"one": 2, "two": [[4, 0], [0, 9]]})
    solution = rp.solve(heat, solution.domain, [rp.Dirichlet(0, "left"), rp.Force(1, "right")])
    assert solution([4, 0.5]) == pytest.approx(1.5, rel=1e-6)


def test_a_stress_across_the_plane_that_is_not_known_warns():
    law = rp.Elasticity.anisotropic(np.diag([4.0, 2, 1]), "strain")
    solution = rp.solve(law, SQUARE, [*rollers(2), rp.Traction((1, 0), "xmax")])
    assert solution.stress([0.5, 0.5])[0, 0] == pytest.approx(1)
    with pytest.warns(rp.AccuracyWarning, match="does not tell σ_zz"):
        solution.von_mises([0.5, 0.5])


TILTED = Rotation.from_rotvec([0, 0.5, 0]).as_matrix()


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda: rp.Elasticity.anisotropic(np.eye(6) + np.eye(6, k=1) / 9), "must be symmetric"),
        (lambda: rp.Elasticity.anisotropic(np.ones((3, 3)), "stress"), "positive definite"),
        (lambda: rp.Elasticity.anisotropic(np.eye(4)), "6 × 6"),
        (lambda: rp.Elasticity.anisotropic(np.eye(3), "stress", [[1, 0], [1, 1]]), "orthonormal"),
        (
            lambda: rp.Elasticity.anisotropic(np.eye(3), "stress", lambda p: 2 * polar(p)),
            "orthonormal",
        ),
        (lambda: rp.Elasticity.anisotropic(np.eye(3), "axisymmetric"), "needs the material in 3-D"),
        (lambda: rp.Elasticity.orthotropic((1, 100), 0.3, 1, "stress"), "not positive definite"),
        (lambda: rp.Elasticity.orthotropic((1, 1, 1), 0.3, 1), "ν12, ν13, ν23"),
        (lambda: rp.Elasticity.orthotropic((2, 1), 0.3, 1, "strain"), "describe a sheet"),
        (lambda: rp.Elasticity.orthotropic(*PLY, "strain", TILTED), "shear across the plane"),
        (lambda: rp.Poisson(0, [[1, 2], [2, 1]]), "positive definite"),
        (lambda: rp.Poisson(0, np.eye(3)), "the domain is 2-D"),
    ],
)
def test_bad_materials(law, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(law(), SQUARE, rp.Dirichlet(0))
