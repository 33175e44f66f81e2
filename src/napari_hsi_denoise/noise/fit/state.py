"""What is known of a cube's spectra, noise levels and outliers after a round of fitting."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from napari_hsi_denoise.noise.fit.factors import Factors
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.operators.autoregression import Autoregression
from napari_hsi_denoise.runtime.types import Floats


@dataclass(frozen=True, kw_only=True)
class Fit:
    moments: Moments
    """Of the repaired cube."""
    factors: Factors
    outliers: OutlierModel
    sigma: Floats
    """The level of each band's Gaussian noise. A repair leaves `factors.sigma`, which is higher."""
    band_lags: Floats | None = None
    """The noise's correlation between bands 0, 1, ... apart, if it has any."""

    @property
    def mean(self) -> Floats:
        return self.moments.mean

    @property
    def stabilised_sigma(self) -> Floats:
        """For photon noise, whose least spread is no level but a bound on its tails."""
        return np.minimum(self.sigma, self.factors.sigma)

    @cached_property
    def contrast(self) -> Floats:
        """The standard deviation of each clean band."""
        return (self.factors.loadings**2).sum(axis=1) ** 0.5

    @cached_property
    def band_factor(self) -> Autoregression | None:
        lags = self.band_lags
        return None if lags is None else Autoregression.of(lags, len(self.sigma))

    def rescaled(self, origin: Floats, unit: Floats) -> Self:
        """The fit of `(cube - origin) / unit`."""
        return replace(
            self,
            moments=self.moments.rescaled(origin, unit),
            factors=self.factors.rescaled(unit),
            outliers=self.outliers.rescaled(origin, unit),
            sigma=self.sigma / unit,
        )
