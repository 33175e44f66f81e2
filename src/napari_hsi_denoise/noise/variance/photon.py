"""Photon noise, whose variance grows with the signal, and the transform that evens it out."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from napari_hsi_denoise.noise.fit.spectral import RobustFit
from napari_hsi_denoise.noise.variance.level import WHITE, variances_by_brightness
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats

# The variance of the bright half over that of the dark half, in a typical band.
_NOTICEABLE = 1.3
_BINS = 8


@dataclass(frozen=True)
class PhotonNoise:
    """Each band's variance is `gain x (value - dark)`; `dark` takes in the read-out noise."""

    gain: Floats
    dark: Floats
    knee: Floats
    """Counts below which the transform is straight, so as not to magnify what no noise showed."""

    def rescaled(self, origin: Floats, unit: Floats) -> "PhotonNoise":
        return PhotonNoise(self.gain / unit, (self.dark - origin) / unit, self.knee)

    def stabilise(self, cube: Floats) -> None:
        """The Anscombe transform, in place."""

        def transform(band: int) -> None:
            counts = (cube[band] - np.float32(self.dark[band])) / np.float32(self.gain[band])
            knee = np.float32(self.knee[band])
            below = np.minimum(counts - knee, 0) / np.sqrt(knee + 1)
            cube[band] = 2 * np.sqrt(np.maximum(counts, knee) + 3 / 8) + below

        parallel_map(transform, range(len(cube)))

    def invert(self, band: int, stabilised: Floats, denoised: bool) -> Floats:
        """To the band's units. A `denoised` value is a mean, whose inverse is not algebraic."""
        knee = np.float32(self.knee[band])
        bend = 2 * np.sqrt(knee + 3 / 8)
        counts = np.maximum(stabilised, bend) ** 2 / 4 - np.float32(3 / 8)
        if denoised:
            table = _unbiasing_table()
            counts += table[np.clip(stabilised * _STEPS, 0, len(table) - 1).astype(np.intp)]
        counts += np.minimum(stabilised - bend, 0) * np.sqrt(knee + 1)
        return counts * np.float32(self.gain[band]) + np.float32(self.dark[band])


_STEPS = 256


@cache
def _unbiasing_table() -> Floats:
    """What the algebraic inverse lacks of the Poisson mean, by the transform's expected value."""
    means, counts = np.linspace(0, 6, 400)[:, None] ** 2, np.arange(120)
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    expected = chances @ (2 * np.sqrt(counts + 3 / 8))
    lack = means[:, 0] - (expected**2 / 4 - 3 / 8)
    return np.interp((np.arange(12 * _STEPS) + 0.5) / _STEPS, expected, lack).astype(np.float32)


def find_photon_noise(fit: RobustFit, steps: Floats) -> PhotonNoise | None:
    """Regress each band's squared residuals on its predictions, if most bands show a rise."""
    pixels = fit.values.shape[1]
    if pixels < 40 * _BINS:
        return None
    if fit.few_bands:
        levels, variances, whiteness = variances_by_brightness(fit.without_outliers(), _BINS)
        variances += 1e-20
        # Texture may grow with brightness too, but it is not white.
        if not _rises(variances) or np.median(whiteness[:, _BINS // 2 :]) < WHITE:
            return None
    else:
        # A look at a few bands settles the usual case.
        bands = len(fit.values)
        if not _rises(_binned_variances(fit, np.linspace(0, bands - 1, min(bands, 15)))[1]):
            return None
        levels, variances = _binned_variances(fit, np.arange(bands))
    lines = map(_variance_line, levels, variances, steps, fit.values.min(axis=1).tolist())
    gain, dark = np.array(list(lines)).T
    return PhotonNoise(gain, dark, np.maximum(0.7 * variances.min(axis=1) / gain**2 - 1, 0))


def _rises(variances: Floats) -> bool:
    dark_half, bright_half = variances.reshape(len(variances), 2, -1).mean(axis=2).T
    return bool(np.median(bright_half / dark_half) >= _NOTICEABLE)


def _binned_variances(fit: RobustFit, bands: Floats) -> Floats:
    """Mean prediction and residual variance, each (band, bin), from dark to bright."""
    return np.stack(parallel_map(lambda b: _bin_band(fit, int(b)), bands), axis=1)


def _bin_band(fit: RobustFit, band: int) -> tuple[Floats, Floats]:
    residuals, weights = fit.verdicts.residuals[band], fit.verdicts.weights[band]
    levels = fit.values[band] - residuals
    order = np.argsort(levels)
    if fit.missing is not None and not fit.missing[band].all():
        order = order[~fit.missing[band][order]]
    bins = np.resize(order, (_BINS, max(len(order) // _BINS, 1)))
    limit = 8 * fit.outliers.spread[band]
    residuals, weights = residuals[bins].clip(-limit, limit), weights[bins] + 1e-9
    # With one level for the band, the bright end's own tails were taken for outliers.
    variances = np.average(residuals**2, 1, weights)
    inliers = np.maximum(weights, np.abs(residuals) < 2.5 * np.sqrt(variances[:, None]))
    return levels[bins].mean(axis=1), np.average(residuals**2, 1, inliers) + 1e-20


def _variance_line(
    levels: Floats, variances: Floats, step: float, darkest: float
) -> tuple[float, float]:
    centre, typical = levels.mean(), variances.mean()
    trust = 1 / np.maximum(variances, 0.1 * typical) ** 2
    level, variance = np.average(levels, weights=trust), np.average(variances, weights=trust)
    slope = (
        trust
        @ ((levels - level) * (variances - variance))
        / (trust @ (levels - level) ** 2 + 1e-30)
    )
    # A band without a rise gets a dark level so far down that its transform is linear.
    gain = max(slope, np.sqrt(typical) / 100)
    # A gain far above the noise means so few photons that the values would show it as their step.
    gain = min(gain, max(1.5 * np.sqrt(typical), step))
    dark = min(level - variance / gain, levels[0] - 0.5 * variances[0] / gain)
    if centre - darkest < 1.5 * step and levels[0] - darkest < 0.5 * step:
        return step, darkest  # so few counts that the line is mostly chance
    if 0.5 < step / gain < 2:
        # Whole counts: the step is the gain, and zero counts lie on the lattice of values.
        dark = centre - typical / step
        return step, darkest if abs(dark - darkest) < step else dark
    return gain, dark
