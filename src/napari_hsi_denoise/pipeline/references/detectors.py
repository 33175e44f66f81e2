"""Which detectors the references cannot calibrate, and what stands in for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hsi_denoise.runtime.types import Floats, Mask

WIDEST_BRIDGED = 4
"""Columns. Like dead lines, gaps up to this wide are mended; wider ones stay missing."""
WEAKEST_BESIDE_NEIGHBOURS = 0.2
"""Gains differ by a few per cent, and dust on the slit dims a column by tens of per cent."""
WEAKEST_IN_BAND = 0.01
"""Of the band's well-lit detectors. Vignetting stays well above it."""
FEWEST_SIGMAS = 4
"""A response under this many standard errors may be none at all."""


def dead_detectors(response: Floats, error: Floats) -> Mask:
    """Those that answer the white panel with next to nothing. Both are (band, row, column)."""
    dead = ~(response > FEWEST_SIGMAS * error)
    for band, gaps in zip(response, dead, strict=True):
        known = np.nan_to_num(band)
        around = ndimage.median_filter(known, (1, 2 * WIDEST_BRIDGED + 1), mode="mirror")
        gaps |= known < WEAKEST_BESIDE_NEIGHBOURS * around
        gaps |= known < WEAKEST_IN_BAND * np.quantile(known, 0.9)
    return dead


def narrow_gaps(unusable: Mask) -> Mask:
    """The unusable detectors that lie in short runs along a row that has usable ones too."""
    wide = ndimage.binary_opening(unusable, np.ones((1, 1, WIDEST_BRIDGED + 1), bool))
    return unusable & ~wide & ~unusable.all(axis=2, keepdims=True)


def bridge(values: Floats, gaps: Mask) -> None:
    """Interpolate `values` in place along the columns, across the narrow `gaps`."""
    if not gaps.any():
        return
    columns = np.arange(gaps.shape[-1])
    before = np.maximum.accumulate(np.where(gaps, -1, columns), axis=-1)
    after = np.minimum.accumulate(np.where(gaps, len(columns), columns)[..., ::-1], axis=-1)
    *line, column = np.nonzero(np.broadcast_to(gaps, values.shape))

    def neighbour(places: NDArray[Any]) -> tuple[Floats, Floats]:
        at = np.broadcast_to(places, values.shape)[*line, column]
        found = values[*line, np.clip(at, 0, len(columns) - 1)]
        usable = (at >= 0) & (at < len(columns)) & ~np.isnan(found)
        return np.where(usable, found, 0), usable / np.abs(at - column)

    (left, left_weight), (right, right_weight) = neighbour(before), neighbour(after[..., ::-1])
    with np.errstate(invalid="ignore"):
        mean = (left * left_weight + right * right_weight) / (left_weight + right_weight)
    values[*line, column] = mean
