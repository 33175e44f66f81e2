"""Rare features that got a faint eigenimage of their own, which the filter then shrank."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.runtime.threads import for_each_band
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.auto.rare.maps import Places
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
    found = for_each_band(lambda at: _peaks_in(images[at]), images)
    for spectrum, regions in zip((spectra / spread[:, None]).T, found, strict=True):
        spectrum = (spectrum / np.linalg.norm(spectrum)).astype(np.float32)
        for pixels in regions:
            mean = spectrum @ left.take(pixels, axis=1).mean(axis=1)
            if abs(mean) * len(pixels) ** 0.5 > _SIGNIFICANT:
                heights = np.full(len(pixels), mean, np.float32)
                move(estimate, left, units, spectrum, 0, pixels, heights)


def _peaks_in(image: Floats) -> list[Places]:
    deviation = np.sqrt(np.vdot(image, image) / image.size)
    if deviation >= _FAINT or (size := np.abs(image)).max() <= _LONE_PEAK * deviation:
        return []
    raised = size > max(_FOOT * size.max(), _LONE_PEAK / 2 * deviation)
    pixels = np.flatnonzero(raised).astype(np.uint32)
    if len(pixels) < _FEWEST_PIXELS:
        return []
    regions = ndimage.label(raised)[0].ravel()[pixels]
    counts = np.bincount(regions)
    pixels, ends = pixels[np.argsort(regions, kind="stable")], np.cumsum(counts)
    return [pixels[ends[at - 1] : ends[at]] for at in np.flatnonzero(counts >= _FEWEST_PIXELS)]
