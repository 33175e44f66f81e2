"""Estimating a `NoiseModel` from a sample of patches: the variance law first, then the rest."""

from dataclasses import replace

import numpy as np

from napari_hsi_denoise.noise.fit.alternation import FittedSample, fit_sample
from napari_hsi_denoise.noise.fit.factors import principal_factors
from napari_hsi_denoise.noise.model import NoiseModel
from napari_hsi_denoise.noise.moments import LEAST_NOISE, Moments
from napari_hsi_denoise.noise.observed import FEW_BANDS, Observed
from napari_hsi_denoise.noise.outliers.stuck import find_stuck
from napari_hsi_denoise.noise.saturation import find_saturated
from napari_hsi_denoise.noise.stripes.dead import dead_lines_in_patches
from napari_hsi_denoise.noise.variance.law import PhotonNoise
from napari_hsi_denoise.noise.variance.measure import measure_photon_noise
from napari_hsi_denoise.noise.variance.steps import value_steps
from napari_hsi_denoise.operators.inpainting import fill_gaps
from napari_hsi_denoise.runtime.types import Floats, Mask

# As a share of a band's range: nothing so small is an outlier, or worth a transform.
_LEAST_SPREAD = 2e-3
# Stabilised noise has unit variance, so a spread far below 1 is a fit that has collapsed.
_LEAST_STABILISED_SPREAD = 0.3
# Below so many photons, stabilised counts reach zero as often as a Gaussian of this spread would.
_DIM, _DIM_SPREAD = 10, 1.35
# The share of a band's fitted values, at either end, that its range leaves out.
_TRIMMED = 1 / 2000
_RANGE_PIXELS = 4000


def estimate_noise(sample: Floats, missing: Mask) -> NoiseModel:
    """From standardised float32 (band, patch, row, column), with stand-ins where `missing`."""
    spare_bands = len(sample) > FEW_BANDS
    saturated = find_saturated(sample, missing) if spare_bands else None
    if saturated is not None:
        missing = missing | saturated
    photon = measure_photon_noise(sample, missing, spare_bands, _LEAST_SPREAD)
    stuck = None
    # With few photons, neither ten zeros in a row nor a pile of them proves anything.
    if not (photon and photon.scarce):
        # Bands that share their dead lines would give them a spectrum of their own.
        faults = dead_lines_in_patches(sample) & ~missing
        if (stuck := find_stuck(sample, missing | faults)) is not None:
            faults |= stuck
        if faults.any():
            sample, missing = sample.copy(), missing | faults
            fill_gaps(sample, faults)
        if stuck is not None:
            photon = measure_photon_noise(sample, missing, spare_bands, _LEAST_SPREAD)
    fitted = _fit(sample, missing, saturated, photon)
    if fitted.fit.outliers.dense:
        # Dense impulses hide a rise, or flatten it.
        repaired = fitted.without_outliers()
        repaired = photon.inverted(repaired) if photon else repaired
        if again := measure_photon_noise(repaired, missing, spare_bands, _LEAST_SPREAD):
            photon, fitted = again, _fit(sample, missing, saturated, again)
    model = replace(_describe(fitted, photon), saturates=saturated is not None)
    if stuck is None:
        return model
    share = stuck.sum(axis=(1, 2, 3)) / np.maximum((stuck | ~missing).sum(axis=(1, 2, 3)), 1)
    return replace(model, impulse_share=share + (1 - share) * model.impulse_share, sticks=True)


def _fit(
    sample: Floats, missing: Mask, saturated: Mask | None, photon: PhotonNoise | None
) -> FittedSample:
    if photon is None:
        least_spread = np.maximum(value_steps(sample, missing), _LEAST_SPREAD)
    else:
        sample = sample.copy()
        photon.stabilise(sample)
        least_spread = np.where(photon.knee < _DIM, _DIM_SPREAD, _LEAST_STABILISED_SPREAD)
    return fit_sample(Observed(sample, missing if missing.any() else None), least_spread, saturated)


def _describe(fitted: FittedSample, photon: PhotonNoise | None) -> NoiseModel:
    """In the sample's own units, with one level a band, as the published solvers need it."""
    observed, fit = fitted.observed, fitted.fit
    some = observed.some_pixels(_RANGE_PIXELS)
    trim = int(_TRIMMED * len(some))
    predicted = observed.values[:, some] - fitted.verdicts.residuals[:, some]
    ends = np.sort(predicted, axis=1)[:, [trim, -1 - trim]]
    moments, sigma, loadings = fit.moments, fit.sigma, fit.factors.loadings
    if photon:
        ends, repaired = photon.inverted(ends), photon.inverted(fitted.without_outliers())
        moments = Moments.of(repaired.reshape(len(repaired), -1), observed.present)
        counts = np.maximum((moments.mean - photon.dark) / photon.gain, photon.knee)
        deviation = np.sqrt(np.maximum(np.diag(moments.covariance), 0))
        sigma = photon.gain * np.sqrt(counts) * np.maximum(fit.stabilised_sigma, photon.scarce)
        # A band without a photon in the sample is given one.
        sigma = np.maximum(sigma, photon.gain / np.sqrt(moments.count))
        sigma = np.maximum(sigma, LEAST_NOISE * deviation)
        rank = loadings.shape[1]
        loadings = principal_factors(moments, sigma, fit.band_factor, rank, rank).loadings
    basis, strengths, _ = np.linalg.svd(loadings / sigma[:, None], full_matrices=False)
    return NoiseModel(
        moments=moments,
        sigma=sigma,
        basis=basis,
        variances=strengths**2,
        impulse_share=fitted.impulse_share,
        low=ends[:, 0].astype(float),
        high=ends[:, 1].astype(float),
        photon=photon,
        fit=fit,
    )
