"""Where a cube has no data, whether its file says so or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hsi_denoise.cube import missing_values
from napari_hsi_denoise.runtime.threads import for_each_band
from napari_hsi_denoise.runtime.types import Mask

# Anything narrower is a dead line, which is noise.
NARROWEST_MARGIN = 5
# Where light is scarce, a smaller area may well catch no photon in any band.
NARROWEST_DARK_MARGIN = 25
_FEWEST_BANDS_FOR_DEAD_PIXELS = 8


def find_missing(bands: Sequence[NDArray[Any]], nodata: float | None) -> Mask | None:
    """NaN, infinite and `nodata` entries of (band, ..., row, column); None if there are none."""
    missing = np.zeros((len(bands), *bands[0].shape), bool)

    def mark(band: int) -> bool:
        gaps = missing_values(bands[band], nodata)
        if found := bool(gaps.any()):
            missing[band] = gaps
        return found

    return missing if any(for_each_band(mark, bands)) else None


def blank_pixels(
    bands: Sequence[NDArray[Any]], narrowest: int = NARROWEST_MARGIN
) -> tuple[Mask, Mask]:
    """Pixels that hold one and the same value in every band: (margins, dead pixels).

    Wide areas are fill that the file does not declare. Scattered zeros are dead detectors.
    """
    nothing, blank = np.zeros(bands[0].shape, bool), np.ones(bands[0].shape, bool)
    for band in bands[::-1]:
        blank &= band == bands[0]
        if not blank.any():
            return nothing, nothing
    values, counts = np.unique(bands[0][blank], return_counts=True)
    value = values[counts.argmax()]
    blank &= bands[0] == value
    block = (1,) * (blank.ndim - 2) + (narrowest, narrowest)
    reach = tuple(2 * side - 1 for side in block)
    wide = ndimage.maximum_filter(ndimage.minimum_filter(blank, block, mode="constant"), reach)
    wide &= blank
    can_be_dead = value == 0 and len(bands) >= _FEWEST_BANDS_FOR_DEAD_PIXELS
    return wide, blank & ~wide & can_be_dead


def inside_scene(present: Mask) -> Mask:
    """The pixels with data, the holes among them, and narrow gaps such as lost lines."""
    margin = NARROWEST_MARGIN
    closed = ndimage.binary_closing(np.pad(present, margin), np.ones((margin, margin), bool))
    return ndimage.binary_fill_holes(closed)[margin:-margin, margin:-margin]
