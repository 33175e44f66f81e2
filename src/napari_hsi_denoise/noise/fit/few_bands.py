"""The robust fit for cubes with so few bands that none is spare."""

from dataclasses import replace
from functools import reduce

import numpy as np

from napari_hsi_denoise.noise.fit.factors import principal_factors
from napari_hsi_denoise.noise.fit.spectral import FEW_BANDS, RobustFit
from napari_hsi_denoise.noise.moments import LEAST_NOISE, Moments
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.outliers.lone_values import impulse_ceiling
from napari_hsi_denoise.noise.outliers.weights import (
    Verdicts,
    first_guess,
    replace_outliers,
    whiten_block,
)
from napari_hsi_denoise.noise.stripes.straight import LineCorrector
from napari_hsi_denoise.noise.variance.level import level_from_detail, level_where_bright
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.operators.ring import predict_from_ring, ring, ring_mean
from napari_hsi_denoise.runtime.threads import parallel_map, parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask

# The share of sound values that are fine detail, which no neighbour foretells.
_DETAIL_SHARE = 0.05
_DAMPING = 0.2
_PIXELS_PER_TASK = 8192


def robust_fit_for(cube: Floats, missing: Mask | None) -> RobustFit:
    return (NeighbourFit if len(cube) <= FEW_BANDS else RobustFit)(cube, missing)


class NeighbourFit(RobustFit):
    """Predicts a pixel from its neighbours, plus the detail that its bands share.

    The spread about that prediction holds texture, so the noise level comes from the finest
    detail instead, and every spectrum is kept.
    """

    few_bands = True
    _impulses: Floats | None = None
    """What the last verdicts took out of each entry, as (band, pixel)."""

    def begin(self, outliers: OutlierModel) -> None:
        """Start afresh from the values alone, since the rough verdicts condemn thin lines."""
        super().begin(replace(outliers, ceiling=impulse_ceiling(self.cube, self.missing, outliers)))
        smooth = self.values - self.verdicts.residuals
        deviation = np.hypot(smooth.std(axis=1), self.spread)
        first_guess(self.values, smooth.mean(axis=1), deviation, self.outliers, self.verdicts)
        self.judge(2)
        self.recount_outliers()

    def judge(self, rounds: int) -> None:
        if self.missing is not None:
            self.verdicts.weights[self.missing] = 0
        for _ in range(rounds):
            self._judge_detail(self._subtract_neighbours())

    def _subtract_neighbours(self) -> Floats:
        """Put each value less its neighbours' prediction into the residuals, and set the slack.

        Returns how much the neighbours differ among themselves. Both are in units of spread.
        """
        contrast = np.empty_like(self.verdicts.weights)

        def subtract(b: int) -> Floats:
            unit = np.float32(self.outliers.spread[b])
            image = self.cube[b] / unit
            weights = self.verdicts.weights[b].reshape(image.shape)
            if self._impulses is None:
                prediction = median_3x3(image)
                repaired = prediction + weights * (image - prediction)
            else:
                repaired = image - self._impulses[b].reshape(image.shape) / unit
                # A wrong repair condemns its neighbours, and would spread if nothing held it.
                near = [image, *ring(image)]
                repaired = repaired.clip(reduce(np.minimum, near), reduce(np.maximum, near))
                prediction = predict_from_ring(repaired, image, weights)
            self.verdicts.residuals[b] = (image - prediction).ravel()
            contrast[b] = np.ravel(sum((near - prediction) ** 2 for near in ring(repaired))) / 8
            return (repaired - prediction) ** 2

        roughness = ring_mean(np.mean(parallel_map(subtract, range(len(self.cube))), axis=0))
        usual = max(np.median(roughness), np.float32(0.1))
        self.slack = np.maximum((1 + roughness.ravel() / usual) / 2, 1)
        return contrast

    def _judge_detail(self, contrast: Floats) -> None:
        """Sound detail is Gaussian with a long tail, which is widest where there are edges."""
        model, verdicts = self.outliers, self.verdicts
        fitter, densities = self._shared_detail(verdicts.residuals), model.densities
        unit, origin = model.spread[:, None].astype(np.float32), np.zeros(len(self.cube))
        before, impulses = self._impulses, np.empty_like(contrast)
        self._impulses = impulses

        def judge_block(part: slice) -> Floats:
            detail, weights = verdicts.residuals[:, part], verdicts.weights[:, part]
            residual, usual = _unshared(fitter, detail, weights, self.slack[part])
            if before is not None:
                # Outliers that touch predict each other, and would swing ever wider undamped.
                residual += _DAMPING * (before[:, part] / unit - (1 - weights) * residual)
            wide = usual + 0.7 * (contrast[:, part] - 1.5).clip(0) + (detail - residual) ** 2 / 4
            squares = np.minimum(residual**2, 1e12)
            core = np.exp(-0.5 * np.minimum(squares / usual, 100)) / np.sqrt(usual)
            tail = 0.92 / np.sqrt(wide) / (1 + squares / wide / 3) ** 2  # Student's t, 3 degrees
            sound = (1 - _DETAIL_SHARE) * core + _DETAIL_SHARE * tail
            _, odds = whiten_block(
                self.values, part.start, part.stop, origin, model.spread, model.start, model.step,
                densities,
            )  # fmt: skip
            weights[:] = sound / (sound + odds) * (sound > 1e-6 * odds)
            if self.missing is not None:
                weights[self.missing[:, part]] = 0
            verdicts.residuals[:, part] = residual * unit
            impulses[:, part] = (1 - weights) * residual * unit
            return np.array([(weights * squares / usual).sum(axis=1), weights.sum(axis=1)])

        sums = parallel_slices(judge_block, self.values.shape[1], _PIXELS_PER_TASK)
        squares, inliers = np.array(sums, np.float64).sum(axis=0)
        self.spread = model.spread * np.sqrt((squares + 1) / (inliers + 1))

    def correct_lines(self, lines: LineCorrector) -> bool:
        """Against the median: the ring would follow a stripe along its line."""
        weights, unit = self.verdicts.weights, self.outliers.spread[:, None].astype(np.float32)
        detail = self.values - median_3x3(self.without_outliers()).reshape(weights.shape)
        detail /= unit
        fitter = self._shared_detail(detail)

        def unshare(part: slice) -> None:
            own, _ = _unshared(fitter, detail[:, part], weights[:, part], self.slack[part])
            detail[:, part] = own * unit

        parallel_slices(unshare, detail.shape[1], _PIXELS_PER_TASK)
        # Edges and texture run along lines too, so they count for less than noise would.
        calm = weights / (1 + np.minimum((detail / (4 * unit)) ** 2, 1e6) ** 2)
        changed = lines.correct(Verdicts(calm, detail), 1.3 * self.spread, self.missing)
        self.judge(1)
        return changed

    def _shared_detail(self, detail: Floats) -> PixelFitter:
        some = np.s_[:: max(1, detail.shape[1] // 20_000) | 1]
        weights = self.verdicts.weights[:, some]
        detail = detail[:, some] * weights / np.sqrt(self.slack[some])
        values, vectors = np.linalg.eigh(detail @ detail.T / np.maximum(weights @ weights.T, 1))
        shared = max(1, len(values) // 3)
        variances = np.maximum(values[-shared:] - 1, 1e-3) if len(values) > 1 else np.array([1e-3])
        return PixelFitter(vectors[:, -shared:], variances)

    def repair(self) -> None:
        # The residual is mostly texture, which dividing by the gain would exaggerate.
        self.gain = replace_outliers(
            self.values, self.verdicts, self.present, self.outliers.spread, unbiased=False
        )
        self._impulses = self.values - self.verdicts.residuals

    def refit(self, rounds: int, moments: Moments | None = None, cold: bool = False) -> None:
        self.moments = moments or self.measure()
        deviation = np.sqrt(np.maximum(np.diag(self.moments.covariance), 1e-24))
        sigma = np.maximum(level_from_detail(self.repaired), LEAST_NOISE * deviation)
        sigma = np.maximum(sigma, self.least_sigma)
        if (sigma < (steps := self.outliers.least_spread)).any():
            # With few photons, the flattest blocks are those that caught none.
            sigma = np.maximum(sigma, np.minimum(level_where_bright(self.repaired), steps))
        self.factors = principal_factors(self.moments, sigma, None, len(sigma), len(sigma))
        self.mean, self.loadings = self.moments.mean, self.factors.loadings
        least = np.maximum(sigma, steps)
        self.outliers = replace(self.outliers, spread=np.maximum(self.spread, least))

    @property
    def sigma(self) -> Floats:
        return self.factors.sigma


def _unshared(
    fitter: PixelFitter, detail: Floats, weights: Floats, slack: Floats
) -> tuple[Floats, Floats]:
    """Each band's detail less what the other bands foretell of it, and the variance of that."""
    root = np.sqrt(slack)
    shared, variance = fitter(detail / root, weights)
    variance = variance.clip(0)
    free = np.maximum(1 - weights * variance, 1e-3)
    return (detail - shared * root) / free, (1 + variance / free) * slack
