"""The robust fit for cubes with so few bands that none is spare."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from napari_hsi_denoise.noise.fit.factors import principal_factors
from napari_hsi_denoise.noise.fit.spectral import SpectralFitter
from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.moments import LEAST_NOISE, Moments
from napari_hsi_denoise.noise.observed import Observed, Repaired, Verdicts
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.outliers.lone_values import impulse_ceiling
from napari_hsi_denoise.noise.outliers.weights import repair, weigh_by_value, whiten_block
from napari_hsi_denoise.noise.variance.level import level_from_detail
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.operators.ring import predict_from_ring, ring, ring_mean
from napari_hsi_denoise.runtime.threads import parallel_map, parallel_slices
from napari_hsi_denoise.runtime.types import Floats

# The share of sound values that are fine detail, which no neighbour foretells.
_DETAIL_SHARE = 0.05
# That detail's variance is this share of the neighbours' own, beyond what noise gives them.
_DETAIL_PER_CONTRAST, _CONTRAST_OF_NOISE = 0.7, 1.5
_STUDENT_PEAK = 0.92
"""Of Student's t with 3 degrees of freedom, relative to a Gaussian's."""
# Outliers that touch predict each other, and would swing ever wider undamped.
_DAMPING = 0.2
# In a noise-free image the median roughness is 0; this share of the spread's square stands in.
_LEAST_ROUGHNESS = 0.1
# Detail beyond this many spreads is an edge. Edges run along lines too, and must not be stripes.
_EDGE = 4
# Detail about a median is this much wider than about the ring's prediction.
_MEDIAN_SPREAD = 1.3
_PIXELS_PER_TASK, _MOST_SAMPLES = 8192, 20_000


def fitter_for(observed: Observed) -> SpectralFitter:
    return (NeighbourFitter if observed.few_bands else SpectralFitter)(observed)


@dataclass(frozen=True)
class NeighbourFitter(SpectralFitter):
    """Predicts a pixel from its neighbours, plus the detail that its bands share.

    The spread about that prediction holds texture, so the noise level comes from the finest
    detail instead, and every spectrum is kept.
    """

    def first_verdicts(
        self, outliers: OutlierModel, rough: Verdicts
    ) -> tuple[OutlierModel, Verdicts]:
        """Starts afresh from the values alone, since the rough verdicts condemn thin lines."""
        observed = self.observed
        ceiling = impulse_ceiling(observed.cube, observed.missing, outliers)
        outliers = replace(outliers, ceiling=ceiling).recounted(observed, rough)
        smooth = observed.values - rough.residuals
        deviation = np.hypot(smooth.std(axis=1), rough.spread)
        weigh_by_value(observed.values, smooth.mean(axis=1), deviation, outliers, rough.weights)
        verdicts = self._judge(outliers, self._judge(outliers, rough))
        return outliers.recounted(observed, verdicts), verdicts

    def judge(self, fit: Fit, rounds: int, out: Verdicts) -> Verdicts:
        for _ in range(rounds):
            out = self._judge(fit.outliers, out)
        return out

    def takes_hits(self, fit: Fit) -> bool:
        return False

    def _judge(self, model: OutlierModel, before: Verdicts) -> Verdicts:
        """Sound detail is Gaussian with a long tail, which is widest where there are edges."""
        values, missing = self.observed.values, self.observed.missing
        if missing is not None:
            before.weights[missing] = 0
        details, contrast, slack = self._details(model.spread, before)
        fitter, densities = _shared_detail(details, before.weights, slack), model.densities
        unit, origin = model.spread[:, None].astype(np.float32), np.zeros(len(values))
        weights, residuals, impulses = before.weights, before.residuals, np.empty_like(details)

        def judge_block(part: slice) -> Floats:
            detail, weight = details[:, part], weights[:, part]
            residual, usual = _unshared(fitter, detail, weight, slack[part])
            if before.impulses is not None:
                residual += _DAMPING * (before.impulses[:, part] / unit - (1 - weight) * residual)
            wide = usual + (detail - residual) ** 2 / 4
            wide += _DETAIL_PER_CONTRAST * (contrast[:, part] - _CONTRAST_OF_NOISE).clip(0)
            squares = np.minimum(residual**2, 1e12)
            core = np.exp(-0.5 * np.minimum(squares / usual, 100)) / np.sqrt(usual)
            tail = _STUDENT_PEAK / np.sqrt(wide) / (1 + squares / wide / 3) ** 2
            sound = (1 - _DETAIL_SHARE) * core + _DETAIL_SHARE * tail
            _, odds = whiten_block(values, part, origin, model, densities)
            weight[:] = sound / (sound + odds) * (sound > 1e-6 * odds)
            if missing is not None:
                weight[missing[:, part]] = 0
            residuals[:, part] = residual * unit
            impulses[:, part] = (1 - weight) * residual * unit
            return np.array([(weight * squares / usual).sum(axis=1), weight.sum(axis=1)])

        sums = parallel_slices(judge_block, values.shape[1], _PIXELS_PER_TASK)
        squares, inliers = np.array(sums, np.float64).sum(axis=0)
        spread = model.spread * np.sqrt((squares + 1) / (inliers + 1))
        return Verdicts(weights, residuals, spread, slack, impulses)

    def _details(self, spread: Floats, before: Verdicts) -> tuple[Floats, Floats, Floats]:
        """In units of spread: each value less its neighbours' prediction, the variance among
        those neighbours, and each pixel's slack."""
        cube = self.observed.cube
        details, contrast = np.empty((2, *before.weights.shape), np.float32)

        def subtract(b: int) -> Floats:
            unit = np.float32(spread[b])
            image = cube[b] / unit
            weights = before.weights[b].reshape(image.shape)
            if before.impulses is None:
                prediction = median_3x3(image)
                repaired = prediction + weights * (image - prediction)
            else:
                repaired = image - before.impulses[b].reshape(image.shape) / unit
                # A wrong repair condemns its neighbours, and would spread if nothing held it.
                near = [image, *ring(image)]
                repaired = repaired.clip(reduce(np.minimum, near), reduce(np.maximum, near))
                prediction = predict_from_ring(repaired, image, weights)
            details[b] = (image - prediction).ravel()
            contrast[b] = np.ravel(sum((near - prediction) ** 2 for near in ring(repaired))) / 8
            return (repaired - prediction) ** 2

        roughness = ring_mean(np.mean(parallel_map(subtract, range(len(cube))), axis=0))
        usual = max(np.median(roughness), np.float32(_LEAST_ROUGHNESS))
        return details, contrast, np.maximum((1 + roughness.ravel() / usual) / 2, 1)

    def line_evidence(self, fit: Fit, verdicts: Verdicts) -> Verdicts:
        """Against the median: the ring would follow a stripe along its line."""
        cube, weights, slack = self.observed.cube, verdicts.weights, verdicts.slack
        unit = fit.outliers.spread[:, None].astype(np.float32)
        repaired = cube - ((1 - weights) * verdicts.residuals).reshape(cube.shape)
        detail = (cube - median_3x3(repaired)).reshape(weights.shape) / unit
        fitter = _shared_detail(detail, weights, slack)

        def unshare(part: slice) -> None:
            detail[:, part] = _unshared(fitter, detail[:, part], weights[:, part], slack[part])[0]

        parallel_slices(unshare, detail.shape[1], _PIXELS_PER_TASK)
        calm = weights / (1 + np.minimum((detail / _EDGE) ** 2, 1e6) ** 2)
        spread = np.maximum(verdicts.spread, fit.outliers.least_spread)
        return Verdicts(calm, detail * unit, _MEDIAN_SPREAD * spread, slack)

    def repair(self, verdicts: Verdicts, out: Floats) -> Repaired:
        # The residual is mostly texture, which dividing by the gain would exaggerate.
        return repair(self.observed, verdicts, unbiased=False, out=out)

    def refit(
        self,
        repaired: Repaired,
        moments: Moments,
        outliers: OutlierModel,
        band_lags: Floats | None,
        rounds: int,
        cold: bool = False,
    ) -> Fit:
        deviation = np.sqrt(np.maximum(np.diag(moments.covariance), 1e-24))
        sigma = np.maximum(level_from_detail(repaired.cube), LEAST_NOISE * deviation)
        sigma = np.maximum(sigma, outliers.least_sigma)
        spread = np.maximum(repaired.spread, np.maximum(sigma, outliers.least_spread))
        return Fit(
            moments=moments,
            factors=principal_factors(moments, sigma, None, len(sigma), len(sigma)),
            outliers=replace(outliers, spread=spread),
            sigma=sigma,
        )


def _shared_detail(details: Floats, weights: Floats, slack: Floats) -> PixelFitter:
    """A fit by the strongest third of the spectra of the detail."""
    some = np.s_[:: max(1, details.shape[1] // _MOST_SAMPLES) | 1]
    weights = weights[:, some]
    details = details[:, some] * weights / np.sqrt(slack[some])
    values, vectors = np.linalg.eigh(details @ details.T / np.maximum(weights @ weights.T, 1))
    shared = max(1, len(values) // 3)
    variances = np.maximum(values[-shared:] - 1, 1e-3) if len(values) > 1 else np.array([1e-3])
    return PixelFitter(vectors[:, -shared:], variances)


def _unshared(
    fitter: PixelFitter, detail: Floats, weights: Floats, slack: Floats
) -> tuple[Floats, Floats]:
    """Each band's detail less what the other bands foretell of it, and the variance of that."""
    root = np.sqrt(slack)
    shared, variance = fitter(detail / root, weights)
    variance = variance.clip(0)
    free = np.maximum(1 - weights * variance, 1e-3)
    return (detail - shared * root) / free, (1 + variance / free) * slack
