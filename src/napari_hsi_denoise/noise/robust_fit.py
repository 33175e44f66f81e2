"""Alternating between which entries are outliers and which spectra the inliers span."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.correlation import correlation_factor
from napari_hsi_denoise.noise.detail import level_from_detail
from napari_hsi_denoise.noise.factors import Factors, Moments, fit_factors, principal_factors
from napari_hsi_denoise.noise.outliers import (
    OutlierModel,
    Predictor,
    Verdicts,
    judge,
    replace_outliers,
)
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.operators.types import Floats, Mask

FEW_BANDS = 12
"""Up to here the bands have no spare dimension: pixels are predicted from their neighbours too,
and the noise level comes from fine spatial detail."""

# The fit costs the square of its rank, and weaker spectra hardly change a verdict.
_MOST_SPECTRA = 16


class RobustFit:
    """The state of the alternation on a cube of (band, ..., row, column)."""

    outliers: OutlierModel
    mean: Floats
    loadings: Floats
    moments: Moments
    factors: Factors
    gain: Floats
    spread: Floats

    def __init__(self, cube: Floats, missing: Mask | None) -> None:
        self.cube = cube
        self.values = cube.reshape(len(cube), -1)
        self.missing = None if missing is None else missing.reshape(self.values.shape)
        absent = None if self.missing is None else self.missing.all(axis=0)
        self.present = ~absent if absent is not None and absent.any() else None
        self.verdicts = Verdicts.empty(self.values.shape)
        self.few_bands = len(cube) <= FEW_BANDS
        self.slack = np.ones(self.values.shape[1], np.float32)
        self.band_lags: Floats | None = None

    @property
    def repaired(self) -> Floats:
        """After `repair`: the cube with Gaussian-like noise in place of its outliers."""
        return self.verdicts.residuals.reshape(self.cube.shape)

    @property
    def band_factor(self) -> Floats | None:
        lags = self.band_lags
        return None if lags is None else correlation_factor(lags, len(self.cube))

    def judge(self, rounds: int) -> None:
        """Weigh every entry against its pixel's fit."""
        spread = self.outliers.spread[:, None]
        baseline, loadings = None, self.loadings / spread
        if self.few_bands:
            baseline = median_3x3(self.cube).reshape(self.values.shape)
            baseline = ((baseline - self.mean[:, None]) / spread).astype(np.float32)
            loadings = self._detail_loadings(baseline)
            self.slack = self._texture(baseline)
        spectra, strengths, _ = np.linalg.svd(loadings, full_matrices=False)
        variances = np.maximum(strengths[:_MOST_SPECTRA] ** 2, 1e-6)
        fitter = PixelFitter(spectra[:, :_MOST_SPECTRA], variances)

        def predict(part: slice, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
            if baseline is None:
                return fitter(values, weights)
            fit, variance = fitter(values - baseline[:, part], weights)
            return fit + baseline[:, part], variance

        self.judge_against(predict, rounds)

    def judge_against(self, predict: Predictor, rounds: int = 1) -> None:
        self.spread = judge(
            self.values,
            self.missing,
            self.mean,
            self.outliers,
            self.verdicts,
            predict,
            rounds,
            self.slack,
        )

    def _texture(self, baseline: Floats) -> Floats:
        """How much rougher than the noise each pixel's surroundings are, as a variance ratio."""
        detail = (self.values - self.mean[:, None]) / self.outliers.spread[:, None] - baseline
        sizes = np.abs(detail, dtype=np.float32).reshape(self.cube.shape)
        roughness = median_3x3(sizes).mean(axis=0)
        roughness = ndimage.uniform_filter(roughness, 3, axes=(-2, -1))
        return np.maximum(roughness.ravel() / np.float32(0.6), 1) ** 2

    def _detail_loadings(self, baseline: Floats) -> Floats:
        """Of what the inliers have beyond their neighbours' median and their noise."""
        part = np.s_[:, :: max(1, baseline.shape[1] // 20_000) | 1]
        detail = (self.values[part] - self.mean[:, None]) / self.outliers.spread[:, None]
        weights = self.verdicts.weights[part]
        detail = (detail - baseline[part]) * weights
        covariance = detail @ detail.T / np.maximum(weights @ weights.T, 1)
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values - 0.8, 0.1))

    def recount_outliers(self, low: Floats, high: Floats) -> None:
        self.outliers = self.outliers.recounted(
            self.values, self.verdicts, self.missing, self.spread, low, high
        )

    def repair(self) -> None:
        self.gain = replace_outliers(self.values, self.verdicts, self.present)

    def measure(self) -> Moments:
        return Moments.of(self.verdicts.residuals, self.present, self.spread)

    def refit(self, rounds: int, moments: Moments | None = None, cold: bool = False) -> None:
        """New spectra and levels from the repaired cube, or from `moments`."""
        self.moments = moments or self.measure()
        if self.few_bands:
            deviation = np.sqrt(np.maximum(np.diag(self.moments.covariance), 1e-24))
            sigma = np.maximum(level_from_detail(self.repaired), 2e-4 * deviation)
            self.factors = principal_factors(self.moments, sigma, None, len(sigma), len(sigma))
            self.spread = sigma * np.sqrt(self.gain)
        else:
            # From above the levels settle at once; from below, noise passes for spectra.
            start = None if cold else 1.05 * self.spread / np.sqrt(self.gain)
            # A band that is mostly missing is mostly prediction, and only seems free of noise.
            floor = np.where(self.gain < 0.3, self.spread / np.sqrt(self.gain), 0)
            self.factors = fit_factors(self.moments, start, rounds, self.band_factor, floor)
        self.mean, self.loadings = self.moments.mean, self.factors.loadings
        # The pixel fit leaves out the weakest spectra, which add to its residual.
        unfitted = (self.loadings[:, _MOST_SPECTRA:] ** 2).sum(axis=1)
        ceiling = np.sqrt(self.factors.sigma**2 + unfitted)
        spread = np.clip(self.spread, 0.5 * np.sqrt(self.gain) * ceiling, ceiling)
        self.outliers = replace(
            self.outliers, spread=np.maximum(spread, self.outliers.least_spread)
        )
