"""Estimating a `NoiseModel` from a sample of patches."""

from dataclasses import replace

import numpy as np

from napari_hsi_denoise.noise.fit.factors import fit_factors
from napari_hsi_denoise.noise.fit.few_bands import robust_fit_for
from napari_hsi_denoise.noise.fit.spectral import RobustFit
from napari_hsi_denoise.noise.model import NoiseModel
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.stripes.dead import dead_lines_in_patches
from napari_hsi_denoise.noise.variance.correlation import band_correlation, correlation_factor
from napari_hsi_denoise.noise.variance.photon import find_photon_noise
from napari_hsi_denoise.noise.variance.steps import value_steps
from napari_hsi_denoise.operators.inpainting import fill_gaps
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.runtime.types import Floats, Mask

_MOST_ROUNDS = 12
_SETTLED = 0.004
# As shares of a band's range: nothing so small is an outlier, or worth a transform.
_LEAST_SPREAD = 2e-3


def estimate_noise(sample: Floats, missing: Mask) -> NoiseModel:
    """From standardised float32 (band, patch, row, column), with stand-ins where `missing`."""
    # Bands that share their dead lines would give them a spectrum of their own.
    if (dead := dead_lines_in_patches(sample) & ~missing).any():
        sample, missing = sample.copy(), missing | dead
        fill_gaps(sample, dead)
    steps = value_steps(sample, missing)
    model, fit = _estimate(sample, missing, steps)
    photon = find_photon_noise(fit, steps) if np.median(model.sigma) > _LEAST_SPREAD else None
    if photon is None:
        return model
    stabilised = sample.copy()
    photon.stabilise(stabilised)
    steps = np.minimum(steps / photon.gain, 1) * (model.low - photon.dark < 3 * photon.gain)
    steps = np.maximum(steps, 0.3)  # the stabilised noise has unit variance
    return replace(model, photon=photon, stabilised=_estimate(stabilised, missing, steps)[0])


def _estimate(sample: Floats, missing: Mask, steps: Floats) -> tuple[NoiseModel, RobustFit]:
    fit = robust_fit_for(sample, missing if missing.any() else None)
    _start_from_medians(fit, steps)
    for round_ in range(_MOST_ROUNDS):
        fit.repair()
        fit.refit(1 if round_ else 2, cold=not round_)
        if round_ == 2 and not fit.few_bands:
            _try_band_correlation(fit)
        before = fit.outliers.odds.sum(axis=1).mean()
        fit.judge(1)
        fit.recount_outliers()
        if round_ >= 3 and abs(fit.outliers.odds.sum(axis=1).mean() - before) < _SETTLED:
            break

    sigma = fit.sigma
    basis, strengths, _ = np.linalg.svd(fit.loadings / sigma[:, None], full_matrices=False)
    some = _some_pixels(fit, 4000)
    fitted = np.sort(fit.values[:, some] - fit.verdicts.residuals[:, some], axis=1).astype(float)
    trim = len(some) // 2000
    valid = np.maximum((~missing).reshape(len(sigma), -1).sum(axis=1), 1)
    model = NoiseModel(
        mean=fit.mean,
        sigma=sigma,
        basis=basis,
        variances=strengths**2,
        impulse_share=np.clip(1 - fit.verdicts.weights.sum(axis=1) / valid, 0, 1),
        low=fitted[:, trim],
        high=fitted[:, -1 - trim],
        outliers=replace(fit.outliers, spread=np.maximum(fit.outliers.spread, sigma)),
        moments=fit.moments,
        band_lags=fit.band_lags,
    )
    return model, fit


def _try_band_correlation(fit: RobustFit) -> None:
    """Adopt noise that is correlated between bands only if it explains many spectra away."""
    if len(fit.factors.eigenvalues) < 8:
        return
    lags = band_correlation(fit.moments, _binned_moments(fit))
    if lags is not None:
        factors = fit_factors(fit.moments, None, 6, correlation_factor(lags, len(fit.cube)))
        if len(factors.eigenvalues) < 0.6 * len(fit.factors.eigenvalues):
            fit.band_lags, fit.spread = lags, factors.sigma * np.sqrt(fit.gain)
            fit.refit(1, fit.moments)


def _start_from_medians(fit: RobustFit, steps: Floats) -> None:
    """Take what is far from its neighbours' median for outliers."""
    smooth = median_3x3(fit.cube).reshape(fit.values.shape)
    residuals = np.subtract(fit.values, smooth, out=fit.verdicts.residuals)
    some = _some_pixels(fit, 1500)
    steps = np.maximum(steps, _LEAST_SPREAD)
    fit.spread = np.maximum(1.6 * _typical_sizes(residuals[:, some], residuals[:, some - 1]), steps)
    np.less(np.abs(residuals), 3 * fit.spread[:, None].astype("f4"), out=fit.verdicts.weights)
    if fit.missing is not None:
        fit.verdicts.weights[fit.missing] = 0
    ordered = np.sort(smooth[:, some], axis=1).astype(float)
    low, high = ordered[:, len(some) // 200], ordered[:, -1 - len(some) // 200]
    # Take in the impulses' values too, so that rare signal just out of range is not mistaken.
    ordered, reach = np.sort(fit.values[:, some], axis=1), 2 * (high - low)
    low = np.clip(ordered[:, len(some) // 200] + 3 * fit.spread, low - reach, low)
    high = np.clip(ordered[:, -1 - len(some) // 200] - 3 * fit.spread, high, high + reach)
    fit.begin(OutlierModel.without_counts(fit.spread, low, high, steps))


def _typical_sizes(residuals: Floats, beside: Floats) -> Floats:
    """Each band's median size. In flat or saturated areas values equal their median, so where
    those prevail, only entries `beside` one that does not are counted."""
    sizes = np.median(np.abs(residuals), axis=1)
    for band in np.flatnonzero((sizes == 0) & beside.any(axis=1)):
        sizes[band] = np.median(np.abs(residuals[band, beside[band] != 0]))
    return sizes


def _some_pixels(fit: RobustFit, count: int) -> Floats:
    pixels = np.flatnonzero(fit.footprint)
    return pixels[:: max(1, len(pixels) // count) | 1]


def _binned_moments(fit: RobustFit) -> Moments:
    """Of the repaired sample with its pixels averaged in twos along both axes."""
    binned, present = fit.repaired, fit.footprint
    for _ in range(2):
        if binned.shape[-1] > 1:
            binned = (binned[..., :-1:2] + binned[..., 1::2]) / 2
            present = present[..., :-1:2] & present[..., 1::2]
        binned, present = binned.swapaxes(-1, -2), present.swapaxes(-1, -2)
    return Moments.of(binned.reshape(len(binned), -1), present.ravel())
