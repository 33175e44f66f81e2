"""The robust fit for cubes with so few bands that none is spare."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.detail import level_from_detail
from napari_hsi_denoise.noise.factors import LEAST_NOISE, Moments, principal_factors
from napari_hsi_denoise.noise.outliers import replace_outliers
from napari_hsi_denoise.noise.robust_fit import FEW_BANDS, RobustFit
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.operators.types import Floats, Mask


def robust_fit_for(cube: Floats, missing: Mask | None) -> RobustFit:
    return (NeighbourFit if len(cube) <= FEW_BANDS else RobustFit)(cube, missing)


class NeighbourFit(RobustFit):
    """Predicts a pixel from its neighbours' median, plus the detail that its bands share.

    The spread about that prediction holds texture, so the noise level comes from the finest
    detail instead, and every spectrum is kept.
    """

    few_bands = True
    _last_repair: Floats | None = None

    def judge(self, rounds: int) -> None:
        spread = self.outliers.spread[:, None].astype(np.float32)
        # Once there is a repaired cube, clusters of impulses no longer sway the median.
        source = self.cube if self._last_repair is None else self._last_repair
        baseline = median_3x3(source).reshape(self.values.shape)
        detail = (self.values - baseline) / spread
        self.slack = _roughness(
            (source - baseline.reshape(source.shape)) / spread.reshape(-1, *[1] * (source.ndim - 1))
        )
        baseline = (baseline - self.mean[:, None].astype(np.float32)) / spread
        fitter = self._shared_detail(detail)

        def predict(part: slice, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
            root = np.sqrt(self.slack[part])
            fit, variance = fitter((values - baseline[:, part]) / root, weights)
            return fit * root + baseline[:, part], variance

        self.judge_against(predict, rounds)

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

        self._last_repair = self.repaired.copy()

    def refit(self, rounds: int, moments: Moments | None = None, cold: bool = False) -> None:
        self.moments = moments or self.measure()
        deviation = np.sqrt(np.maximum(np.diag(self.moments.covariance), 1e-24))
        sigma = np.maximum(level_from_detail(self.repaired), LEAST_NOISE * deviation)
        self.factors = principal_factors(self.moments, sigma, None, len(sigma), len(sigma))
        self.mean, self.loadings = self.moments.mean, self.factors.loadings
        least = np.maximum(sigma, self.outliers.least_spread)
        self.outliers = replace(self.outliers, spread=np.maximum(self.spread, least))

    @property
    def sigma(self) -> Floats:
        return self.factors.sigma

    def shows_impulses(self) -> Mask:
        """Fine texture also departs from the median, but optics blur it: no value stands alone."""
        ring = np.ones((1,) * (self.cube.ndim - 2) + (3, 3), bool)
        ring[..., 1, 1] = False
        low, high = (
            ndimage.rank_filter(self.cube, at, footprint=ring, mode="mirror") for at in (1, -2)
        )
        beyond = np.maximum(self.cube - high, low - self.cube) - 2 * (high - low)
        limits = np.maximum(1.7 * self.spread, 0.3)  # a sample's unit is each band's range
        return (beyond.reshape(self.values.shape) > limits[:, None]).mean(axis=1) > 0.004


def _roughness(detail: Floats) -> Floats:
    """How much more detail each pixel's surroundings hold than is usual, as a variance ratio."""
    local = ndimage.uniform_filter(
        median_3x3(np.abs(detail)).mean(axis=0), 3, axes=(-2, -1)
    ).ravel()
    return np.maximum(local / max(np.median(local), np.float32(0.3)), 1) ** 2
