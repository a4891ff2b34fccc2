"""`Plate.on` and `Plate.modes`. D = 1 throughout, but where units are tested."""

import pickle

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import iv, jv
from skfem.helpers import dd, ddot, trace

import rbfpde as rp
from rbfpde.plates import wedges

SQUARE = rp.Domain.box((0, 0), (1, 1))
CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
HINGED = "simply-supported"


def plate(domain, edge):
    return rp.Plate.on(domain, 1, 10.92, 0.3, edge)


@pytest.mark.parametrize(("edge", "centre"), [("clamped", 0.00126532), (HINGED, 0.00406235)])
def test_the_published_squares(edge, centre):
    shape = plate(SQUARE, edge).deflect(1)
    assert shape([0.5, 0.5]) == pytest.approx(centre, rel=5e-6)
    assert shape.report.converged
    assert np.isnan(shape([1.1, 0.5]))


def test_morleys_rhombus_has_two_singular_corners():
    c, s = np.sqrt(0.75), 0.5
    shape = plate(rp.Domain.polygon([(0, 0), (1, 0), (1 + c, s), (c, s)]), HINGED).deflect(1)
    assert shape([(1 + c) / 2, s / 2]) == pytest.approx(0.000408, rel=1e-3)
    assert np.array(shape.report.singular_points) == pytest.approx(np.array([(1, 0), (c, s)]))
    with pytest.warns(rp.AccuracyWarning, match="unbounded"):
        assert np.isnan(shape.von_mises([1, 0]))


def navier(amplitudes, points):
    """The hinged unit square, under a load with these coefficients of sin mπx sin nπy."""
    m = np.arange(1, len(amplitudes) + 1)
    x, y = (np.sin(np.pi * np.outer(axis, m)) for axis in np.transpose(points))
    return np.einsum("pm,mn,pn->p", x, amplitudes / (np.pi**2 * np.add.outer(m**2, m**2)) ** 2, y)


def test_forces_and_varying_loads_against_naviers_series():
    square, probes = plate(SQUARE, HINGED), [(0.5, 0.5), (0.8, 0.3), (0.15, 0.9)]
    m = np.pi * np.arange(1, 801)
    force = square.deflect(forces=([(0.3, 0.02)], [1]))
    assert force(probes) == pytest.approx(
        navier(4 * np.outer(np.sin(0.3 * m), np.sin(0.02 * m)), probes), rel=1e-4
    )
    wave = square.deflect(lambda p: np.sin(np.pi * p * [1, 2]).prod(axis=1))
    assert wave(probes) == pytest.approx(navier(np.array([[0, 1], [0, 0]]), probes), abs=1e-9)
    patch = square.deflect(lambda p: (np.abs(p - 0.47).max(axis=1) < 0.2) * 1.0, tol=1e-2)
    along = 2 * (np.cos(0.27 * m) - np.cos(0.67 * m)) / m
    error = np.abs(patch(probes) / navier(np.outer(along, along), probes) - 1).max()
    assert error < max(3 * patch.report.error_estimate, 1e-4)


def test_mixed_edges_against_argyris_elements():
    mesh = skfem.MeshTri.init_symmetric().refined(3)
    basis = skfem.Basis(mesh, skfem.ElementTriArgyris())
    form = skfem.BilinearForm(
        lambda u, v, _: 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v))
    )
    left = basis.get_dofs(lambda x: x[0] == 0).drop("u_xx").all()
    bottom = basis.get_dofs(lambda x: x[1] == 0).all(["u", "u_x", "u_xx"])
    load = skfem.LinearForm(lambda v, w: w.x[0] * v).assemble(basis)
    w = skfem.solve(*skfem.condense(form.assemble(basis), load, D=np.union1d(left, bottom)))
    shape = plate(SQUARE, {"xmin": "clamped", "ymin": HINGED}).deflect(lambda p: p[:, 0])
    # The elements are this far off themselves, for the corner between the clamp and the free edge.
    assert shape(mesh.p.T) == pytest.approx(w[basis.nodal_dofs[0]], abs=3e-4 * shape([1, 1]))


def test_forces_and_supports_on_corners_and_edges():
    twisted = plate(SQUARE, "free").deflect(
        forces=([(1, 1)], [1]), supports=np.array(CORNERS)[[0, 1, 3]]
    )
    assert twisted([[1, 1], [0.3, 0.6]]) == pytest.approx(np.array([1, 0.18]) / 1.4, rel=1e-6)
    assert twisted.support_forces == pytest.approx([1, -1, -1], rel=1e-6)
    cantilever, tip, inner = plate(SQUARE, {"xmin": "clamped"}), (1, 0.4), (0.5, 0.2)
    there, back = (
        cantilever.deflect(forces=([a], [1]))(b) for a, b in ((tip, inner), (inner, tip))
    )
    assert there == pytest.approx(back, rel=1e-5)  # Maxwell's reciprocity
    propped = cantilever.deflect(forces=([tip, (0, 0.5)], [2, 7]), supports=[tip, (0, 0.2)])
    assert propped.support_forces == pytest.approx([-2, 0], abs=1e-5)


@pytest.mark.parametrize("edge", ["clamped", HINGED, "free"])
def test_a_meshed_disk_agrees_with_the_series(edge):
    """Its sides are straight, so a hinged one would fall into the polygon paradox."""
    domain = rp.Domain.from_mesh(skfem.MeshTri.init_circle(3))
    loads = lambda p: 1 + p[:, 0], ([(0.2, 0.3)], [1]), [(0.6, 0), (-0.3, 0.5), (0, -0.7)]
    meshed, exact = (
        plate(domain, edge).deflect(*loads),
        rp.Plate(1, 1, 10.92, 0.3, edge).deflect(*loads),
    )
    probes = np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2))
    assert meshed(probes) == pytest.approx(exact(probes), abs=1e-5 * np.abs(exact(probes)).max())
    assert meshed.support_forces == pytest.approx(exact.support_forces, rel=1e-5)
    assert meshed.moments([0, 1]) == pytest.approx(exact.moments([0, 1]), abs=1e-4)


def test_a_ring_against_its_closed_form():
    def rows(r):  # w, w′, the radial moment and the shear of 1, r², ln r, r² ln r and r⁴/64
        ln = np.log(r)
        slope = np.array([0, 2 * r, 1 / r, r * (2 * ln + 1), r**3 / 16])
        bend = np.array([0, 2, -(r**-2), 2 * ln + 3, 3 * r**2 / 16])
        return (
            [1, r**2, ln, r**2 * ln, r**4 / 64],
            slope,
            bend + 0.3 * slope / r,
            [0, 0, 0, 4 / r, r / 2],
        )

    system = np.array([*rows(0.3)[:2], *rows(1)[2:]])
    amounts = np.append(np.linalg.solve(system[:, :4], -system[:, 4]), 1)
    shape = plate(rp.Domain.annulus(0.3, 1), {"inner": "clamped"}).deflect(1)
    assert shape([0, 1]) == pytest.approx(amounts @ rows(1)[0], rel=1e-6)
    assert shape.moments([0.3, 0])[0, 0] == pytest.approx(-amounts @ rows(0.3)[2], rel=1e-4)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(0, 6), st.floats(-3, 3), st.floats(-100, 100))
def test_rotation_scale_and_origin_change_nothing(angle, decades, offset):
    ell = np.array([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def deflection(turn, size, offset):
        domain = rp.Domain.polygon(size * (ell @ turn + offset), ["a", "b", "b", "b", None, None])
        shape = plate(domain, {"a": "clamped", "b": HINGED}).deflect(size**-4)
        return shape(size * (np.array([0.4, 1.7]) @ turn + offset))

    assert deflection(turn, 10**decades, offset) == pytest.approx(
        deflection(np.eye(2), 1, 0), rel=2e-5
    )


@pytest.mark.parametrize("edges", [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("angle", [2.0, 4.4])
def test_williams_exponents_make_the_edge_conditions_singular(edges, angle):
    def conditions(mu, kind, theta):
        waves = np.array([mu, -mu, mu - 2, 2 - mu]) * 1j
        moment, shear = (
            waves**2 + mu + 0.3 * mu * (mu - 1),
            waves**2 + mu**2 + 0.7 * (mu - 1) * (mu - 2),
        )
        rows = [(waves**0, waves), (waves**0, moment), (moment, waves * shear)][kind]
        return np.array(rows) * np.exp(waves * theta)

    roots = wedges.exponents(angle, edges, 0.3)
    assert roots
    for root in roots:
        matrix = np.vstack(
            [conditions(root + 1, edges[0], 0), conditions(root + 1, edges[1], angle)]
        )
        assert np.linalg.cond(matrix) > 1e9


@pytest.mark.parametrize(
    ("edge", "lowest"), [("clamped", 10.2158), (HINGED, 4.9351), ("free", 5.3583)]
)
def test_the_published_frequencies_of_a_disk(edge, lowest):
    disk = rp.Plate(150, 0.8, 130e3, 0.3, edge)
    modes, rigid = disk.modes(5, 2.3e-9), 3 * (edge == "free")
    found = 2 * np.pi * modes.frequencies * 150**2 * (2.3e-9 * 0.8 / disk.rigidity) ** 0.5
    assert found[rigid] == pytest.approx(lowest, rel=2e-5)
    assert not found[:rigid].any()
    assert modes.effective_masses.sum() <= modes.total_mass * (1 + 1e-6)
    if edge == "clamped":
        root = brentq(lambda k: jv(1, k) * iv(2, k) + iv(1, k) * jv(2, k), 4, 5)
        assert found[1:3] == pytest.approx([root**2] * 2, rel=1e-6)


def test_the_modes_of_squares():
    assert plate(SQUARE, "clamped").modes(1, 1).eigenvalues ** 0.5 == pytest.approx(
        [35.985], rel=1e-5
    )
    modes = plate(rp.Domain.box((0, 0), (2, 1)), HINGED).modes(6, 3)
    exact = np.sort(np.add.outer(np.arange(1, 6) ** 2 / 4, np.arange(1, 4) ** 2), axis=None)[:6]
    assert modes.eigenvalues == pytest.approx(np.pi**4 * exact**2 / 3, rel=1e-6)
    assert modes.probe([1, 0.5])[0] == pytest.approx((2 / 3) ** 0.5, rel=1e-5)
    assert (plate(SQUARE, {"xmin": HINGED}).modes(2, 1).eigenvalues > 0).tolist() == [False, True]


def test_results_are_saved_and_pickled(tmp_path):
    cantilever, probes = (
        plate(SQUARE, {"xmin": "clamped"}),
        np.random.default_rng(0).random((40, 2)),
    )
    shape, modes = cantilever.deflect(1, ([(1, 0.5)], [1])), cantilever.modes(2, 1)
    fitted = cantilever.fit(probes, shape(probes) + 1e-4 * np.cos(np.arange(40)), "auto")
    for result in (shape, modes, fitted):
        rp.save(result, tmp_path / "plate.npz")
        for copy in (rp.load(tmp_path / "plate.npz"), pickle.loads(pickle.dumps(result))):
            old, new = (own[1] if result is modes else own for own in (result, copy))
            assert (new.stress(probes) == old.stress(probes)).all()
            assert (new.plate.edge, new.report, new.offset) == (
                cantilever.edge,
                old.report,
                old.offset,
            )
            if result is fitted:
                assert new.stress_std(probes) == pytest.approx(old.stress_std(probes), rel=1e-3)


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(rp.AccuracyWarning, match="misses tol=1e-15"):
        assert (
            not plate(rp.Domain.disk(1), "clamped")
            .deflect(1, ([(0.5, 0)], [1]), tol=1e-15)
            .report.converged
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plate(SQUARE, "free").deflect(1), "nothing holds"),
        (lambda: plate(SQUARE, {"xmin": HINGED}).deflect(1, supports=[(0, 0.5)]), "nothing holds"),
        (
            lambda: plate(SQUARE, "free").deflect(1, supports=[(0, 0), (0.5, 0.5), (1, 1)]),
            "nothing holds",
        ),
        (lambda: plate(SQUARE, {"left": "clamped"}), 'no boundary named "left"'),
        (lambda: plate(SQUARE, {"xmin": "clampd"}), 'did you mean "clamped"'),
        (lambda: plate(SQUARE, "pinned"), "edge must be"),
        (lambda: plate(SQUARE, "clamped").deflect(forces=([(2, 0)], [1])), "outside the box"),
        (lambda: plate(SQUARE, "clamped").fit([(0.5, 1.2)], [0]), "outside the box"),
        (lambda: plate(SQUARE, None).modes(3, 1), "needs an edge"),
        (lambda: plate(SQUARE, "free").modes(101, 1), "from 1 to 100"),
        (lambda: plate(rp.Domain.ball(1), "free"), "2-D Domain"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rp.InputError, match=message):
        call()
