"""Estimating a `NoiseModel` from a sample of patches: the variance law first, then the rest."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_hsi_denoise.noise.fit.alternation import FittedSample, fit_sample
from napari_hsi_denoise.noise.fit.factors import principal_factors
from napari_hsi_denoise.noise.model import NoiseModel
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.observed import FEW_BANDS, Observed
from napari_hsi_denoise.noise.outliers.stuck import find_stuck
from napari_hsi_denoise.noise.saturation import find_saturated
from napari_hsi_denoise.noise.stripes.dead import dead_lines_in_patches
from napari_hsi_denoise.noise.variance.law import PhotonNoise, is_scarce
from napari_hsi_denoise.noise.variance.measure import measure_photon_noise
from napari_hsi_denoise.noise.variance.steps import value_steps
from napari_hsi_denoise.operators.inpainting import fill_gaps
from napari_hsi_denoise.runtime.threads import both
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
_ENOUGH_ENTRIES, _FEWEST_PIXELS = 700_000, 3000


@dataclass(frozen=True)
class _Sample:
    """(band, patch, row, column). The masks mark the gaps, and two of their causes."""

    values: Floats
    missing: Mask
    saturated: Mask | None
    stuck: Mask | None = None

    def first(self, patches: int) -> "_Sample":
        def cut(array: Floats) -> Floats:
            return np.ascontiguousarray(array[:, :patches])

        causes = (None if mask is None else cut(mask) for mask in (self.saturated, self.stuck))
        return _Sample(cut(self.values), cut(self.missing), *causes)

    def law(self) -> PhotonNoise | None:
        spare_bands = len(self.values) > FEW_BANDS
        return measure_photon_noise(self.values, self.missing, spare_bands, _LEAST_SPREAD)


def estimate_noise(values: Floats, missing: Mask) -> NoiseModel:
    """From standardised float32 (band, patch, row, column), with stand-ins where `missing`.

    The first patches must cover the scene as evenly as all of them do.
    """
    saturated = find_saturated(values, missing) if len(values) > FEW_BANDS else None
    sample = _Sample(values, missing if saturated is None else missing | saturated, saturated)
    # Many bands say much about each pixel, and pool their evidence, so fewer pixels will do.
    enough = max(_ENOUGH_ENTRIES // len(values), _FEWEST_PIXELS) // values[0, 0].size + 1
    photon, faultless = both(sample.first(enough).law, partial(_without_faults, sample))
    # With few photons, neither ten zeros in a row nor a pile of them proves anything.
    if not is_scarce(photon):
        sample = faultless
        photon = photon if sample.stuck is None else sample.first(enough).law()
    del faultless
    # A histogram of dense impulses needs the whole sample, so a first look only finds out.
    is_part = enough < values.shape[1]
    least_spread = _least_spread(sample, photon)
    fitted = _fit(sample.first(enough), photon, least_spread, until_dense=is_part)
    if is_part and fitted.fit.outliers.dense:
        del fitted  # each fit holds three copies of the sample
        fitted = _fit(sample, photon, least_spread)
    model = _describe(fitted, photon)
    if fitted.fit.outliers.dense:  # they hide a rise, or flatten it
        repaired = fitted.without_outliers(enough)
        repaired = photon.inverted(repaired) if photon else repaired
        del fitted
        if again := replace(sample.first(enough), values=repaired).law():
            model = _describe(_fit(sample, again, _least_spread(sample, again)), again)
    model = replace(model, saturates=saturated is not None)
    if (stuck := sample.stuck) is None:
        return model
    share = stuck.sum(axis=(1, 2, 3)) / np.maximum((stuck | ~sample.missing).sum(axis=(1, 2, 3)), 1)
    return replace(model, impulse_share=share + (1 - share) * model.impulse_share, sticks=True)


def _without_faults(sample: _Sample) -> _Sample:
    """With gaps for stuck values and dead lines, which could get a spectrum of their own."""
    faults = dead_lines_in_patches(sample.values)
    faults[sample.missing] = False
    if (stuck := find_stuck(sample.values, sample.missing | faults)) is not None:
        faults |= stuck
    if not faults.any():
        return sample
    values = sample.values.copy()
    fill_gaps(values, faults)
    return _Sample(values, sample.missing | faults, sample.saturated, stuck)


def _least_spread(sample: _Sample, photon: PhotonNoise | None) -> Floats:
    if photon is None:
        return np.maximum(value_steps(sample.values, sample.missing), _LEAST_SPREAD)
    return np.where(photon.knee < _DIM, _DIM_SPREAD, _LEAST_STABILISED_SPREAD)


def _fit(
    sample: _Sample, photon: PhotonNoise | None, least_spread: Floats, until_dense: bool = False
) -> FittedSample:
    values, missing = sample.values, sample.missing
    if photon:
        values = values.copy()
        photon.stabilise(values)
    observed = Observed(values, missing if missing.any() else None, sample.saturated)
    return fit_sample(observed, least_spread, until_dense)


def _describe(fitted: FittedSample, photon: PhotonNoise | None) -> NoiseModel:
    """In the sample's own units, with one level a band, as the published solvers need it."""
    observed, fit = fitted.observed, fitted.fit
    values, residuals = observed.values, fitted.verdicts.residuals
    predicted = observed.thinned(values, _RANGE_PIXELS) - observed.thinned(residuals, _RANGE_PIXELS)
    predicted.sort()
    trim = int(_TRIMMED * predicted.shape[1])
    ends = predicted[:, [trim, -1 - trim]]
    moments, sigma, loadings = fit.moments, fit.sigma, fit.factors.loadings
    if photon:
        ends, (moments, sigma, loadings) = photon.inverted(ends), _unstabilised(fitted, photon)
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


def _unstabilised(fitted: FittedSample, photon: PhotonNoise) -> tuple[Moments, Floats, Floats]:
    """Moments, levels and loadings."""
    fit = fitted.fit
    if not photon.scarce:  # the transform's tangent at the mean will do
        mean = photon.inverted(fit.mean[:, None])[:, 0]
        slope = photon.gain * np.sqrt(
            np.maximum((mean - photon.dark) / photon.gain, photon.knee + 1)
        )
        fit = fit.rescaled(fit.mean - mean / slope, 1 / slope)
        return fit.moments, fit.stabilised_sigma, fit.factors.loadings
    repaired = photon.inverted(fitted.without_outliers())
    moments = Moments.of(repaired.reshape(len(repaired), -1), fitted.observed.present)
    # A band without a photon in the sample is given one.
    counts = np.maximum((moments.mean - photon.dark) / photon.gain, photon.knee + 1 / moments.count)
    sigma = photon.gain * np.sqrt(counts) * np.maximum(fit.stabilised_sigma, 1)
    rank = len(fit.factors.variances)
    return moments, sigma, principal_factors(moments, sigma, None, rank, rank).loadings
