"""The description of a scene's signal and noise that every solver starts from."""

from dataclasses import dataclass, replace
from typing import Self

from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel
from napari_hsi_denoise.noise.variance.photon import PhotonNoise
from napari_hsi_denoise.runtime.types import Floats


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """Pixel = mean + sigma x (basis @ coefficients + white noise); any entry may be an outlier."""

    mean: Floats
    sigma: Floats
    basis: Floats
    """Orthonormal spectra, (band, rank), of the cube with each band divided by its sigma."""
    variances: Floats
    """Of the signal along each spectrum, in units of the noise's."""
    impulse_share: Floats
    """Of each band's entries."""
    low: Floats
    high: Floats
    """The range of each clean band."""
    outliers: OutlierModel
    moments: Moments
    """Of the sample with its outliers repaired."""
    band_lags: Floats | None = None
    """The noise's correlation between bands 0, 1, ... apart, if it has any."""
    photon: PhotonNoise | None = None
    stabilised: "NoiseModel | None" = None
    """The model of the cube after `photon.stabilise`."""

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def loadings(self) -> Floats:
        """The signal's covariance is `loadings @ loadings.T`."""
        return self.sigma[:, None] * self.basis * self.variances**0.5

    @property
    def signal(self) -> Floats:
        """The standard deviation of each clean band."""
        return (self.loadings**2).sum(axis=1) ** 0.5

    @property
    def may_be_all_dark(self) -> bool:
        """Whether steps are so coarse that the darkest pixels can be exactly alike."""
        return bool((self.outliers.least_spread > 0.7 * self.sigma).mean() > 0.5)

    @property
    def remarks(self) -> tuple[str, ...]:
        found = {"photon noise": self.photon, "noise shared by neighbouring bands": self.band_lags}
        return tuple(name for name, model in found.items() if model is not None)

    def rescaled(self, origin: Floats, unit: Floats) -> Self:
        """The model of `(cube - origin) / unit`."""
        return replace(
            self,
            mean=(self.mean - origin) / unit,
            sigma=self.sigma / unit,
            low=(self.low - origin) / unit,
            high=(self.high - origin) / unit,
            outliers=self.outliers.rescaled(origin, unit),
            moments=self.moments.rescaled(origin, unit),
            photon=self.photon and self.photon.rescaled(origin, unit),
        )
