"""The noise level of images, from their finest detail where they are flattest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_hsi_denoise.operators.types import Floats

_MOST_BLOCKS = 8000


def level_from_detail(images: Floats) -> Floats:
    """The white-noise level of each of (image, ..., row, column).

    Blocks are ranked by their low frequencies and measured on their high ones, so picking the
    flattest does not pick the least noisy.
    """
    rows, columns = images.shape[-2:]
    height = min(rows, max(4, 16 // columns))
    width = min(columns, 16 // min(height, 4))
    stride = max(1, round(np.sqrt(images[0].size / _MOST_BLOCKS)))
    blocks = sliding_window_view(images, (height, width), axis=(-2, -1))[
        ..., ::stride, ::stride, :, :
    ]
    energy = (
        fft.dctn(blocks, axes=(-2, -1), norm="ortho").reshape(len(images), -1, height * width) ** 2
    )
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width).ravel()
    fine = frequency >= 0.65 * frequency.max()
    texture = energy[:, :, ~fine & (frequency > 0)].sum(axis=2)
    levels = np.zeros(len(images))
    for index, (coarse, detail) in enumerate(zip(texture, energy[:, :, fine], strict=True)):
        varying = np.flatnonzero(detail.sum(axis=1) > 1e-12)
        if len(varying):
            flattest = varying[np.argsort(coarse[varying])[: max(len(varying) // 3, 20)]]
            levels[index] = np.sqrt(np.median(detail[flattest])) / 0.6745
    return levels
