"""`StressSpline` on noisy gauges and on domains with holes."""

import numpy as np
import pytest

import rbfpde as rp

RING = rp.Domain.annulus(1, 4)
ROSETTE = np.array([(1, 0), (1, 1), (0, 1)])
STEEL = {"young": 210e3, "poisson": 0.3}


def kirsch(points):
    """The (n, 2, 2) stress round a hole of radius 1, under a remote tension of 100 along x."""
    z = points @ [1, 1j]
    k, twice = np.abs(z) ** -2, (z / np.abs(z)) ** 2
    rr = 50 * (1 - k + (1 - 4 * k + 3 * k**2) * twice.real)
    tt = 50 * (1 + k - (1 + 3 * k**2) * twice.real)
    rt = -50 * (1 + 2 * k - 3 * k**2) * twice.imag
    axes = np.stack([points, points[:, ::-1] * [-1, 1]], axis=1) / np.abs(z)[:, None, None]
    return np.einsum("nai,abn,nbj->nij", axes, [[rr, rt], [rt, tt]], axes)


def outer(points):
    return np.einsum("nij,nj->ni", kirsch(points), points / 4)


def rosettes(seed, noise=0.02):
    rng = np.random.default_rng(seed)
    points = (
        (rng.uniform(1.1, 3, 30) * np.exp(2j * np.pi * rng.random(30))).view(float).reshape(-1, 2)
    )
    stress, along = kirsch(points), ROSETTE / np.linalg.norm(ROSETTE, axis=1, keepdims=True)
    normal = np.einsum("ki,nij,kj->nk", along, stress, along)
    strains = (1.3 * normal - 0.3 * np.einsum("nii->n", stress)[:, None]) / 210e3
    sigma = noise * 100 / 210e3
    return points, strains + sigma * rng.normal(size=strains.shape), sigma


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("traction", [outer, "unknown"])
def test_noisy_rosettes_give_kirschs_peak(traction, seed):
    points, strains, sigma = rosettes(seed)
    options = {"along": ROSETTE, "sigma": sigma, "smoothing": "auto", **STEEL}
    fit = rp.StressSpline(
        points, domain=RING, traction={"outer": traction}, strains=strains, **options
    )
    assert fit([(0, 1), (0, -1)])[:, 0] == pytest.approx([300, 300], rel=0.03)
    assert np.abs(fit.div(points)).max() < 1e-5
    assert fit.stress([0.6, 0.8]) @ [0.6, 0.8] == pytest.approx([0, 0], abs=0.1)


def test_stresses_with_gaps_find_an_unknown_traction(tmp_path):
    points = rosettes(0)[0]
    stresses = kirsch(points)[:, [0, 1, 0], [0, 1, 1]]
    stresses[::4, 1] = np.nan
    fit = rp.StressSpline(points, stresses, traction={"outer": "unknown"}, domain=RING)
    assert fit([0, 1])[0] == pytest.approx(300, rel=2e-3)
    rp.save(fit, tmp_path / "stress.npz")
    assert (rp.load(tmp_path / "stress.npz")(points) == fit(points)).all()


def test_the_residual_stress_of_a_welded_ring():
    """Volterra's disclination, φ = r² ln r + a r² + b ln r, is free of traction on both circles."""
    a, b = np.linalg.solve([[2, 1], [2, 1 / 16]], [-1, -1 - 2 * np.log(4)])
    points = rosettes(1)[0]
    r = np.linalg.norm(points, axis=1)
    hoop, radial = 2 * np.log(r) + 3 + 2 * a - b / r**2, 2 * np.log(r) + 1 + 2 * a + b / r**2
    gauges = {"strains": hoop - 0.3 * radial, "along": points[:, ::-1] * [-1, 1]}
    fit = rp.StressSpline(points, domain=RING, young=1, poisson=0.3, **gauges)
    assert fit([1, 0]) == pytest.approx([0, 3 + 2 * a - b, 0], rel=0.03, abs=1e-3)


def test_a_disk_as_a_domain_agrees_with_the_series():
    rng = np.random.default_rng(0)
    points, stresses = rng.uniform(-1.3, 1.3, (8, 2)), rng.normal(size=(8, 3))
    options = {"traction": lambda p: p * [1, 0], "sigma": [1, 1, 2], "smoothing": 0.05}
    series = rp.StressSpline(points, stresses, 2, **options)
    sources = rp.StressSpline(points, stresses, domain=rp.Domain.disk(2), **options)
    assert sources(points) == pytest.approx(series(points), abs=0.1)


def test_smoothing_filters_noise_on_the_disk():
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.7, 0.7, (60, 2))
    x, y = points.T
    exact = np.column_stack([x**2 + 3 * y**2 - 1, y**2 + 3 * x**2 - 1, -2 * x * y])
    noisy = exact + 0.05 * rng.normal(size=exact.shape)
    assert np.std(rp.StressSpline(points, noisy, smoothing="auto")(points) - exact) < 0.025


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strains": [1, 2]}, "need along, young and poisson"),
        ({"strains": [1, 2], "along": [(1, 0), (0, 0)], **STEEL}, "row 1 of along has zero"),
        ({"strains": [1, 2], "along": ROSETTE, **STEEL}, r"along must have shape \(2,\)"),
        ({"stresses": np.ones((2, 3)), "strains": [1, 2]}, "either stresses"),
        ({"stresses": np.ones((2, 3)), "sigma": -1}, "positive"),
        ({"stresses": np.ones((2, 3)), "traction": {"outre": 0}}, 'no boundary named "outre"'),
        ({"stresses": np.ones((2, 3)), "traction": "free"}, '"unknown"'),
        ({"stresses": np.ones((2, 3)), "traction": {"outer": (1, 0)}}, "net force"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.StressSpline([(2, 0), (0, 2)], domain=RING, **options)
