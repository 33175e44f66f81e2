"""Alternating between which entries are outliers and which spectra the inliers span."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_hsi_denoise.noise.fit.factors import Factors, fit_factors
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.outliers.weights import (
    Predictor,
    Verdicts,
    judge,
    replace_outliers,
)
from napari_hsi_denoise.noise.stripes.straight import LineCorrector
from napari_hsi_denoise.noise.variance.correlation import correlation_factor
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.runtime.types import Floats, Mask

FEW_BANDS = 12
"""Up to here the bands have no spare dimension, and `NeighbourFit` takes over."""

# The exact fit costs the square of its rank, so weaker spectra are only projected on.
_MOST_SPECTRA = 12


class RobustFit:
    """The state of the alternation on a cube of (band, ..., row, column)."""

    few_bands = False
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
        absent: Any = None if self.missing is None else self.missing.all(axis=0)
        self.present: Mask | None = ~absent if absent is not None and absent.any() else None
        self.verdicts = Verdicts.empty(self.values.shape)
        self.slack = np.ones(self.values.shape[1], np.float32)
        self.band_lags: Floats | None = None

    @property
    def repaired(self) -> Floats:
        """After `repair`: the cube with Gaussian-like noise in place of its outliers."""
        return self.verdicts.residuals.reshape(self.cube.shape)

    @property
    def footprint(self) -> Mask:
        """The pixels with data, in the shape of one band."""
        shape = self.cube.shape[1:]
        return np.ones(shape, bool) if self.present is None else self.present.reshape(shape)

    @property
    def band_factor(self) -> Floats | None:
        lags = self.band_lags
        return None if lags is None else correlation_factor(lags, len(self.cube))

    @property
    def sigma(self) -> Floats:
        """The level of each band's Gaussian noise."""
        repaired = self.factors.sigma
        return np.clip(self.outliers.spread, 0.2 * repaired, 1.05 * np.sqrt(self.gain) * repaired)

    @property
    def least_sigma(self) -> Floats:
        """A band that is constant but for its outliers must not be whitened to infinity."""
        return 0.02 * self.outliers.least_spread

    def judge(self, rounds: int) -> None:
        """Weigh every entry against its pixel's fit."""
        loadings = self.loadings / self.outliers.spread[:, None]
        spectra, strengths, _ = np.linalg.svd(loadings, full_matrices=False)
        variances = np.maximum(strengths**2, 1e-6)
        fitter = PixelFitter(spectra[:, :_MOST_SPECTRA], variances[:_MOST_SPECTRA])
        weak = (spectra * np.sqrt(variances / (variances + 1)))[:, _MOST_SPECTRA:].astype(
            np.float32
        )
        leverage = (weak**2).sum(axis=1, keepdims=True)

        def predict(_: slice, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
            fit, variance = fitter(values, weights)
            if weak.size:
                fit += weak @ (weak.T @ (weights * (values - fit)))
                variance += leverage * np.maximum(1 - variance, 0)
            return fit, variance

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

    def begin(self, outliers: OutlierModel) -> None:
        """Count the outliers of the first, rough verdicts."""
        self.outliers = outliers
        self.recount_outliers()

    def correct_lines(self, lines: LineCorrector) -> bool:
        """Take out the stripes that the verdicts show; return whether that calls for a new fit."""
        return lines.correct(self.verdicts, self.spread, self.missing)

    def recount_outliers(self) -> None:
        self.outliers = self.outliers.recounted(
            self.values, self.verdicts.weights, self.verdicts.residuals, self.missing, self.spread
        )

    def repair(self) -> None:
        self.gain = replace_outliers(
            self.values, self.verdicts, self.present, self.outliers.spread, unbiased=True
        )

    def without_outliers(self) -> Floats:
        """Before `repair`: a copy of the cube with predictions in their place."""
        outliers = (1 - self.verdicts.weights) * self.verdicts.residuals
        return self.cube - outliers.reshape(self.cube.shape)

    def measure(self) -> Moments:
        return Moments.of(self.verdicts.residuals, self.present, self.spread)

    def refit(self, rounds: int, moments: Moments | None = None, cold: bool = False) -> None:
        """New spectra and levels from the repaired cube, or from `moments`."""
        self.moments = moments or self.measure()
        # From above the levels settle at once; from below, noise passes for spectra.
        start = None if cold else 1.05 * self.spread / np.sqrt(self.gain)
        # A band that is mostly missing is mostly prediction, and only seems free of noise.
        floor = np.where(self.gain < 0.3, self.spread / np.sqrt(self.gain), self.least_sigma)
        self.factors = fit_factors(self.moments, start, rounds, self.band_factor, floor)
        self.mean, self.loadings = self.moments.mean, self.factors.loadings
        ceiling = self.factors.sigma
        spread = np.clip(self.spread, 0.5 * np.sqrt(self.gain) * ceiling, ceiling)
        self.outliers = replace(
            self.outliers, spread=np.maximum(spread, self.outliers.least_spread)
        )
