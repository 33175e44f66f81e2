"""Denoising curves by shrinking their cosine transforms in a sliding window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_hsi_denoise.runtime.types import Floats

_WINDOW = 12


def smooth_columns(curves: Floats, noise: Floats) -> Floats:
    """Hard thresholding, then a Wiener pass. `noise` is each value's standard deviation."""
    length = len(curves)
    if length < _WINDOW:
        return curves
    cosines = fft.dct(np.eye(_WINDOW, dtype=np.float32), axis=0, norm="ortho")

    def windows(values: Floats) -> Floats:
        padded = np.pad(values.astype(np.float32), ((_WINDOW - 1,) * 2, (0, 0)), mode="reflect")
        return sliding_window_view(padded, _WINDOW, axis=0)

    spectrum, variance = windows(curves) @ cosines.T, windows(noise**2) @ cosines.T**2

    def shrunk(gains: Floats) -> Floats:
        gains[..., 0] = 1
        trust = 1 / (gains**2 * variance).sum(axis=2)
        pieces = (spectrum * gains) @ cosines * trust[..., None]
        covering = [slice(_WINDOW - 1 - at, _WINDOW - 1 - at + length) for at in range(_WINDOW)]
        total = sum(pieces[rows, :, at] for at, rows in enumerate(covering))
        return np.divide(total, sum(trust[rows] for rows in covering))

    pilot = (windows(shrunk((spectrum**2 > 2.5**2 * variance).astype(np.float32))) @ cosines.T) ** 2
    return shrunk(pilot / (pilot + 0.7 * variance))
