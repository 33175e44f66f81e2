"""Pixels so far from the mean that the spectra, learnt from the others, predict them badly."""

import numpy as np

from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats

# Beyond this many times the usual distance from the mean, a prediction may be off by this share.
_EXTREME, _EXTRAPOLATION_ERROR = 3, 0.08
_ENOUGH_BANDS, _PIXELS_PER_TASK = 24, 10_000


def extreme_slack(values: Floats, mean: Floats, spread: Floats, contrast: Floats) -> Floats:
    """What multiplies the variance of the residuals of each pixel of (band, pixel)."""
    some = np.s_[:: max(1, len(values) // _ENOUGH_BANDS)]
    usual = np.float32(_EXTREME * np.mean(np.hypot(contrast[some] / spread[some], 1)))
    centre = mean[some, None].astype("f4")
    shares = (1 / spread[some] / len(centre)).astype("f4")

    def distances(part: slice) -> Floats:
        apart = values[some, part] - centre
        return shares @ np.abs(apart, out=apart)

    distance = np.concatenate(parallel_slices(distances, values.shape[1], _PIXELS_PER_TASK))
    return 1 + (np.float32(_EXTRAPOLATION_ERROR) * np.maximum(distance - usual, 0)) ** 2
