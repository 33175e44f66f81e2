"""Pixels so far from the mean that the spectra, learnt from the others, predict them badly."""

import numpy as np

from napari_hsi_denoise.runtime.types import Floats

# Beyond this many times the usual distance from the mean, a prediction may be off by this share.
_EXTREME, _EXTRAPOLATION_ERROR = 3, 0.08
_ENOUGH_BANDS = 24


def extreme_slack(whitened: Floats, contrast: Floats) -> Floats:
    """What multiplies the variance of each pixel's residuals; both arguments are in spreads."""
    some = np.s_[:: max(1, len(whitened) // _ENOUGH_BANDS)]
    usual = np.float32(_EXTREME * np.mean(np.hypot(contrast[some], 1)))
    excess = np.maximum(np.abs(whitened[some]).mean(axis=0) - usual, 0)
    return 1 + (np.float32(_EXTRAPOLATION_ERROR) * excess) ** 2
