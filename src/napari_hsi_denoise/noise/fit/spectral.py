"""The steps that alternate between which entries are outliers and which spectra the rest span."""

from dataclasses import dataclass, replace

import numpy as np

from napari_hsi_denoise.noise.fit.factors import fit_factors
from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.observed import Observed, Repaired, Verdicts
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.outliers.hits import gaps_are_affordable, judge_hits
from napari_hsi_denoise.noise.outliers.weights import judge_mixture, repair
from napari_hsi_denoise.operators.autoregression import Autoregression
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.types import Floats

# The weighted fit costs the square of its rank, so weaker spectra are only projected on.
_MOST_SPECTRA = 12
# A band that lets through less than this is mostly prediction, and only seems free of noise.
_MOSTLY_PREDICTED = 0.5
# From a little above, the levels settle at once; from below, noise passes for spectra.
_FROM_ABOVE = 1.05
# The inliers' spread may fall to this share of the repaired band's level in one round.
_STEEPEST_FALL = 0.5
# With the boost of a repair at its largest, the level of the inliers is this share of the band's.
_LEAST_LEVEL = 0.2


@dataclass(frozen=True)
class SpectralFitter:
    """Predicts each entry from the other bands of its pixel."""

    observed: Observed

    def first_verdicts(
        self, outliers: OutlierModel, rough: Verdicts
    ) -> tuple[OutlierModel, Verdicts]:
        """What a first fit starts from, given verdicts against the neighbours' median."""
        return outliers.recounted(self.observed, rough), rough

    def judge(self, fit: Fit, rounds: int, out: Verdicts) -> Verdicts:
        """New verdicts in the memory of `out`, whose weights they start from."""
        observed, spread = self.observed, fit.outliers.spread
        if self.takes_hits(fit):
            arrays = out.weights, out.residuals
            return judge_hits(observed, fit.mean, fit.factors.loadings, spread, arrays)
        spectra, strengths, _ = np.linalg.svd(
            fit.factors.loadings / spread[:, None], full_matrices=False
        )
        variances = np.maximum(strengths**2, 1e-6)
        fitter = PixelFitter(spectra[:, :_MOST_SPECTRA], variances[:_MOST_SPECTRA])
        weak = (spectra * np.sqrt(variances / (variances + 1)))[:, _MOST_SPECTRA:].astype("f4")
        leverage = (weak**2).sum(axis=1)

        def predict(_: slice, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
            fitted, variance = fitter(values, weights)
            if weak.size:
                left = np.empty_like(fitted)
                _left_for_others(values, weights, fitted, variance, leverage, left)
                fitted += weak @ (weak.T @ left)
            return fitted, variance

        return judge_mixture(observed, fit.mean, fit.contrast, fit.outliers, predict, rounds, out)

    def takes_hits(self, fit: Fit) -> bool:
        """Whether `judge` looks for rare hits only, and so needs no weights to start from."""
        observed = self.observed
        return not fit.outliers.dense and gaps_are_affordable(observed.missing, observed.present)

    def line_evidence(self, fit: Fit, verdicts: Verdicts) -> Verdicts:
        """The verdicts in which stripes are sought."""
        return replace(verdicts, spread=np.maximum(verdicts.spread, fit.outliers.least_spread))

    def repair(self, verdicts: Verdicts, out: Floats) -> Repaired:
        return repair(self.observed, verdicts, unbiased=True, out=out)

    def moments(self, repaired: Repaired) -> Moments:
        return Moments.of(repaired.values, self.observed.present, repaired.spread)

    def refit(
        self,
        repaired: Repaired,
        moments: Moments,
        outliers: OutlierModel,
        band_lags: Floats | None,
        rounds: int,
        cold: bool = False,
    ) -> Fit:
        """New spectra and levels. A `cold` fit does not trust the spread of the last verdicts."""
        root = np.sqrt(repaired.gain)
        level = repaired.spread / root
        least = np.maximum(repaired.spread, outliers.least_spread) / root
        floor = np.where(repaired.gain < _MOSTLY_PREDICTED, least, outliers.least_sigma)
        factor = None if band_lags is None else Autoregression.of(band_lags, len(level))
        factors = fit_factors(moments, None if cold else _FROM_ABOVE * level, rounds, factor, floor)
        spread = np.clip(repaired.spread, _STEEPEST_FALL * root * factors.sigma, factors.sigma)
        spread = np.maximum(spread, outliers.least_spread)
        return Fit(
            moments=moments,
            factors=factors,
            outliers=replace(outliers, spread=spread),
            sigma=np.clip(spread, _LEAST_LEVEL * factors.sigma, _FROM_ABOVE * root * factors.sigma),
            band_lags=band_lags,
        )


@kernel_for("f4[:,::1], f4[:,::1], f4[:,::1], f4[:,::1], f4[::1], f4[:,::1]")
def _left_for_others(
    values: Floats,
    weights: Floats,
    fitted: Floats,
    variance: Floats,
    leverage: Floats,
    left: Floats,
) -> None:
    """The weighted residuals, for spectra whose `leverage` on each band adds to `variance`."""
    for b in range(len(values)):
        for p in range(values.shape[1]):
            left[b, p] = weights[b, p] * (values[b, p] - fitted[b, p])
            variance[b, p] += leverage[b] * max(np.float32(1) - variance[b, p], np.float32(0))
