"""The noise level of images, from their finest detail where they are flattest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_hsi_denoise.runtime.types import Floats

MEDIAN_SQUARE = 0.455
"""Of a unit Gaussian."""

_MOST_BLOCKS, _FEWEST_BLOCKS = 8000, 20
# Frequencies from this share of the highest up hold the least of a scene.
_FINE = 0.65
# A regression is worth its error with this many waves for each image that it uses.
_WAVES_PER_IMAGE = 30
# In median squares: nearly four standard deviations, beyond which a wave is an edge or impulse.
_USUAL_SQUARE = 30


def level_from_detail(images: Floats) -> Floats:
    """The white-noise level of each of (image, ..., row, column).

    Blocks of 16 pixels are ranked by their low frequencies and measured on their high ones, so
    picking the flattest third does not pick the least noisy.
    """
    rows, columns = images.shape[-2:]
    height = min(rows, max(4, 16 // columns))
    width = min(columns, 16 // min(height, 4))
    stride = max(1, round(np.sqrt(images[0].size / _MOST_BLOCKS)))
    blocks = sliding_window_view(images, (height, width), axis=(-2, -1))
    blocks = blocks[..., ::stride, ::stride, :, :]
    waves = fft.dctn(blocks, axes=(-2, -1), norm="ortho").reshape(len(images), -1, height * width)
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width).ravel()
    fine = frequency >= _FINE * frequency.max()
    variances = np.zeros(len(images))
    for image, own in enumerate(waves):
        texture = (own[:, ~fine & (frequency > 0)] ** 2).sum(axis=1)
        varying = np.flatnonzero((own[:, fine] ** 2).sum(axis=1) > 1e-12)
        if len(varying):
            count = max(len(varying) // 3, _FEWEST_BLOCKS)
            flattest = varying[np.argsort(texture[varying])[:count]]
            variances[image] = _unshared_variance(waves[:, flattest][:, :, fine], image)
    return np.sqrt(variances)


def _unshared_variance(waves: Floats, image: int) -> float:
    """Of what the other images cannot foretell of one: they share texture, but not noise."""
    waves = waves.reshape(len(waves), -1).astype(np.float64)
    own, others = waves[image], np.delete(waves, image, axis=0)
    variance = np.median(own**2)
    if len(others) and len(own) > _WAVES_PER_IMAGE * len(others):
        limits = _USUAL_SQUARE * np.median(waves**2, axis=1, keepdims=True) + 1e-20
        usual = (waves**2 <= limits).all(axis=0)
        left = own - np.linalg.lstsq(others[:, usual].T, own[usual])[0] @ others
        # Where most waves are zero, as with few photons, the regression can only do harm.
        variance = min(variance, np.median(left**2))
    return float(variance) / MEDIAN_SQUARE
