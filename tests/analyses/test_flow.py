"""Steady flow with inertia, transport and waves."""

import numpy as np
import pytest
from problems import ROOT, fault, meshed, relative
from scipy.sparse.linalg import spsolve

import rbfpde as rp
from rbfpde.bases.blended import basis
from rbfpde.operators import identity, laplacian

SQUARE = rp.Domain.box([0, 0], [1, 1])
POINTS = np.random.default_rng(0).random((500, 2))
CAVITY = [rp.Dirichlet((1, 0), "ymax"), rp.Dirichlet(0)]


def kovasznay(p):
    rate = 20 - np.sqrt(400 + 4 * np.pi**2)
    wake, angle = np.exp(rate * p[:, 0]), 2 * np.pi * p[:, 1]
    return np.column_stack([1 - wake * np.cos(angle), rate / (2 * np.pi) * wake * np.sin(angle)])


def test_schafer_and_turek():
    inflow = rp.Dirichlet(
        lambda p: np.outer(p[:, 1] * (0.41 - p[:, 1]), [1.2 / 0.41**2, 0]), "inlet"
    )
    channel = rp.Domain.from_mesh(ROOT / "meshes" / "cylinder.msh")
    flow = rp.solve(rp.NavierStokes(1e-3), channel, [inflow, rp.Dirichlet(0, ["wall", "cylinder"])])
    drag, lift = -500 * flow.reaction("cylinder")
    front, back = flow.pressure([[0.15, 0.2], [0.25, 0.2]])
    assert [drag, front - back] == pytest.approx([5.579535, 0.117520], rel=1e-3)
    assert lift == pytest.approx(0.010619, rel=1e-2)
    assert 0 < flow.report.divergence < 1e-2


def test_the_cavity_at_100():
    centre = rp.solve(rp.NavierStokes(0.02, 2), SQUARE, CAVITY)([0.5, 0.5])
    assert centre == pytest.approx([-0.206, 0.055], abs=0.004)


def test_the_cavity_at_1000():
    flow = rp.solve(rp.NavierStokes(1e-3), SQUARE, CAVITY, tol=2e-3)
    # Botella and Peyret's spectral solution.
    assert flow([0.5, 0.5]) == pytest.approx([-0.0620561, 0.0257995], abs=2e-4)


def test_kovasznays_flow_converges_at_the_rate_of_its_degree():
    errors = []
    for spacing in (0.2, 0.1):
        flow = rp.solve(
            rp.NavierStokes(1 / 40),
            SQUARE,
            rp.Dirichlet(kovasznay),
            spacing=spacing,
            degree=2,
            tol=0.5,
        )
        errors.append(np.sqrt(((flow(POINTS) - kovasznay(POINTS)) ** 2).mean()))
    assert np.log2(errors[0] / errors[1]) > 3.3


@pytest.mark.parametrize("law", [rp.Stokes(1), rp.NavierStokes(1, 10)])
def test_a_parabolic_profile_leaves_a_pipe_undisturbed(law):
    conditions = [
        rp.Dirichlet(lambda p: np.outer(1 - p[:, 1] ** 2 - p[:, 2] ** 2, [1, 0, 0]), "inlet"),
        rp.Dirichlet(0, "wall"),
        rp.Dirichlet(0, "outlet", "tangential"),
    ]
    flow = rp.solve(law, meshed(fault("pipe.geo"), 3), conditions)
    assert flow([[2, 0, 0], [5, 0.6, 0]])[:, 0] == pytest.approx([1, 0.64], abs=2e-3)
    assert flow.pressure([[1, 0, 0], [2, 0, 0]]) == pytest.approx([16, 12], rel=2e-3)


def test_a_fluid_at_rest_under_its_weight():
    flow = rp.solve(rp.NavierStokes(1e-2, force=(0, -10)), SQUARE, rp.Dirichlet(0))
    assert flow.pressure(POINTS) == pytest.approx(5 - 10 * POINTS[:, 1], abs=1e-4)


def test_a_flow_out_of_reach_names_the_last_reynolds_number(monkeypatch):
    monkeypatch.setattr(basis, "_MOST_LEVELS", 2)
    with pytest.warns(rp.AccuracyWarning, match=r"only a Reynolds number of [\d.]+ of 1e\+06"):
        assert not rp.solve(rp.NavierStokes(1e-6), SQUARE, CAVITY).report.converged


@pytest.mark.parametrize(("peclet", "chosen"), [(5, "spline"), (5, "auto"), (1000, "auto")])
def test_an_outflow_layer_has_no_wiggles(peclet, chosen):
    law = rp.Poisson(0, 3 / peclet, 3, velocity=(1, 0))
    heat = rp.solve(law, SQUARE, [rp.Dirichlet(0, "xmin"), rp.Dirichlet(1, "xmax")], chosen)
    points = np.vstack([POINTS, 1 - POINTS / 100])
    expected = (np.exp(peclet * (points[:, 0] - 1)) - np.exp(-peclet)) / (1 - np.exp(-peclet))
    assert relative(heat(points), expected) < 2e-4


def test_a_flow_solution_carries_heat():
    walls = [rp.Dirichlet(lambda p: p[:, ::-1] * [1, 0])]
    shear = rp.solve(rp.Stokes(1), SQUARE, walls)

    def exact(p):
        return p[:, 0] + p[:, 1] ** 3 / 0.06

    heat = rp.solve(rp.Poisson(0, 0.01, velocity=shear), SQUARE, rp.Dirichlet(exact))
    assert relative(heat(POINTS), exact(POINTS)) < 1e-5
    with pytest.raises(rp.InputError, match="velocity field does not cover"):
        rp.solve(rp.Poisson(0, velocity=shear), rp.Domain.box([0, 0], [2, 1]), rp.Dirichlet(0))


def test_the_matrix_of_transport():
    system = rp.assemble(
        rp.Poisson(2, velocity=(2, 0)), SQUARE, rp.Dirichlet(lambda p: p[:, 0]), "blended"
    )
    field = system.field(spsolve(system.matrix.tocsc(), system.rhs))
    assert field(POINTS) == pytest.approx(POINTS[:, 0], abs=1e-6)


@pytest.mark.parametrize("factor", [1, -3])
def test_helmholtz_at_k_20(factor):
    operator = factor * (-laplacian - 400 * identity)
    wave = rp.solve(rp.Equation(operator, factor), SQUARE, rp.Dirichlet(0))
    k = np.pi * np.arange(1, 1000, 2)
    terms = 16 / np.outer(k, k) / (k[:, None] ** 2 + k**2 - 400)
    expected = ((np.sin(POINTS[:, :1] * k) @ terms) * np.sin(POINTS[:, 1:] * k)).sum(axis=1)
    assert relative(wave(POINTS), expected) < 2e-4


def test_helmholtz_with_neumann_and_robin_values():
    def exact(p):
        return np.cos(12 * p[:, 0] + 16 * p[:, 1])

    def slope(p):
        return -12 * np.sin(12 * p[:, 0] + 16 * p[:, 1])

    conditions = [
        rp.Neumann(slope, "xmax"),
        rp.Robin(5, lambda p: 5 * exact(p) - slope(p), "xmin"),
        rp.Dirichlet(exact),
    ]
    equation = rp.Equation(2 * laplacian + 800 * identity)
    assert relative(rp.solve(equation, SQUARE, conditions)(POINTS), exact(POINTS)) < 2e-4
    with pytest.raises(rp.InputError, match="needs a condition on the whole boundary"):
        rp.solve(equation, SQUARE, conditions[:2])


def test_helmholtz_near_a_resonance_warns():
    with pytest.warns(rp.AccuracyWarning, match="near the resonance at 394.78"):
        rp.solve(rp.Equation(-laplacian - 395 * identity, 1), SQUARE, rp.Dirichlet(0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rp.NavierStokes(1, 0), "density must be positive"),
        (lambda: rp.solve(rp.NavierStokes(1), SQUARE, CAVITY, "spline"), "is not linear"),
        (lambda: rp.solve(rp.NavierStokes(1), SQUARE, CAVITY, "stencil"), "has transport"),
        (lambda: rp.assemble(rp.NavierStokes(1), SQUARE, CAVITY, "blended"), "is not linear"),
        (lambda: rp.solve(rp.Poisson(0, velocity=(1, 0)), SQUARE), "add a Dirichlet condition"),
        (lambda: rp.solve(rp.Poisson(0, velocity=1), SQUARE), "velocity must have 2 components"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rp.InputError, match=message):
        call()


def test_a_large_hydrostatic_pressure_does_not_hide_the_flow():
    law = rp.NavierStokes(1 / 40, force=(0, -1e5))
    flow = rp.solve(law, SQUARE, rp.Dirichlet(kovasznay))
    assert relative(flow(POINTS), kovasznay(POINTS)) < 2e-4


def test_a_layer_that_no_mesh_in_space_can_hold_is_left_out_with_a_warning():
    law, cube = rp.Poisson(2, 1e-3, 2, velocity=(1, 0, 0)), rp.Domain.box([0, 0, 0], [1, 1, 1])
    with pytest.warns(rp.AccuracyWarning, match="layer at an outflow is too thin"):
        heat = rp.solve(law, cube, rp.Dirichlet(0, ["xmin", "xmax"]))
    points = np.random.default_rng(0).uniform(0, 0.99, (500, 3))
    assert heat(points) == pytest.approx(points[:, 0], abs=1e-5)
    assert heat.reaction("xmax") == pytest.approx(1e-3 - 2, rel=1e-5)
