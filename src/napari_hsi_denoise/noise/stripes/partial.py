"""Stripes that cover only part of their line."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.noise.stripes.lines import EDGE_MISFIT, Lines, row_medians
from napari_hsi_denoise.operators.median import medians
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask

_SHORTEST = 14
# In noise levels. Fainter ones hardly reach the spectra, and go with the dense noise.
_FAINTEST = 1.4
# In noise levels: what an entry counts for at most, and the median size of what a stripe leaves.
_CLIP, _EVEN = 3, 1.5
# Standard errors above its flanks. It is the best of all stretches, so chance reaches 5 or 6.
_SIGNIFICANT = 7
_ENTRIES_PER_BATCH = 50_000
_FLANK = 3
"""How far to either side a line is compared with its surroundings."""
# What lies beside a stretch at this share of its height makes it a feature of the scene.
_SHARED = 0.35
# A segment is looked at if its mean is off by so many errors plus so many noise levels,
_OFFSET_ERRORS, _OFFSET_LEVELS = 4, 0.3
# or if it falls short of this share of the usual inliers by so many standard deviations.
_INLIER_SHARE, _INLIER_DEVIATIONS = 0.8, 1.5


@dataclass(frozen=True)
class Stretches:
    band: NDArray[np.intp]
    line: NDArray[np.intp]
    heights: Floats
    """(stretch, place along the line), zero outside the stretch."""


def find_stretches(lines: Lines) -> Stretches:
    """The one constant stretch, if any, that a line holds alone."""
    band, line = _uneven_lines(lines)
    batches = 1 + len(band) * lines.values.shape[1] // _ENTRIES_PER_BATCH
    parts = zip(np.array_split(band, batches), np.array_split(line, batches), strict=True)
    found = parallel_map(lambda part: _stretches_on(lines, *part), parts)
    return Stretches(*(np.concatenate(arrays) for arrays in zip(*found, strict=True)))


def _stretches_on(
    lines: Lines, band: NDArray[np.intp], line: NDArray[np.intp]
) -> tuple[Floats, ...]:
    bands, _, count = lines.values.shape

    def whitened(band_step: int, line_step: int, cube: Floats = lines.residuals) -> Floats:
        at = _mirrored(band + band_step, bands)
        return cube[at, :, _mirrored(line + line_step, count)] / lines.spread[at].astype("f4")

    own = whitened(0, 0)
    own = own if lines.gaps is None else own * ~lines.gaps[band, :, line]
    clipped = np.clip(own, -_CLIP, _CLIP)
    (up, inside_up), (down, inside_down) = (
        _best_stretch(sign * clipped - _FAINTEST / 2) for sign in (1, -1)
    )
    inside = np.where(up > down, inside_up, inside_down)
    long = inside.sum(axis=1) >= _SHORTEST
    band, line, own, inside = band[long], line[long], own[long], inside[long]

    def median(values: Floats) -> Floats:
        return row_medians(np.where(inside, values, np.nan))

    height = median(own)
    # Most fail on their own line, which spares a look at the others.
    even = ((np.abs(height) > _FAINTEST) & (median(np.abs(own - height)) < _EVEN))[:, 0]
    band, line, height, inside = band[even], line[even], height[even], inside[even]

    def beside(band_step: int, line_step: int) -> Floats:
        return median(whitened(band_step, line_step)) * np.sign(height)

    # A feature of the scene covers all the way to its flank, unlike another stripe nearby.
    left, right = (
        np.minimum(beside(0, side * _FLANK), beside(0, side * (_FLANK - 1))) for side in (-1, 1)
    )
    below, above = beside(-1, 0), beside(1, 0)
    scene = [whitened(0, step, lines.values) - whitened(0, step) for step in (-1, 0, 1)]
    edge = np.maximum(*(np.abs(median(side - scene[1])) for side in scene[::2]))
    size, flank = np.abs(height), np.maximum(np.maximum(left, right), 0)
    # A detector fails alone, while a road's absorption spreads to the bands on both sides.
    alone = np.maximum(flank, np.minimum(below, above)) < _SHARED * size
    clear = (size - flank) * np.sqrt(inside.sum(axis=1, keepdims=True)) > _SIGNIFICANT
    clear &= size > EDGE_MISFIT * edge
    found = (alone & clear)[:, 0]
    heights = (inside * height * lines.spread[band])[found].astype(np.float32)
    return band[found], line[found], heights


def _mirrored(index: NDArray[np.intp], length: int) -> NDArray[np.intp]:
    return np.abs(length - 1 - np.abs(length - 1 - np.abs(index))).clip(0, length - 1)


def _uneven_lines(lines: Lines) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Band and line of those with a segment that is offset, or short of inliers."""
    count, residual = lines.sums[:2]
    limit = lines.spread * (_OFFSET_ERRORS * np.sqrt(count) + _OFFSET_LEVELS * count)
    usual = medians(count)[..., None]
    short = count < _INLIER_SHARE * usual - _INLIER_DEVIATIONS * np.sqrt(usual)
    band, line = np.nonzero(((np.abs(residual) > limit) | short).any(axis=0))
    return band, line


def _best_stretch(scores: Floats) -> tuple[Floats, Mask]:
    """Each row's largest sum of consecutive values, and where they lie."""
    sums = np.pad(np.cumsum(scores, axis=1), ((0, 0), (1, 0)))
    gains = sums - np.minimum.accumulate(sums, axis=1)
    end, places = gains.argmax(axis=1)[:, None], np.arange(sums.shape[1])
    start = np.where(places <= end, sums, np.inf).argmin(axis=1)[:, None]
    return gains.max(axis=1, keepdims=True), (places[:-1] >= start) & (places[:-1] < end)
