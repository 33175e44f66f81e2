"""The noise level of images, from their finest detail where they are flattest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_hsi_denoise.runtime.types import Floats

_MOST_BLOCKS = 8000
WHITE = 0.8
"""The least whiteness of detail that is noise."""


def level_from_detail(images: Floats) -> Floats:
    """The white-noise level of each of (image, ..., row, column)."""
    return np.sqrt(variances_by_brightness(images, 1, with_whiteness=False)[1, :, 0])


def level_where_bright(images: Floats) -> Floats:
    """The same in each image's brightest quarter, or 0 where that holds texture."""
    _, variances, whiteness = variances_by_brightness(images, 4)[..., -1]
    return np.sqrt(variances) * (whiteness > WHITE)


def variances_by_brightness(images: Floats, bins: int, with_whiteness: bool = True) -> Floats:
    """Mean value, noise variance and whiteness, as (image, bin), from dark blocks to bright.

    Blocks are ranked by their low frequencies and measured on their high ones, so picking the
    flattest does not pick the least noisy. Whiteness is the variance at the highest frequencies
    over that at the next: 1 for noise, and less for texture. It is most of the work, and 0 if
    left out.
    """
    rows, columns = images.shape[-2:]
    height = min(rows, max(4, 16 // columns))
    width = min(columns, 16 // min(height, 4))
    stride = max(1, round(np.sqrt(images[0].size / _MOST_BLOCKS)))
    blocks = sliding_window_view(images, (height, width), axis=(-2, -1))
    blocks = blocks[..., ::stride, ::stride, :, :]
    waves = fft.dctn(blocks, axes=(-2, -1), norm="ortho").reshape(len(images), -1, height * width)
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width).ravel()
    fine = frequency >= 0.65 * frequency.max()
    middling = ~fine & (frequency >= min(0.45 * frequency.max(), frequency[~fine].max()))
    found = np.zeros((3, len(images), bins))
    for image, own in enumerate(waves):
        texture = (own[:, ~fine & (frequency > 0)] ** 2).mean(axis=1)
        brightness = own[:, 0] / np.sqrt(height * width)
        varying = np.flatnonzero((own[:, fine] ** 2).sum(axis=1) > 1e-12)
        by_brightness = varying[np.argsort(brightness[varying])]
        for at, members in enumerate(np.array_split(by_brightness, bins)):
            if len(members):
                flattest = members[np.argsort(texture[members])[: max(len(members) // 3, 20)]]
                variance = _unshared_variance(waves[:, flattest][:, :, fine], image)
                found[:2, image, at] = brightness[flattest].mean(), variance
            if len(members) and with_whiteness:
                finest, coarser = (
                    _unshared_variance(waves[:, members][:, :, part], image)
                    for part in (fine, middling)
                )
                found[2, image, at] = finest / (coarser + 1e-30)
    return found


def _unshared_variance(waves: Floats, image: int) -> float:
    """Of what the other images cannot foretell of one: they share texture, but not noise."""
    waves = waves.reshape(len(waves), -1).astype(np.float64)
    own, others = waves[image], np.delete(waves, image, axis=0)
    variance = np.median(own**2)
    if len(others) and len(own) > 30 * len(others):
        usual = (waves**2 <= 30 * np.median(waves**2, axis=1, keepdims=True) + 1e-20).all(axis=0)
        left = own - np.linalg.lstsq(others[:, usual].T, own[usual])[0] @ others
        # Where most waves are zero, as with few photons, the regression can only do harm.
        variance = min(variance, np.median(left**2))
    return float(variance) / 0.455
