"""Photon noise, whose variance grows with the signal, and the transform that evens it out."""

from dataclasses import dataclass, replace
from functools import cache
from typing import TypeGuard

import numpy as np
from scipy import special

from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_slab
from napari_hsi_denoise.runtime.types import Floats

_ANSCOMBE = 3 / 8
_TABLE_STEPS, _TABLE_END = 256, 12


@dataclass(frozen=True)
class PhotonNoise:
    """Each band's variance is `gain x (value - dark)`.

    `gain` takes in the scatter of an analogue detector's pulses, and `dark` the read-out noise.
    """

    gain: Floats
    dark: Floats
    knee: Floats
    """Counts below which the variance is taken as constant, since the sample showed none."""
    scarce: bool = False
    """Whether so many entries hold a few photons or none that the noise is far from Gaussian."""

    def rescaled(self, origin: Floats, unit: Floats) -> "PhotonNoise":
        return replace(self, gain=self.gain / unit, dark=(self.dark - origin) / unit)

    def values(self, band: int, counts: Floats) -> Floats:
        return counts * np.float32(self.gain[band]) + np.float32(self.dark[band])

    def stabilised(self, band: int, values: Floats) -> Floats:
        """The Anscombe transform. The noise then has unit variance, or less where it is dim."""
        stabilised = np.array(values, np.float32, order="C")
        self._stabilise(slice(band, band + 1), stabilised.reshape(1, -1))
        return stabilised

    def stabilise(self, cube: Floats) -> None:
        """In place, so `cube` must be C-ordered."""
        values = cube.reshape(len(cube), -1)
        for_each_slab(lambda part: self._stabilise(part, values[part]), values)

    def _stabilise(self, part: slice, values: Floats) -> None:
        _anscombe(values, self.dark[part], self.gain[part], self.knee[part])

    def counts_from(self, band: int, stabilised: Floats, denoised: bool = False) -> Floats:
        """The transform's inverse. A `denoised` value is a mean, whose inverse is not algebraic."""
        counts = np.array(stabilised, np.float32, order="C")
        _undo_anscombe(counts.reshape(1, -1), self.knee[band : band + 1])
        if denoised:
            table = _unbiasing_table()
            if self.knee[band] + _ANSCOMBE >= (_TABLE_END / 2) ** 2:
                counts += table[-1]
            else:
                places = np.clip(stabilised * _TABLE_STEPS, 0, len(table) - 1)
                counts += table.take(places.astype(np.intp))
        return counts

    def invert(self, band: int, stabilised: Floats, denoised: bool = False) -> Floats:
        return self.values(band, self.counts_from(band, stabilised, denoised))

    def inverted(self, stabilised: Floats) -> Floats:
        """Of all bands."""
        values = np.array(stabilised, np.float32, order="C").reshape(len(stabilised), -1)
        _undo_anscombe(values, self.knee)
        values *= self.gain[:, None].astype(np.float32)
        values += self.dark[:, None].astype(np.float32)
        return values.reshape(stabilised.shape)


def is_scarce(photon: PhotonNoise | None) -> TypeGuard[PhotonNoise]:
    return photon is not None and photon.scarce


@kernel_for("f4[:,::1], f8[::1], f8[::1], f8[::1]")
def _anscombe(values: Floats, dark: Floats, gain: Floats, knee: Floats) -> None:
    """Below the knee the root gives way to a straight line."""
    for b in range(len(values)):
        origin, per_gain, bend = np.float32(dark[b]), np.float32(1 / gain[b]), np.float32(knee[b])
        slope = np.float32(1 / np.sqrt(knee[b] + 1))
        for at in range(values.shape[1]):
            counts = (values[b, at] - origin) * per_gain
            root = np.sqrt(max(counts, bend) + np.float32(_ANSCOMBE))
            values[b, at] = root + root + min(counts - bend, np.float32(0)) * slope


@kernel_for("f4[:,::1], f8[::1]")
def _undo_anscombe(values: Floats, knee: Floats) -> None:
    for b in range(len(values)):
        bend, slope = np.float32(2 * np.sqrt(knee[b] + _ANSCOMBE)), np.float32(np.sqrt(knee[b] + 1))
        for at in range(values.shape[1]):
            root = max(values[b, at], bend) * np.float32(0.5)
            below = min(values[b, at] - bend, np.float32(0))
            values[b, at] = root * root - np.float32(_ANSCOMBE) + below * slope


@cache
def _unbiasing_table() -> Floats:
    """What the algebraic inverse lacks of the Poisson mean, by the transform's expected value."""
    means, counts = np.linspace(0, _TABLE_END / 2, 400)[:, None] ** 2, np.arange(120)
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    expected = chances @ (2 * np.sqrt(counts + _ANSCOMBE))
    lack = means[:, 0] - (expected**2 / 4 - _ANSCOMBE)
    places = (np.arange(_TABLE_END * _TABLE_STEPS) + 0.5) / _TABLE_STEPS
    return np.interp(places, expected, lack).astype(np.float32)
