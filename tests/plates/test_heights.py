"""`Plate.fit` on heights as they are measured: from any plane, with noise and outliers."""

import numpy as np
import pytest

import rbfpde as rp

HINGED = "simply-supported"
BOX = rp.Domain.box((0, 0), (300, 200))


def wafer(edge):
    return rp.Plate(150, 0.775, 130e3, 0.28, edge)


def panel(edge):
    return rp.Plate.on(BOX, 0.775, 130e3, 0.28, edge)


def inside(plate, count, seed):
    points = np.random.default_rng(seed).uniform(*plate.domain.bounds, (2 * count, 2))
    return points[plate.domain.contains(plate.center + (points - plate.center) / 0.95)][:count]


def sagging(plate):
    supports = [(100, 0), (-50, 87), (-50, -87)] if plate.edge == "free" else None
    return plate.deflect(lambda p: 1e-5 * (1 + p[:, 0] / 400), supports=supports)


def measured(plate, count, seed, noise=0.01):
    truth, sites = sagging(plate), inside(plate, count, seed)
    errors = noise * np.ptp(truth(sites)) * np.random.default_rng(seed).normal(size=count)
    return truth, sites, truth(sites) + errors


def error(fit, truth):
    probes = inside(truth.plate, 200, 99)
    return np.linalg.norm(fit.stress(probes) - truth.stress(probes)) / np.linalg.norm(
        truth.stress(probes)
    )


@pytest.mark.parametrize("smoothing", [0, "auto"])
@pytest.mark.parametrize(
    "plate", [*map(wafer, ["clamped", HINGED, "free", None]), panel({"xmin": "clamped"})], ids=repr
)
def test_a_plane_changes_no_stress_and_is_reported(plate, smoothing):
    _, sites, heights = measured(
        plate if plate.edge else wafer(HINGED), 60, 0, 1e-2 * bool(smoothing)
    )
    plane = 50 + (sites - plate.center) @ [0.1, -0.02]
    level, tilted = (plate.fit(sites, heights + extra, smoothing) for extra in (0, plane))
    stress = level.stress(sites, warn=False)
    assert tilted.stress(sites) == pytest.approx(stress, abs=1e-7 * np.abs(stress).max())
    assert [tilted.offset - level.offset, *(tilted.tilt - level.tilt)] == pytest.approx(
        [50, 0.1, -0.02]
    )
    assert tilted(sites) == pytest.approx(heights + plane, abs=0.04 * np.ptp(heights))
    assert tilted.levelled(sites) == pytest.approx(level.levelled(sites), abs=1e-9)


@pytest.mark.parametrize("plate", [wafer(HINGED), panel("clamped")], ids=repr)
def test_exact_heights_give_the_plane_and_the_stress(plate):
    truth, sites, heights = measured(plate, 60, 0, 0)
    fit = plate.fit(sites, heights + 0.05 + 1e-4 * (sites - plate.center)[:, 0])
    assert [fit.offset, *fit.tilt] == pytest.approx([0.05, 1e-4, 0], abs=1e-6)
    assert error(fit, truth) < 1e-3
    fixed = plate.fit(sites[:3], heights[:3], plane=False)
    assert (fixed.offset, *fixed(sites[:3])) == pytest.approx((0, *heights[:3]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("right", ["clamped", HINGED, "free"])
def test_a_wrong_edge_is_named_and_the_right_one_is_not(right, seed):
    _, sites, heights = measured(wafer(right), 60, seed)
    wafer(right).fit(sites, heights, "auto")
    for wrong in {"clamped", HINGED, "free"} - {right}:
        with pytest.warns(rp.AccuracyWarning, match=f'contradict edge="{wrong}": edge="{right}"'):
            wafer(wrong).fit(sites, heights, "auto")


def test_one_wrong_edge_among_several_and_a_films_bow():
    _, sites, heights = measured(panel({"xmin": HINGED, "xmax": "clamped"}), 100, 0)
    with pytest.warns(rp.AccuracyWarning, match='"xmin": "simply-supported"} fits'):
        panel({"xmax": "clamped", "xmin": "clamped"}).fit(sites, heights, "auto")
    sites = inside(wafer(None), 60, 0)
    with pytest.warns(rp.AccuracyWarning, match="edge=None"):
        wafer("free").fit(sites, 1e-6 * (sites**2).sum(axis=1), "auto")


@pytest.mark.parametrize(
    "plate", [wafer("clamped"), panel({"xmin": "clamped", "ymin": HINGED})], ids=repr
)
def test_two_sigma_bands_cover_the_truth(plate):
    probes, shares = inside(plate, 100, 99), []
    for seed in range(6):
        truth, sites, heights = measured(plate, 120, seed)
        fit = plate.fit(sites, heights, "auto")
        stresses = np.abs(fit.stress(probes) - truth.stress(probes)) < 2 * fit.stress_std(probes)
        shares.append(
            [np.mean(np.abs(fit(probes) - truth(probes)) < 2 * fit.std(probes)), stresses.mean()]
        )
    assert np.mean(shares, axis=0) == pytest.approx([0.945, 0.945], abs=0.05)


def test_sigmas_and_outliers():
    plate = wafer(HINGED)
    truth, sites, heights = measured(plate, 100, 1, 0.003)
    clean, spoilt = error(plate.fit(sites, heights, "auto"), truth), heights.copy()
    spoilt[::20] += 0.1 * np.ptp(heights)
    robust = plate.fit(sites, spoilt + sites[:, 0], "auto", robust=True)
    assert np.flatnonzero(robust.outliers).tolist() == [0, 20, 40, 60, 80]
    assert error(robust, truth) < 1.5 * clean
    assert (
        error(plate.fit(sites, spoilt, "auto", sigma=1 + 99 * robust.outliers), truth) < 1.5 * clean
    )
    assert not plate.fit(sites, truth(sites), robust=True).outliers.any()


@pytest.mark.parametrize("edge", ["clamped", None])
def test_many_heights_average_their_noise(edge):
    errors = []
    for count in (300, 20_000):
        truth, sites, heights = measured(wafer("clamped"), count, 0)
        errors.append(error(wafer(edge).fit(sites, heights, "auto"), truth))
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize(
    "sites",
    [[(0, 0), (50, 0), (0, 50)], 80 * np.exp(1j * np.arange(20)).view(float).reshape(-1, 2)],
)
def test_sites_that_cannot_tell_a_plane_from_the_shape(sites):
    with pytest.raises(rp.InputError, match="separate an offset and a tilt"):
        wafer("clamped").fit(sites, np.arange(len(sites)))


def test_heights_with_none_to_spare_give_no_standard_deviation():
    plate = rp.Plate(1, 1, 10.92, 0.3)
    fit = plate.fit([(0, 0), (0.5, 0), (0, 0.6), (-0.3, -0.4)], [1, 0.5, 0.4, 0.6])
    with pytest.warns(rp.AccuracyWarning, match="say nothing of the error"):
        assert np.isnan(fit.std([0.2, 0.2]))
