"""Rare features that got a faint eigenimage of their own, which the filter then shrank."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.auto.rare.pursuit import move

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
    estimate, left = clean.reshape(len(clean), -1), residual.reshape(len(clean), -1)
    units = spread.astype(np.float32)
    for spectrum, image in zip((spectra / spread[:, None]).T, images, strict=True):
        deviation = np.sqrt(np.vdot(image, image) / image.size)
        if deviation >= _FAINT or (size := np.abs(image)).max() <= _LONE_PEAK * deviation:
            continue
        spectrum = (spectrum / np.linalg.norm(spectrum)).astype(np.float32)
        regions, _ = ndimage.label(size > max(_FOOT * size.max(), _LONE_PEAK / 2 * deviation))
        boxes = ndimage.find_objects(regions)
        for index in np.flatnonzero(np.bincount(regions.ravel())[1:] >= _FEWEST_PIXELS):
            box = boxes[index]
            rows, columns = np.nonzero(regions[box] == index + 1)
            pixels = (box[0].start + rows) * image.shape[1] + box[1].start + columns
            mean = spectrum @ left.take(pixels, axis=1).mean(axis=1)
            if abs(mean) * len(pixels) ** 0.5 > _SIGNIFICANT:
                heights = np.full(len(pixels), mean, np.float32)
                move(estimate, left, units, spectrum, 0, pixels.astype(np.uint32), heights)
