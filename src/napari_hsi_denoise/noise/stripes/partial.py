"""Stripes that cover only part of their line."""

import numpy as np

from napari_hsi_denoise.runtime.types import Floats, Mask

_SHORTEST = 14
# In units of the noise. Fainter ones hardly reach the spectra, and go with the dense noise.
_FAINTEST = 1.4
FLANK = 3
"""How far to either side a line is compared with its surroundings."""


def find_segments(lines: Floats, flanks: tuple[Floats, Floats]) -> Floats:
    """The one constant stretch, if any, that each row of whitened residuals holds alone."""
    clipped = np.clip(lines, -3, 3)
    (up, inside_up), (down, inside_down) = (
        _best_stretch(s * clipped - _FAINTEST / 2) for s in (1, -1)
    )
    inside = np.where(up > down, inside_up, inside_down)
    length = inside.sum(axis=1, keepdims=True)
    height, *beside = (row_medians(np.where(inside, a, np.nan)) for a in (lines, *flanks))
    # What the lines on either side share is a feature of the scene.
    alone = np.maximum(*(side * height for side in beside)) < 0.35 * height**2
    even = row_medians(np.where(inside, np.abs(lines - height), np.nan)) < 1.5
    return np.where(
        inside & alone & even & (length >= _SHORTEST) & (np.abs(height) > _FAINTEST), height, 0
    )


def _best_stretch(scores: Floats) -> tuple[Floats, Mask]:
    """Each row's largest sum of consecutive values, and where they lie."""
    sums = np.pad(np.cumsum(scores, axis=1), ((0, 0), (1, 0)))
    gains = sums - np.minimum.accumulate(sums, axis=1)
    end, places = gains.argmax(axis=1)[:, None], np.arange(sums.shape[1])
    start = np.where(places <= end, sums, np.inf).argmin(axis=1)[:, None]
    return gains.max(axis=1, keepdims=True), (places[:-1] >= start) & (places[:-1] < end)


def row_medians(rows: Floats) -> Floats:
    """As a column, leaving out NaN; far quicker than `nanmedian` on many short rows."""
    count = np.count_nonzero(~np.isnan(rows), axis=1, keepdims=True)
    return np.take_along_axis(np.sort(rows, axis=1), count // 2, axis=1)
