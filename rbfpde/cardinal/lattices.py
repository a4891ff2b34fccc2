"""A cardinal spline on a finer grid, where its sums become convolutions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbfpde._typing import Array
from rbfpde.cardinal import split
from rbfpde.cardinal.split import NearKernels, TensorSplines
from rbfpde.cardinal.trend import grid_points
from rbfpde.kernels.families import Expansion
from rbfpde.kernels.generators import Key, value_keys


def _add_smooth(
    out: Array, family: TensorSplines, weights: Array, lines: Sequence[Array], keys: list[Key]
) -> None:
    from scipy.sparse import csr_array

    block = weights.reshape(*family.shape, -1)
    for k, key in enumerate(keys):
        for channel, symbol in enumerate(family.generator.row(key)):
            for index, factor in symbol:
                values = block[..., channel]
                for line, origin, order in zip(lines, family.origin, index, strict=True):
                    cells, offsets = np.divmod((line - origin) / family.step, 1)
                    columns = (
                        cells.astype(int)[:, None] + np.arange(split.WIDTH) - split.WIDTH // 2 + 1
                    )
                    entries = split.spline_weights(offsets, order) / family.step**order
                    rows = split.WIDTH * np.arange(len(line) + 1)
                    matrix = csr_array(
                        (entries.ravel(), columns.ravel(), rows), (len(line), len(values))
                    )
                    values = (matrix @ values.reshape(len(values), -1)).reshape(
                        -1, *values.shape[1:]
                    )
                    values = np.moveaxis(values, 0, -1)
                out[..., k] += float(factor) * values


def _add_near(
    out: Array, family: NearKernels, weights: Array, factor: int, keys: list[Key]
) -> None:
    from scipy.fft import irfftn, next_fast_len, rfftn

    dim, margin = len(family.shape), int(split.RADIUS) + 1
    shape = [next_fast_len(n, real=True) for n in family.shape]
    spectra = [rfftn(w, shape) for w in np.moveaxis(weights.reshape(*family.shape, -1), -1, 0)]
    single = replace(family, origin=np.zeros(dim), shape=(1,) * dim)
    nodes = np.argwhere(np.ones([2 * margin + 1] * dim)) - margin
    for offsets in np.ndindex(*[factor] * dim):
        target = out[tuple(slice(k, None, factor) for k in offsets)]
        points = (nodes + np.divide(offsets, factor)) * family.step
        stencils = [single.sum(points, keys, unit).T for unit in np.eye(len(spectra))]
        for k in range(len(keys)):
            pairs = [
                (s[k].reshape([2 * margin + 1] * dim), w)
                for s, w in zip(stencils, spectra, strict=True)
            ]
            products = (rfftn(s, shape) * w for s, w in pairs if s.any())
            values = irfftn(sum(products, np.zeros_like(spectra[0])), shape)
            target[..., k] += values[
                tuple(slice(2 * margin, 2 * margin + n) for n in target.shape[:-1])
            ]


def on_finer_grid(
    expansion: Expansion, lines: Sequence[Array], factor: int, channels: int
) -> Array:
    """The (..., channels) values where each step of the spline's own grid is cut in `factor`."""
    keys, out = value_keys(len(lines), channels), np.zeros((*map(len, lines), channels))
    rest = []
    for family, weights in expansion.parts:
        if isinstance(family, TensorSplines):
            _add_smooth(out, family, weights, lines, keys)
        elif isinstance(family, NearKernels):
            _add_near(out, family, weights, factor, keys)
        else:
            rest.append((family, weights))
    for rows in np.array_split(np.arange(len(out)), min(len(out), 1 + out.size // 2**20)):
        points = grid_points([lines[0][rows], *lines[1:]])
        out[rows] += Expansion(tuple(rest))(points, keys).reshape(-1, *out.shape[1:])
    return out
