"""Problems B and D by finite elements, against the series and against exact solutions."""

import numpy as np
import pytest

import rbfpde as rp
from rbfpde.operators import div, grad, identity, laplacian, partial

SITES, VALUES = np.array([(0.5, 0), (-0.3, 0.5), (0.1, -0.4)]), [1.0, -0.6, 0.3]
PROBES = np.random.default_rng(0).uniform(-0.7, 0.7, (60, 2))
WAVE = np.array([0.9, -0.6])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_laplacians_give_problem_b(order):
    entries = [np.cos, lambda t: np.sin(2 * t), 0.5][:order]
    options = {"order": order, "conditions": "normal", "boundary": entries}
    series = rp.DiskSpline(2 * SITES, VALUES, 2, method="series", **options)
    product = rp.DiskSpline(2 * SITES, VALUES, 2, operators=[laplacian] * order, **options)
    on_points = [lambda p: p[:, 0] / 2, lambda p: p.prod(axis=1) / 2, 0.5][:order]
    meshed = rp.BoundedSpline(
        rp.Domain.disk(2), 2 * SITES, VALUES, [laplacian] * order, on_points, conditions="normal"
    )
    for spline in (product, meshed):
        assert spline(2 * PROBES) == pytest.approx(
            series(2 * PROBES), abs=2e-4 * np.ptp(series(2 * PROBES))
        )


def normals_of_box(points):
    return np.where(np.abs(points) > 1 - 1e-9, np.sign(points), 0)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("shape", ["disk", "box", "ring"])
def test_a_function_that_the_product_annihilates_is_found_from_its_normal_derivatives(shape, order):
    """The last operator takes exp(wave · x) to zero, and the others to multiples of it."""
    first = 2 * partial("xx") + partial("xy") + partial("yy") + 3 * partial(0) - identity
    operators = [*[first, 5 * laplacian][: order - 1], laplacian - (WAVE @ WAVE) * identity]

    def normals(points):
        radii = np.linalg.norm(points, axis=1, keepdims=True)
        return normals_of_box(points) if shape == "box" else points / radii * np.sign(radii - 0.5)

    entries = [lambda p, k=k: np.exp(p @ WAVE) * (normals(p) @ WAVE) ** k for k in range(order)]
    if shape == "disk":
        entries = [lambda t, e=e: e(np.column_stack([np.cos(t), np.sin(t)])) for e in entries]
        spline = rp.DiskSpline([], [], operators=operators, conditions="normal", boundary=entries)
    else:
        domain = rp.Domain.box((-1, -1), (1, 1)) if shape == "box" else rp.Domain.annulus(0.4, 1)
        spline = rp.BoundedSpline(domain, [], [], operators, entries, conditions="normal")
    probes = PROBES[np.linalg.norm(PROBES, axis=1) > 0.4]
    assert spline(probes) == pytest.approx(np.exp(probes @ WAVE), abs=1e-4)


def test_variable_coefficients_meet_three_conditions():
    operators = [div @ ((lambda p: 2 + p[:, 0]) * grad), laplacian, laplacian - identity]
    spline = rp.DiskSpline(SITES, VALUES, operators=operators, conditions="normal")
    assert spline(SITES) == pytest.approx(VALUES, abs=1e-6)
    # With three zero conditions, it falls as the cube of the distance from the rim.
    near, nearer = (spline([1 - gap, 0]) for gap in (0.02, 0.01))
    assert near / nearer == pytest.approx(8, rel=0.1)


def test_an_ell_agrees_with_the_clamped_plate():
    ell = rp.Domain.polygon([(-1, -1), (1, -1), (1, 0.2), (0.2, 0.2), (0.2, 1), (-1, 1)])
    spline = rp.BoundedSpline(ell, SITES[1:], VALUES[1:], [laplacian] * 2, conditions="normal")
    plate = rp.Plate.on(ell, 1, 1, 0.3).fit(SITES[1:], VALUES[1:], plane=False)
    probes = PROBES[ell.contains(PROBES)]
    assert spline(probes) == pytest.approx(plate(probes), abs=5e-3)
