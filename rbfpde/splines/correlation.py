"""The smoothing for noise that neighbours share, as overlapping windows do.

Cross-validation takes such noise for signal. Here the data of a few patches are expanded in the
kernel's eigenvectors. Their variances are fitted, by likelihood, as a power of the eigenvalue for
the signal, plus the spectrum of noise with some range. The smoothing is the one whose gradient is
then expected to err the least.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from rbfpde._typing import Array
from rbfpde.kernels.saddle import spectrum
from rbfpde.splines.choice import at_sites, cells, pooled, smoothing_trials
from rbfpde.splines.sites import Cloud
from rbfpde.splines.space import Space
from rbfpde.splines.system import noise_unit

# The sites of a patch. It must be several ranges wide.
_PATCH = 640

# The distances, in spacings, at which the correlation may end. An overlap of 75% gives 4.
_RANGES = (1.4, 2.0, 3.0, 4.0, 5.6, 8.0)

# The shares of the noise that may be white.
_NUGGETS = (0.0, 0.1, 0.4)

# The signal's spectrum may fall as these powers of the wavenumber.
_SLOPES = (6, 8, 11, 15, 20)

# Rougher signals are allowed only with white noise, or they would take in any that is correlated.
_ROUGH_SLOPES = (2, 3, 4, 5)

# No model is exact, so a band counts for no more than so many modes.
_MOST_COUNTED = 60

# Modes are pooled in so many bands of wavenumber.
_BANDS = 40

# Correlated noise must be this much more likely than white, as a logarithm.
_EVIDENCE = 15.0

# Less noise than this share of the data's range cannot be told from the finest true detail.
_FAINT = 2e-3

# Noise has at least this share of its size at the finest scales. What is smoother is signal.
_ROUGHNESS = 0.1

# If the smoothing keeps less than this share of a patch's modes, it reaches across the patch.
_FEW_MODES = 0.04


@dataclass(frozen=True)
class Estimate:
    """What the data show.

    Attributes:
        shared: Whether the noise is correlated.
        gain: The noise's variance in the modes that the fit keeps, over that in its residuals.
    """

    shared: bool
    smoothing: float
    gain: float


def _in_steps(points: Array) -> Array:
    """In units of their spacing; in 2-D, along the axes of their grid if they have one."""
    from scipy.spatial import KDTree

    dim = points.shape[1]
    distances, near = KDTree(points).query(points, 2 * dim + 1)
    if dim == 2:
        plane = points @ [1, 1j]
        turn = np.angle(((plane[near[:, 1]] - plane) ** 4).sum()) / 4
        points = (plane * np.exp(-1j * turn)).view(float).reshape(-1, 2)
    return points / np.median(distances[:, 1:])


def _modes(space: Space, points: Array, values: Array, variances: Array) -> Array:
    """For each: its eigenvalue, the data's mean square, and the variance of each kind of noise."""
    points = points - points.mean(axis=0)
    eigenvalues, vectors = spectrum(
        space.kernel_matrix(points, points),
        space.polynomial_matrix(points / np.abs(points).max()),
        variances,
    )
    steps = _in_steps(points).astype(np.float32)
    apart = np.abs(steps.T[:, :, None] - steps.T[:, None])
    squares = (apart**2).sum(axis=0)
    whitened = (vectors * np.sqrt(variances)[:, None]).astype(np.float32)
    columns = [eigenvalues, ((vectors.T @ values) ** 2).mean(axis=1)]
    for reach in _RANGES:
        # The share that two square windows have in common; and a bell of like width.
        windows = np.maximum(1 - apart / reach, 0).prod(axis=0)
        bell = np.exp(-np.minimum(3 * squares / reach**2, 30))
        columns += [(whitened * (own @ whitened)).sum(axis=0).clip(1e-4) for own in (windows, bell)]
    return np.column_stack(columns)


def _likeliest(
    waves: Array, squares: Array, counts: Array, noise: Array, slopes: tuple[int, ...]
) -> tuple[float, Array]:
    """The logarithm of the best likelihood, and the share of the signal in each band."""
    ratios = np.concatenate(
        [
            (np.geomspace(waves.min() / 3, 3 * waves.max(), 90)[:, None] / waves) ** slope
            for slope in slopes
        ]
    )
    totals = ratios + noise
    scales = (squares / totals) @ counts / counts.sum()
    likelihoods = -np.log(totals * scales[:, None]) @ counts / 2
    best = likelihoods.argmax()
    return float(likelihoods[best]), ratios[best] / totals[best]


def _of_modes(modes: Array, cloud: Cloud, order: int, components: int) -> tuple[Estimate, float]:
    """The estimate, and the share of the modes that its smoothing keeps."""
    modes = modes[np.argsort(-modes[:, 0])]
    starts = np.unique(np.geomspace(1, len(modes), _BANDS).astype(int)[:-1] - 1)
    counts = np.diff(starts, append=len(modes))
    _, squares, *spectra = np.add.reduceat(modes, starts).T / counts
    eigenvalues = np.exp(np.add.reduceat(np.log(modes[:, 0]), starts) / counts)
    waves, squares = eigenvalues ** (-0.5 / order), squares + 1e-30
    noises = [np.ones(len(counts))]
    noises += [white + (1 - white) * own for own, white in itertools.product(spectra, _NUGGETS)]
    counted = np.minimum(counts * components, _MOST_COUNTED)
    fits = [
        _likeliest(waves, squares, counted, noise, _SLOPES + _ROUGH_SLOPES * (k == 0))
        for k, noise in enumerate(noises)
    ]
    finest = np.median(modes[len(modes) // 2 :, 1])
    merits = [
        fit[0] - _EVIDENCE if _FAINT**2 < size < finest / _ROUGHNESS**2 else -np.inf
        for fit in fits[1:]
        for size in [np.average((1 - fit[1]) * squares, weights=counts)]
    ]
    best = int(np.argmax([fits[0][0], *merits]))
    trials = smoothing_trials(order, cloud.spacing)
    kept = eigenvalues / (eigenvalues + trials[:, None] * noise_unit(cloud, order))
    pick = int(((kept - fits[best][1]) ** 2 @ (counts * squares * waves**2)).argmin())
    passed, left = (
        np.average(noises[best], weights=counts * w**2 + 1e-300)
        for w in (kept[pick], 1 - kept[pick])
    )
    estimate = Estimate(bool(best), float(f"{trials[pick]:.2g}"), max(float(passed / left), 1.0))
    return estimate, float(np.average(kept[pick], weights=counts))


def estimated(cloud: Cloud, values: Array, order: int, shift: float, patches: int) -> Estimate:
    """From (n, c) values, on up to so many patches."""
    from scipy.spatial import KDTree

    sites, values = at_sites(cloud, values)
    space, first = Space(cloud.points.shape[1], order, None, shift), None
    while True:
        count, variances = len(values), sites.variances.mean(axis=1)
        groups, tree = cells(sites.points, _PATCH), KDTree(sites.points)
        chosen = np.linspace(0, len(groups) - 1, min(len(groups), patches)).astype(int)
        tables = []
        for k in chosen:
            rows = tree.query(sites.points[groups[k]].mean(axis=0), min(_PATCH, count))[1]
            tables.append(_modes(space, sites.points[rows], values[rows], variances[rows]))
        found, kept = _of_modes(np.vstack(tables), cloud, order, values.shape[1])
        first = first or found
        if count <= 2 * _PATCH or kept > _FEW_MODES or not first.shared:
            return Estimate(first.shared, found.smoothing, max(first.gain, found.gain))
        sites, values = pooled(sites, values)
