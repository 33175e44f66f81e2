"""Rare features that got a faint eigenimage of their own, which the filter then shrank."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.runtime.types import Floats

# An eigenimage below this many noise levels, with a peak of so many times that, holds a rare
# feature. The feature reaches down to this share of the peak.
_FAINT, _LONE_PEAK, _FOOT = 1, 5, 0.3
# Smaller regions are chosen for their noise, and their mean is little else.
_FEWEST_PIXELS = 16
_SIGNIFICANT = 2
"""Standard errors of a region's mean."""


def restore_peaks(
    clean: Floats, residual: Floats, spread: Floats, spectra: Floats, images: Floats
) -> None:
    """Move what is left of each feature's spectrum, on average over its pixels, to `clean`.

    `residual` is in units of `spread`; both cubes are (band, row, column).
    """
    for spectrum, image in zip((spectra / spread[:, None]).T, images, strict=True):
        deviation, size = np.sqrt(np.mean(image**2)), np.abs(image)
        if deviation >= _FAINT or size.max() <= _LONE_PEAK * deviation:
            continue
        spectrum = (spectrum / np.linalg.norm(spectrum)).astype(np.float32)
        regions, _ = ndimage.label(size > max(_FOOT * size.max(), _LONE_PEAK / 2 * deviation))
        boxes = ndimage.find_objects(regions)
        for index in np.flatnonzero(np.bincount(regions.ravel())[1:] >= _FEWEST_PIXELS):
            box = boxes[index]
            rows, columns = np.nonzero(regions[box] == index + 1)
            pixels = (box[0].start + rows) * image.shape[1] + box[1].start + columns
            entries = np.add.outer(np.arange(len(clean)) * image.size, pixels)
            left = residual.take(entries)
            mean = spectrum @ left.mean(axis=1)
            if abs(mean) * np.sqrt(len(pixels)) > _SIGNIFICANT:
                clean.ravel()[entries] += (mean * spectrum * spread).astype(np.float32)[:, None]
                residual.ravel()[entries] = left - mean * spectrum[:, None] * (left != 0)
