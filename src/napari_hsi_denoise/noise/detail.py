"""The noise level of images, from their finest detail where they are flattest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_hsi_denoise.operators.types import Floats

_MOST_BLOCKS = 8000


def level_from_detail(images: Floats) -> Floats:
    """The white-noise level of each of (image, ..., row, column)."""
    return np.sqrt([variances_by_brightness(image, 1)[1][0] for image in images])


def variances_by_brightness(image: Floats, bins: int) -> Floats:
    """Mean value, noise variance and coarse variance in shares of the blocks, dark to bright.

    Blocks are ranked by their low frequencies and measured on their high ones, so picking the
    flattest does not pick the least noisy.
    """
    rows, columns = image.shape[-2:]
    height = min(rows, max(4, 16 // columns))
    width = min(columns, 16 // min(height, 4))
    stride = max(1, round(np.sqrt(image.size / _MOST_BLOCKS)))
    blocks = sliding_window_view(image, (height, width), axis=(-2, -1))[
        ..., ::stride, ::stride, :, :
    ]
    waves = fft.dctn(blocks, axes=(-2, -1), norm="ortho").reshape(-1, height * width)
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width).ravel()
    fine = frequency >= 0.65 * frequency.max()
    detail, texture = waves[:, fine] ** 2, (waves[:, ~fine & (frequency > 0)] ** 2).mean(axis=1)
    brightness = waves[:, 0] / np.sqrt(height * width)
    varying = np.flatnonzero(detail.sum(axis=1) > 1e-12)
    found = np.zeros((3, bins))
    for at, members in enumerate(np.array_split(varying[np.argsort(brightness[varying])], bins)):
        if len(members):
            flattest = members[np.argsort(texture[members])[: max(len(members) // 3, 20)]]
            variance = np.median(detail[flattest]) / 0.455
            found[:, at] = brightness[flattest].mean(), variance, texture[flattest].mean()
    return found
