"""Noise that is correlated between neighbouring bands or pixels, as resampling leaves it."""

import numpy as np
from scipy import fft, linalg

from napari_hsi_denoise.noise.moments import Moments, noise_edge
from napari_hsi_denoise.operators.autoregression import Autoregression
from napari_hsi_denoise.operators.median import medians
from napari_hsi_denoise.runtime.types import Floats

# Weaker correlation is as likely to be leftover signal, and costs little if ignored.
_NOTICEABLE = 0.15
_LAGS, _TAIL_LAGS = 6, 4
# Where the far lags keep this much, the supposed noise is mostly signal.
_MOST_PEDESTAL = 0.5
_PIXELS_PER_BAND = 8
_MOST_BANDS, _FEWEST_BANDS, _ROUNDS = 112, 24, 6


def pixel_correlation(residuals: Floats) -> Floats | None:
    """The 7 x 7 autocorrelation that most bands of (band, row, column) show, if any."""
    _, rows, columns = residuals.shape
    if min(rows, columns) < 8:
        return None
    padded = [fft.next_fast_len(side + 3, real=True) for side in (rows, columns)]
    power = np.abs(fft.rfft2(residuals, padded)) ** 2
    lags = np.roll(fft.irfft2(power, padded), (3, 3), (1, 2))[:, :7, :7]
    overlap = np.outer(*(side - np.abs(np.arange(-3, 4)) for side in (rows, columns)))
    lags = lags / overlap
    correlation = np.median(lags / np.maximum(lags[:, 3:4, 3:4], 1e-30), axis=0)
    return correlation if max(correlation[3, 4], correlation[4, 3]) > _NOTICEABLE else None


def band_correlation(fine: Moments, coarse: Moments) -> Floats | None:
    """The noise's correlation at band lags 0, 1, ..., if any, from a cube and a blurred copy.

    Smooth spectra and correlated noise look alike in one covariance. Blurring tells them apart:
    it keeps more of the signal than of the noise.
    """
    bands = min(len(fine.mean), _MOST_BANDS, int(coarse.count) // _PIXELS_PER_BAND)
    if bands < _FEWEST_BANDS:
        return None
    middle = slice((len(fine.mean) - bands) // 2, (len(fine.mean) + bands) // 2)
    deviation = np.sqrt(np.maximum(np.diag(fine.covariance)[middle], 1e-24))
    total, blurred = (
        m.covariance[middle, middle] / np.outer(deviation, deviation) for m in (fine, coarse)
    )
    total = total + 1e-9 * np.eye(bands)
    kept, directions = linalg.eigh(blurred, total)
    is_signal = kept > np.median(kept) * noise_edge(bands, coarse.count)
    # Fine texture is as lost in the blur as noise is, but it lies along the strongest spectra.
    analysis = np.hstack([directions[:, is_signal], np.linalg.eigh(total)[1][:, -2:]])
    root = np.linalg.cholesky(total)
    signal = root @ np.linalg.qr(root.T @ analysis)[0]
    rest = total - signal @ signal.T
    # `rest` lacks the noise that lies along the signal; put back what the model expects there.
    noise = np.diag(np.diag(rest))
    for _ in range(_ROUNDS):
        along = np.linalg.inv(signal.T @ np.linalg.solve(noise, signal))
        filled = rest + signal @ along @ signal.T
        levels = np.sqrt(np.diag(filled))
        filled = filled / np.outer(levels, levels)
        lags = np.array([medians(np.diag(filled, lag)) for lag in range(2 * _LAGS)])
        # Signal that is left over shows as a correlation that does not die away.
        pedestal = np.clip(lags[-_TAIL_LAGS:].mean(), 0, (1 + _MOST_PEDESTAL) / 2)
        lags = (lags[: _LAGS + 1] - pedestal) / (1 - pedestal)
        factor = Autoregression.of(lags, bands).colour(np.eye(bands)) * levels[:, None]
        noise = factor @ factor.T
    return lags if lags[1] > _NOTICEABLE and pedestal < _MOST_PEDESTAL else None
