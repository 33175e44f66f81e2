"""The description of a scene's signal and noise that every solver starts from."""

from dataclasses import dataclass, replace
from typing import Self

from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.variance.law import PhotonNoise, is_scarce
from napari_hsi_denoise.runtime.types import Floats

# Steps of this many noise levels are so coarse that dark pixels can be exactly alike.
_COARSE_STEP = 0.7


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """Pixel = mean + sigma x (basis @ coefficients + white noise); any entry may be an outlier."""

    moments: Moments
    """Of the sample with its outliers repaired."""
    sigma: Floats
    """Under photon noise, the level at the band's mean."""
    basis: Floats
    """Orthonormal spectra, (band, rank), of the cube with each band divided by its sigma."""
    variances: Floats
    """Of the signal along each spectrum, in units of the noise's."""
    impulse_share: Floats
    """Of each band's entries."""
    low: Floats
    high: Floats
    """The range of each clean band."""
    photon: PhotonNoise | None
    fit: Fit
    """Of the sample, after `photon.stabilise` if there is such a law."""
    saturates: bool = False
    sticks: bool = False
    """Whether some impulses take an exact value. Those are gaps to the fit."""

    @property
    def mean(self) -> Floats:
        return self.moments.mean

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
    def scarce_light(self) -> bool:
        return is_scarce(self.photon)

    @property
    def may_be_all_dark(self) -> bool:
        """Whether a pixel that is zero in every band may be a measurement."""
        coarse = self.fit.outliers.least_spread > _COARSE_STEP * self.fit.sigma
        return self.scarce_light or bool(coarse.mean() > 0.5)

    @property
    def remarks(self) -> tuple[str, ...]:
        found = {
            "photon noise": self.photon is not None,
            "noise shared by neighbouring bands": self.fit.band_lags is not None,
            "saturated values": self.saturates,
        }
        return tuple(name for name, is_there in found.items() if is_there)

    def rescaled(self, origin: Floats, unit: Floats) -> Self:
        """The model of `(cube - origin) / unit`."""
        return replace(
            self,
            moments=self.moments.rescaled(origin, unit),
            sigma=self.sigma / unit,
            low=(self.low - origin) / unit,
            high=(self.high - origin) / unit,
            photon=self.photon and self.photon.rescaled(origin, unit),
            fit=self.fit if self.photon else self.fit.rescaled(origin, unit),
        )
