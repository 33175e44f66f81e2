"""The description of a scene's signal and noise that every solver starts from."""

from dataclasses import dataclass, replace
from typing import Self

from napari_hsi_denoise.operators.types import Floats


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

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def signal(self) -> Floats:
        """The standard deviation of each clean band."""
        return self.sigma * (self.basis**2 @ self.variances) ** 0.5

    @property
    def remarks(self) -> tuple[str, ...]:
        return ()

    def rescaled(self, origin: Floats, unit: Floats) -> Self:
        """The model of `(cube - origin) / unit`."""
        return replace(
            self,
            mean=(self.mean - origin) / unit,
            sigma=self.sigma / unit,
            low=(self.low - origin) / unit,
            high=(self.high - origin) / unit,
        )
