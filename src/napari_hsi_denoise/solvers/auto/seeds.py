"""Where a residual stands out from noise once it is pooled over pixels and bands."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from napari_hsi_denoise.operators.pyramid import halve_bands, halve_pixels, noise_left
from napari_hsi_denoise.runtime.threads import parallel_map, parallel_slices
from napari_hsi_denoise.runtime.types import Floats

# Noise makes one seed in this many entries at each scale. Coarser scales have fewer cells, and so
# need fewer standard deviations: from 4.9 down to 3.7.
_ENTRIES_PER_FALSE_SEED = 4e6
# With little pooling a few entries decide, and their tails are not quite Gaussian.
_FINEST_SEED = 5.4
_BAND_LEVELS, _PIXEL_LEVELS = 4, 4
# Energy is summed over two runs of this many bands, about the width of a gas's band of lines.
_RUN = 8
# Each band's deviation comes from this quantile of its sizes, which is that far out for a Gaussian.
_QUANTILE, _GAUSSIAN_QUANTILE = 0.8, 1.28
# The estimate takes some noise along. Less than this share is a dark or flat part of the scene.
_LEAST_NOISE = 0.9
_MEASURED_CELLS, _ENTRIES_PER_TASK = 1000, 250_000


@dataclass(frozen=True)
class Seeds:
    places: NDArray[np.int64]
    """(seed, 4): band, row and column of the cell, and its level of pooling; strongest first."""
    levels: Floats
    """(level of pooling, band): the pooled noise over that of white noise of unit variance."""


def find_seeds(residual: Floats) -> Seeds:
    """In (band, row, column) with about unit noise, and zero where unknown."""
    pyramid = [residual]
    for _ in range(1, _PIXEL_LEVELS):
        pyramid.append(halve_pixels(pyramid[-1]))
    white = np.array([noise_left(level) for level in range(_PIXEL_LEVELS)])

    def search(level: int) -> tuple[Floats, Floats]:
        pooled, found = pyramid[level], [np.empty((0, 5))]
        own = _deviations(pooled, white[level])
        if level:
            found += _by_energy(pooled, own, level), _by_size(pooled, own, level, 0)
        for band_level in range(1, min(_BAND_LEVELS, (len(residual) - 1).bit_length() + 1)):
            pooled = halve_bands(pooled)
            least = white[level] * np.sqrt(noise_left(band_level))
            found.append(_by_size(pooled, _deviations(pooled, least), level, band_level))
        return own, np.concatenate(found)

    deviations, found = zip(*parallel_map(search, range(_PIXEL_LEVELS)), strict=True)
    seeds = np.concatenate(found)
    # More than one to four pixels would be the same features again.
    strongest = np.argsort(-seeds[:, 4], kind="stable")[
        : max(residual[0].size // 4, _MEASURED_CELLS)
    ]
    places = seeds[strongest, :4].astype(np.int64)
    places[:, 0] = np.minimum(places[:, 0], len(residual) - 1)
    return Seeds(places, (np.array(deviations) / white[:, None]).astype(np.float32))


def _deviations(pooled: Floats, white: float) -> Floats:
    """Of each band: measured, since real noise is not white, but never far below `white`."""
    flat = pooled.reshape(len(pooled), -1)
    some = np.sort(np.abs(flat[:, :: max(1, flat.shape[1] // _MEASURED_CELLS) | 1]), axis=1)
    zeros = np.count_nonzero(some == 0, axis=1)
    rank = np.minimum(zeros + (_QUANTILE * (some.shape[1] - zeros)).astype(int), some.shape[1] - 1)
    deviations = some[np.arange(len(some)), rank] / _GAUSSIAN_QUANTILE
    return np.maximum(deviations, max(np.median(deviations), _LEAST_NOISE * white)).astype(
        np.float32
    )


def _threshold(halvings: int, sides: int) -> float:
    return -float(special.ndtri(2**halvings / _ENTRIES_PER_FALSE_SEED / sides))


def _by_size(pooled: Floats, deviations: Floats, level: int, band_level: int) -> Floats:
    seed = _threshold(2 * level + band_level, sides=2) if level + band_level > 1 else _FINEST_SEED
    limits, size = deviations[:, None, None] * np.float32(seed), pooled[0].size

    def beyond(part: slice) -> NDArray[np.intp]:
        return np.flatnonzero(np.abs(pooled[part]) > limits[part]) + part.start * size

    cells = np.concatenate(parallel_slices(beyond, len(pooled), _ENTRIES_PER_TASK // size))
    band, row, column = np.unravel_index(cells, pooled.shape)
    scores = np.abs(pooled.ravel()[cells]) / deviations[band]
    middle = (band << band_level) + (1 << band_level) // 2
    return np.column_stack([middle, row, column, np.full(len(cells), level), scores])


def _by_energy(pooled: Floats, deviations: Floats, level: int) -> Floats:
    """Finds lines that alternate from band to band, which smoothing along bands would cancel."""
    squares = np.square(pooled.reshape(len(pooled), -1) / deviations[:, None])
    starts = range(0, max(len(pooled) - _RUN, 1), _RUN)
    # The cube root of a sum of squares is nearly Gaussian (Wilson and Hilferty).
    roots = np.cbrt([squares[start : start + 2 * _RUN].mean(axis=0) for start in starts])
    least = np.sqrt(2 / 9 / min(len(pooled), 2 * _RUN))
    some = roots[:, :: max(1, roots.shape[1] // _MEASURED_CELLS) | 1]
    middle, upper = np.quantile(some, [0.5, _QUANTILE], axis=1, keepdims=True)
    scores = (roots - np.maximum(middle, 1)) / np.maximum(
        (upper - middle) / special.ndtri(_QUANTILE), least
    )
    run, cell = np.nonzero(scores > _threshold(2 * level + _RUN.bit_length() - 1, sides=1))
    bands = np.minimum(run[:, None] * _RUN + np.arange(2 * _RUN), len(pooled) - 1)
    band = bands[np.arange(len(run)), squares[bands, cell[:, None]].argmax(axis=1)]
    row, column = np.unravel_index(cell, pooled.shape[1:])
    return np.column_stack([band, row, column, np.full(len(cell), level), scores[run, cell]])
