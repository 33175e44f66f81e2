"""Fitting a sample from scratch: from its neighbours' medians to spectra, levels and outliers."""

from dataclasses import dataclass, replace

import numpy as np

from napari_hsi_denoise.noise.fit.factors import fit_factors
from napari_hsi_denoise.noise.fit.few_bands import fitter_for
from napari_hsi_denoise.noise.fit.spectral import SpectralFitter
from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.observed import Observed, Repaired, Verdicts
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.outliers.swamped import reconsider_swamped
from napari_hsi_denoise.noise.variance.correlation import band_correlation
from napari_hsi_denoise.noise.variance.level import MEDIAN_SQUARE
from napari_hsi_denoise.operators.autoregression import Autoregression
from napari_hsi_denoise.operators.median import median_3x3, medians
from napari_hsi_denoise.runtime.types import Floats, Mask

_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 12
_SWAMPED_ROUND, _CORRELATION_ROUND = 1, 2
# The change in the mean share of outliers, in one round, at which the fit has settled.
_SETTLED = 0.004
_CONDEMNED = 0.1
# The mean odds of an outlier that texture does not fake: after the first round, and later.
_CLEARLY_DENSE = 0.04, 0.01
# Correlation between bands is adopted if it leaves this share of at least so many spectra.
_EXPLAINED_AWAY, _FEWEST_SPECTRA = 0.6, 8
# The median size of a value less its 3 x 3 median, in noise levels.
_MEDIAN_RESIDUAL = 1 / 1.6
_ROUGH_LIMIT = 3
"""Spreads from that median, beyond which a value starts as an outlier."""
# The share of the values at either end that a band's range leaves out.
_TRIMMED = 1 / 200
# Complete pixels alone give the first spectra, if they are this share of all.
_ENOUGH_COMPLETE = 0.15
# A band is riddled if this share of its values come before a gap. At least that share of the steps
# between its values is taken for noise.
_RIDDLED, _NOISE_IN_STEPS = 0.4, 0.75
_ROUGH_PIXELS = 1500


@dataclass(frozen=True)
class FittedSample:
    observed: Observed
    fit: Fit
    verdicts: Verdicts

    @property
    def impulse_share(self) -> Floats:
        missing, weights = self.observed.missing, self.verdicts.weights
        valid = weights.shape[1] if missing is None else np.maximum((~missing).sum(axis=1), 1)
        # Without dense impulses, a value that is only half in doubt is no hit.
        sound = weights if self.fit.outliers.dense else weights > _CONDEMNED
        return np.clip(1 - sound.sum(axis=1) / valid, 0, 1)

    def without_outliers(self, patches: int | None = None) -> Floats:
        """The sample, or its first `patches`, with predictions in their place."""
        cube, verdicts = self.observed.cube, self.verdicts
        weights, residuals = (
            each.reshape(cube.shape)[:, :patches] for each in (verdicts.weights, verdicts.residuals)
        )
        return cube[:, :patches] - (1 - weights) * residuals


def fit_sample(observed: Observed, least_spread: Floats, until_dense: bool) -> FittedSample:
    """No residual within a few times `least_spread` is an outlier.

    With `until_dense`, the fit stops as soon as it is clear that there are dense impulses.
    """
    fitter = fitter_for(observed)
    outliers, verdicts = fitter.first_verdicts(*_against_medians(observed, least_spread))
    few_gaps = observed.gaps is None or observed.gaps.mean() < _SETTLED
    band_lags, spare = None, np.empty_like(verdicts.residuals)
    for done in range(_MOST_ROUNDS):
        repaired = fitter.repair(verdicts, out=spare)
        moments = fitter.moments(repaired) if done else _first_moments(fitter, repaired)
        # Without impulses or gaps the repair is next to nothing, and the levels can settle at once.
        is_last = done == _CORRELATION_ROUND and not outliers.dense and few_gaps
        is_last &= not observed.few_bands
        rounds = 2 if is_last or not done else 1
        fit = fitter.refit(repaired, moments, outliers, band_lags, rounds, cold=not done)
        if done == _CORRELATION_ROUND and not observed.few_bands:
            fit = _with_band_correlation(fitter, repaired, fit)
            band_lags = fit.band_lags
        if is_last:
            return FittedSample(observed, fit, verdicts)
        verdicts = fitter.judge(fit, 1, out=verdicts)
        if done == _SWAMPED_ROUND and not observed.few_bands:
            verdicts = reconsider_swamped(observed, fit.outliers, verdicts)
        outliers = fit.outliers.recounted(observed, verdicts, fit.contrast)
        change = abs(outliers.odds.sum(axis=1).mean() - fit.outliers.odds.sum(axis=1).mean())
        is_clear = until_dense and outliers.odds.sum(axis=1).mean() > _CLEARLY_DENSE[done > 0]
        if is_clear or (done + 1 >= _FEWEST_ROUNDS and change < _SETTLED):
            break
    outliers = replace(outliers, spread=np.maximum(outliers.spread, fit.sigma))
    return FittedSample(observed, replace(fit, outliers=outliers), verdicts)


def _first_moments(fitter: SpectralFitter, repaired: Repaired) -> Moments:
    """A plateau would become a spectrum of its own, and then be predicted for ever after."""
    if (saturated := fitter.observed.saturated) is not None:
        complete = fitter.observed.footprint.ravel() & ~saturated.any(axis=0).ravel()
        if complete.mean() > _ENOUGH_COMPLETE:
            return Moments.of(repaired.values, complete)
    return fitter.moments(repaired)


def _with_band_correlation(fitter: SpectralFitter, repaired: Repaired, fit: Fit) -> Fit:
    rank = len(fit.factors.eigenvalues)
    if rank < _FEWEST_SPECTRA:
        return fit
    lags = band_correlation(fit.moments, _binned_moments(repaired.cube, fitter.observed.footprint))
    if lags is None:
        return fit
    factor = Autoregression.of(lags, len(fit.mean))
    # A first look, before the levels settle, is enough where it explains none away.
    if len(fit_factors(fit.moments, None, 0, factor).eigenvalues) >= rank:
        return fit
    factors = fit_factors(fit.moments, None, 3, factor)
    if len(factors.eigenvalues) >= _EXPLAINED_AWAY * rank:
        return fit
    repaired = replace(repaired, spread=factors.sigma * np.sqrt(repaired.gain))
    return fitter.refit(repaired, fit.moments, fit.outliers, lags, 1)


def _against_medians(observed: Observed, least_spread: Floats) -> tuple[OutlierModel, Verdicts]:
    """Takes what is far from its neighbours' median for outliers."""
    values, some = observed.values, observed.some_pixels(_ROUGH_PIXELS)
    smooth = median_3x3(observed.cube).reshape(values.shape)
    residuals = values - smooth
    sizes = _typical_sizes(residuals, some)
    least_spread = np.maximum(least_spread, _level_among_gaps(observed))
    spread = np.maximum(sizes / _MEDIAN_RESIDUAL, least_spread)
    limit = _ROUGH_LIMIT * spread
    weights = (np.abs(residuals) < limit[:, None].astype("f4")).astype(np.float32)
    if observed.missing is not None:
        weights[observed.missing] = 0
    ends = [trim := int(_TRIMMED * len(some)), -1 - trim]
    low, high = np.sort(observed.thinned(smooth, _ROUGH_PIXELS))[:, ends].T.astype(float)
    # Take in the impulses' values too, so that rare signal just out of range is not mistaken.
    lowest, highest = np.sort(observed.thinned(values, _ROUGH_PIXELS))[:, ends].T
    reach = 2 * (high - low)
    low, high = (
        np.clip(lowest + limit, low - reach, low),
        np.clip(highest - limit, high, high + reach),
    )
    verdicts = Verdicts(weights, residuals, spread, np.ones(values.shape[1], np.float32))
    return OutlierModel.without_counts(spread, low, high, least_spread), verdicts


def _level_among_gaps(observed: Observed) -> Floats:
    """A least level for the bands that are riddled with gaps, from the steps between their values.

    Among smooth stand-ins a value is its own median, and later a spectrum of the band's own would
    explain it, so nothing else keeps their level from collapsing.
    """
    values, missing, levels = observed.values, observed.missing, np.zeros(len(observed.cube))
    if missing is not None:
        beside_a_gap = np.count_nonzero(~missing[:, :-1] & missing[:, 1:], axis=1)
        riddled = beside_a_gap > np.maximum(_RIDDLED * np.count_nonzero(~missing, axis=1), 2)
        for b in np.flatnonzero(riddled).tolist():
            steps = np.diff(values[b, ~missing[b]])
            levels[b] = _NOISE_IN_STEPS * np.sqrt(np.median(steps**2) / MEDIAN_SQUARE / 2)
    return levels


def _typical_sizes(residuals: Floats, some: Floats) -> Floats:
    """Each band's median size in `some` pixels. In flat or saturated areas values equal their
    median, so where those prevail, only entries beside one that does not are counted."""
    sizes = medians(np.abs(residuals.take(some, axis=1)))
    for band in np.flatnonzero(sizes == 0):
        if len(lively := some[residuals[band, some - 1] != 0]):
            sizes[band] = medians(np.abs(residuals[band, lively]))
    return sizes


def _binned_moments(patches: Floats, present: Mask) -> Moments:
    """With the pixels averaged in twos along both axes."""
    for _ in range(2):
        if patches.shape[-1] > 1:
            patches = (patches[..., :-1:2] + patches[..., 1::2]) / 2
            present = present[..., :-1:2] & present[..., 1::2]
        patches, present = patches.swapaxes(-1, -2), present.swapaxes(-1, -2)
    return Moments.of(patches.reshape(len(patches), -1), present.ravel())
