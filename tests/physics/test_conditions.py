import numpy as np
import problems
import pytest
from problems import SQUARE, checked_error, function, relative, spread, x, y, z

import rbfpde as rp

STEEL = rp.Elasticity(200, 0.25, "stress")


def test_an_unsupported_body_keeps_no_rigid_motion():
    solution = rp.solve(STEEL, problems.ELL, rp.Pressure(8), tol=1e-7)
    assert checked_error(solution, lambda p: -0.03 * (p - 5 / 6)) < 1e-7
    assert solution.reaction() == pytest.approx([0, 0])


def test_a_body_force_may_balance_the_tractions():
    equation = rp.Elasticity(1, 0.0, force=(0, 0, -1))
    cube = rp.Domain.box((0, 0, 0), (1, 1, 1))
    solution = rp.solve(equation, cube, rp.Traction((0, 0, 1), "zmax"))
    assert checked_error(solution, function([0, 0, z**2 / 2 - 1 / 6], 3)) < 1e-3


def test_rollers_leave_one_motion_free():
    conditions = [rp.Dirichlet(0, "ymin", "y"), rp.Pressure(200, "ymax")]
    assert checked_error(rp.solve(STEEL, SQUARE, conditions), function([(x - 0.5) / 4, -y])) < 1e-6
    spun = rp.solve(STEEL, rp.Domain.disk(2), rp.Dirichlet(0.2, component="normal"))
    assert checked_error(spun, lambda p: 0.1 * p) < 1e-6


def test_pure_flux_conditions_give_zero_mean():
    solution = rp.solve(rp.Poisson(2), SQUARE, rp.Neumann(-2, "xmax"))
    assert checked_error(solution, function(1 / 3 - x**2)) < 1e-6


def test_the_tangent_has_the_domain_on_its_left():
    conditions = [rp.Dirichlet(1, component="tangential"), rp.Dirichlet(0, component="normal")]
    solution = rp.solve(rp.Stokes(1), rp.Domain.disk(1), conditions)
    assert checked_error(solution, function([-y, x])) < 1e-6


def test_loads_add_up_and_those_on_a_support_go_into_it():
    conditions = [
        rp.Dirichlet(0, "xmin"),
        rp.Traction((1, 0), ["xmax", "xmin"]),
        rp.Pressure(-2, "xmax"),
    ]
    assert rp.solve(STEEL, SQUARE, conditions).reaction("xmin") == pytest.approx([-4, 0], abs=1e-4)


def test_a_jump_inside_a_function_equals_a_named_patch():
    held = rp.Dirichlet(0, "ymin")
    patch = rp.Pressure(1, lambda p: (p[:, 1] == 1) & (np.abs(p[:, 0] - 0.4) < 0.1))
    stepped = rp.Pressure(lambda p: np.where(np.abs(p[:, 0] - 0.4) < 0.1, 1, 0), "ymax")
    first, second = (rp.solve(STEEL, SQUARE, [held, load], tol=1e-6) for load in (patch, stepped))
    assert relative(first(spread(first)), second(spread(first))) < 1e-6
    assert second.reaction("ymin") == pytest.approx([0, 0.2], abs=1e-6)


@pytest.mark.parametrize(
    ("pressure", "force"),
    [
        (lambda x: np.sqrt(np.maximum(1 - ((x - 0.5) / 0.05) ** 2, 0)), np.pi / 40),
        (lambda x: np.maximum(0.6 - x, 0), 0.18),
        (lambda x: np.exp(-(((x - 0.43) / 0.002) ** 2)), 0.002 * np.pi**0.5),
    ],
    ids=["hertz", "waterline", "narrow"],
)
def test_rough_loads(pressure, force):
    conditions = [rp.Dirichlet(0, "ymin"), rp.Pressure(lambda p: pressure(p[:, 0]), "ymax")]
    reaction = rp.solve(STEEL, SQUARE, conditions).reaction()
    assert reaction == pytest.approx([0, force], abs=1e-5 * force)


def test_no_load_gives_no_displacement():
    assert not rp.solve(STEEL, SQUARE, rp.Dirichlet(0, "xmin"))([0.5, 0.5]).any()


def test_a_lid_written_with_isclose():
    lid = rp.Dirichlet(lambda p: np.where(np.isclose(p[:, 1:], 1), [1.0, 0], 0))
    solution = rp.solve(rp.Stokes(1), SQUARE, lid, tol=1e-6)
    assert checked_error(solution, rp.solve(*problems.cavity(), tol=1e-8)) < 1e-6


def test_values_that_jump_along_a_circle():
    solution = rp.solve(
        rp.Poisson(0), rp.Domain.disk(1), rp.Dirichlet(lambda p: np.sign(p[:, 1])), tol=1e-6
    )
    assert (
        checked_error(
            solution, lambda p: np.arctan2(2 * p[:, 1], 1 - (p**2).sum(axis=1)) * 2 / np.pi
        )
        < 1e-6
    )


def test_a_singularity_at_a_re_entrant_corner():
    def exact(p):
        w = (p[:, 0] - 1 + 1j * (p[:, 1] - 1)) * np.exp(0.75j * np.pi)
        return (w ** (2 / 3)).real

    solution = rp.solve(rp.Poisson(0), problems.ELL, rp.Dirichlet(exact), tol=1e-7)
    assert checked_error(solution, exact) < 1e-7
    assert solution.report.singular_points == ((1, 1),)


def test_a_solution_can_be_the_data_of_another():
    outer = rp.solve(*problems.cook(), tol=1e-7)
    inner = rp.solve(outer.equation, rp.Domain.disk(5, (24, 38)), rp.Dirichlet(outer), tol=1e-6)
    assert checked_error(inner, outer) < 1e-6
