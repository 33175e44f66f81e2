"""Rare features that got a faint eigenimage of their own, which the filter then shrank."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hsi_denoise.runtime.compiled import kernel_for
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
    flat = clean.reshape(len(clean), -1), residual.reshape(len(clean), -1)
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
            _move_mean(*flat, pixels, spectrum, units)


@kernel_for("f4[:,::1], f4[:,::1], i8[::1], f4[::1], f4[::1]")
def _move_mean(
    clean: Floats, residual: Floats, pixels: NDArray[np.intp], spectrum: Floats, spread: Floats
) -> None:
    total = 0.0
    for b in range(len(clean)):
        for at in range(len(pixels)):
            total += spectrum[b] * residual[b, pixels[at]]
    if abs(total) > _SIGNIFICANT * np.sqrt(len(pixels)):
        for b in range(len(clean)):
            part = np.float32(total / len(pixels) * spectrum[b])
            for at in range(len(pixels)):
                clean[b, pixels[at]] += part * spread[b]
                residual[b, pixels[at]] -= part * (residual[b, pixels[at]] != 0)
