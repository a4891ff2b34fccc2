"""Rigid motions, and other affine fields."""

import itertools

import numpy as np

from rbfpde._typing import Array


def affine(modes: Array, points: Array) -> Array:
    """The (n, c, modes) values of fields given as (modes, c, 1 + d) constants and gradients."""
    return np.einsum("mck,nk->ncm", modes, np.column_stack([np.ones(len(points)), points]))


def rigid_motions(dim: int, components: int) -> Array:
    """Translations, then rotations, as (modes, c, 1 + d); for a scalar, the constant."""
    planes = list(itertools.combinations(range(dim), 2)) if components > 1 else []
    modes = np.zeros((components + len(planes), components, 1 + dim))
    modes[range(components), range(components), 0] = 1
    for mode, (i, j) in zip(modes[components:], planes, strict=True):
        mode[j, 1 + i], mode[i, 1 + j] = 1, -1
    return modes


def best_pins(modes: Array, points: Array) -> Array:
    """For each mode a component of a point, as a flat index, which together hold them all best."""
    from scipy.linalg import qr

    values = affine(modes, points).reshape(-1, len(modes))
    return qr(values.T, mode="r", pivoting=True)[1][: len(modes)]
