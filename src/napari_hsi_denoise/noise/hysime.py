"""HySime: how many spectra are worth keeping (Bioucas-Dias and Nascimento's subspace estimate)."""

import numpy as np

from napari_hsi_denoise.noise.model import NoiseModel
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.observed import FEW_BANDS
from napari_hsi_denoise.runtime.types import Floats

_MOST_BANDS = 512


def spectral_rank(noise: NoiseModel, spare: int) -> int:
    """HySime's rank, plus `spare` spectra that are weaker than the noise until they are smoothed.

    A cube of few bands has none to spare, and keeps them all.
    """
    bands = len(noise.sigma)
    return bands if bands <= FEW_BANDS else (hysime(noise.moments) or noise.rank) + spare


def hysime(moments: Moments) -> int | None:
    """The number of directions in which the signal's power exceeds the noise's.

    A band's noise is what regression on the other bands leaves of it. None when there are too
    few bands or pixels for that.
    """
    correlation = _merge_neighbours(moments.covariance + np.outer(moments.mean, moments.mean))
    bands = len(correlation)
    if bands <= FEW_BANDS or moments.count < 4 * bands:
        return None
    ridge = 1e-10 * np.trace(correlation) / bands
    precision = np.linalg.inv(correlation + ridge * np.eye(bands))
    noise = 1 / np.diag(precision) * moments.count / (moments.count - bands + 1)
    predict = np.eye(bands) - precision / np.diag(precision)[:, None]
    directions = np.linalg.eigh(predict @ correlation @ predict.T)[1]
    power = np.sum(directions * (correlation @ directions), axis=0)
    return max(1, int(np.count_nonzero(power > 2 * noise @ directions**2)))


def _merge_neighbours(correlation: Floats) -> Floats:
    """Sum runs of bands, so that thousands of them take no longer than hundreds."""
    starts = np.arange(0, len(correlation), -(-len(correlation) // _MOST_BANDS))
    return np.add.reduceat(np.add.reduceat(correlation, starts, axis=0), starts, axis=1)
