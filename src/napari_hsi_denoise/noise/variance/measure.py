"""Measuring how the variance of the noise rises with the signal, before any value is judged.

The measure is the diagonal detail of 2 x 2 blocks, less the texture that bands share. That detail
is blind to stripes and to a smooth feature of a single band. Its squares are averaged plainly,
since the long tail of a few photons is the noise itself.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.moments import (
    Moments,
    leading_eigenvectors,
    noise_edge,
    unexplained_by_neighbours,
)
from napari_hsi_denoise.noise.variance.law import PhotonNoise
from napari_hsi_denoise.noise.variance.level import MEDIAN_SQUARE
from napari_hsi_denoise.operators.ring import ring_mean
from napari_hsi_denoise.runtime.types import Floats, Mask

_FEWEST_BLOCKS = 40
_MOST_TEXTURES = 32
# The quantiles of brightness that part the blocks into classes. The top ones are narrow, since a
# few percent of a scene may hold most of its light.
_CLASS_EDGES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.96])
# The variance of the brightest class over the darkest, below which one level a band does as well.
_NOTICEABLE_RISE = 1.5
_SIGNIFICANT = 5.0
"""Standard errors, for a verdict on the whole cube."""
# Squared detail, in variances, that no noise reaches: five standard deviations.
_GROSS_SQUARE = 25
# The same before a law is known, in units of the 97th percentile, which is 4.7 variances.
_GROSS_QUANTILE, _GROSS_MULTIPLE = 0.97, 8
# Photons skew upwards. Impulses that fall below bright values also raise their variance, but skew
# downwards, by this much or more.
_IMPULSIVE_SKEW = -0.1
# The diagonal detail's variance over that of the other two, in the brighter half of a band:
# 1 for white noise, and less for texture, which may grow with brightness too.
_WHITE = 0.8
# Detail counts up to this many standard deviations in those two tests, or edges would decide.
_EDGE = 2.5
# With this share of a band's entries at its lowest value, that value may be "no photon".
_EMPTY_SHARE = 0.02
# Light is scarce if this share of the entries expect fewer photons than that.
_SCARCE_SHARE, _FEW_PHOTONS = 0.1, 3
# The law gives no entry less than this share of the darkest class's variance.
_DARKEST_SHARE = 0.8
_NEARBY_BANDS = 15
# A band that shows no rise is given this many photons, which makes its transform linear.
_COUNTLESS = 1e4
_TINY = 1e-30


@dataclass(frozen=True)
class _Blocks:
    """Each is (band, block)."""

    level: Floats
    surroundings: Floats
    """The level of the blocks around, whose noise is independent of the block's."""
    details: Floats
    """Across, down and diagonal, on a first axis; each has the variance of one entry."""
    valid: Mask


@dataclass(frozen=True)
class _Line:
    """Each band's variance as `variance + slope x (value - level)`."""

    level: Floats
    variance: Floats
    slope: Floats
    slope_error: Floats
    darkest: Floats
    brightest: Floats
    """The mean values of the first and last class."""
    darkest_variance: Floats

    def at(self, values: Floats) -> Floats:
        return self.variance + self.slope * (values.T - self.level)


def measure_photon_noise(
    sample: Floats, missing: Mask, spare_bands: bool, least_level: float = 0
) -> PhotonNoise | None:
    """The law of (band, patch, row, column), or None if one level a band describes it.

    Without `spare_bands`, texture cannot be projected out, so the detail must prove to be white.
    Noise below `least_level` is not worth a law.
    """
    blocks = _blocks(sample, missing)
    if np.median(blocks.valid.sum(axis=1)) < _FEWEST_BLOCKS:
        return None
    usual = blocks.valid & ~_gross(blocks.details[2] * blocks.valid)
    details = _unshared(blocks.details * blocks.valid, blocks.details[2] * usual)
    squares = details[2] ** 2
    classes = _classes(blocks)
    line = _fit_line(blocks.level, squares, usual, classes)
    expected = np.maximum(line.at(blocks.level), 0.2 * line.variance).T.astype(np.float32) + _TINY
    usual = blocks.valid & (squares <= _GROSS_SQUARE * expected)
    line = _fit_line(blocks.level, squares, usual, classes)

    whitened = np.clip(details / np.sqrt(expected), -_EDGE, _EDGE) * usual
    skew = np.median(whitened.prod(axis=0).sum(axis=1) / ((whitened[2] ** 2).sum(axis=1) + _TINY))
    bright = blocks.surroundings >= np.median(blocks.surroundings, axis=1, keepdims=True)
    powers = (whitened**2 * bright).sum(axis=2) + _TINY
    is_white = np.median(powers[2] / powers[:2].mean(axis=0)) > _WHITE
    if not _rises(line) or skew < _IMPULSIVE_SKEW or not (spare_bands or is_white):
        return None
    if np.median(line.variance) < least_level**2:
        return None
    law = _law(line, sample, missing)
    dim = blocks.surroundings < (law.dark + _FEW_PHOTONS * law.gain)[:, None]
    return replace(law, scarce=bool(dim[blocks.valid].mean() > _SCARCE_SHARE))


def _blocks(sample: Floats, missing: Mask) -> _Blocks:
    if min(sample.shape[2:]) < 2:  # a line scan: four pixels in a row stand in for a block
        length = sample[0, 0].size // 4 * 4
        sample, missing = (
            a.reshape(*a.shape[:2], -1)[..., :length].reshape(*a.shape[:2], length // 2, 2)
            for a in (sample, missing)
        )
    rows, columns = (side // 2 * 2 for side in sample.shape[2:])
    corners = [np.s_[..., r:rows:2, c:columns:2] for r in (0, 1) for c in (0, 1)]
    a, b, c, d = (sample[corner] for corner in corners)
    upper, lower, upper_step, lower_step = a + b, c + d, a - b, c - d
    level = (upper + lower) / 4
    details = np.stack([upper_step + lower_step, upper - lower, upper_step - lower_step]) / 2
    valid = ~np.any([missing[corner] for corner in corners], axis=0)
    around = ring_mean(level) if level.size else level
    flat = (len(sample), -1)
    return _Blocks(
        level.reshape(flat), around.reshape(flat), details.reshape(3, *flat), valid.reshape(flat)
    )


def _gross(detail: Floats) -> Mask:
    """Far beyond the other blocks that vary at all, as a cosmic ray is."""
    squares = detail**2
    ordered, blocks = np.sort(squares, axis=1), squares.shape[1]
    above = (1 - _GROSS_QUANTILE) * np.count_nonzero(ordered, axis=1)
    limit = ordered[np.arange(len(ordered)), blocks - 1 - above.astype(int)]
    return squares > _GROSS_MULTIPLE * limit[:, None]


def _unshared(details: Floats, typical: Floats) -> Floats:
    """`details` less the spectra that stand out in `typical`, with each band's variance kept."""
    bands, blocks = typical.shape
    most = min(_MOST_TEXTURES, bands // 2, blocks // 8)
    if not most:
        return details
    covariance = Moments.of(typical).covariance
    level = unexplained_by_neighbours(covariance, 1)
    strengths, spectra = leading_eigenvectors(covariance / np.outer(level, level), most)
    # The edge is doubled because bright blocks hold most of the noise, and so count for fewer.
    spectra = spectra[:, : max(1, np.count_nonzero(strengths > 2 * noise_edge(bands, blocks)))]
    free = np.maximum(1 - (spectra**2).sum(axis=1), 0.05)
    analysis, synthesis = (spectra / level[:, None]).T, spectra * level[:, None]
    shared = synthesis.astype(np.float32) @ (analysis.astype(np.float32) @ details)
    return (details - shared) / np.sqrt(free[:, None]).astype(np.float32)


def _classes(blocks: _Blocks) -> tuple[Floats, Floats]:
    """Each band's blocks from dark surroundings to bright, and where the classes start."""
    order = np.argsort(blocks.surroundings, axis=1)
    return order, np.unique((_CLASS_EDGES * order.shape[1]).astype(int))


def _fit_line(
    level: Floats, squares: Floats, counted: Mask, classes: tuple[Floats, Floats]
) -> _Line:
    order, starts = classes
    order = order + np.arange(len(order))[:, None] * order.shape[1]
    counts, levels, variances, fourths = (
        np.add.reduceat((values * counted).ravel()[order], starts, axis=1, dtype=np.float64)
        for values in (1, level, squares, squares**2)
    )
    total = np.maximum(counts.sum(axis=1), 1)
    mean, typical = levels.sum(axis=1) / total, variances.sum(axis=1) / total + _TINY
    levels = np.where(counts > 0, levels / np.maximum(counts, 1), mean[:, None])
    variances = variances / np.maximum(counts, 1)

    fitted = (variances + typical[:, None]) / 2
    for _ in range(3):
        weights = (counts + 1e-9) / fitted**2
        centre, variance = (np.average(a, axis=1, weights=weights) for a in (levels, variances))
        apart = levels - centre[:, None]
        leverage = (weights * apart**2).sum(axis=1) + _TINY
        slope = (weights * apart * variances).sum(axis=1) / leverage
        fitted = np.maximum(variance[:, None] + slope[:, None] * apart, 0.1 * typical[:, None])
    # The variance of a squared detail, in squared variances: 2 if Gaussian, more for few photons.
    scatter = np.maximum((fourths / fitted**2).sum(axis=1) / total - 1, 2)
    error = np.sqrt(scatter / leverage)
    darkest = np.take_along_axis(variances, levels.argmin(axis=1)[:, None], axis=1)[:, 0]
    ends = levels.min(axis=1), levels.max(axis=1)
    return _Line(centre, variance + _TINY, slope, error, *ends, darkest)


def _rises(line: _Line) -> bool:
    """Each band votes by how well its brightness varies, so that empty bands abstain."""
    middle = np.maximum(line.at((line.darkest + line.brightest) / 2), 0.1 * line.variance)
    half_range = (line.brightest - line.darkest) / 2 / middle
    rise, error = np.clip(line.slope * half_range, -1, 1), line.slope_error * half_range
    weights = (half_range > 0) / np.maximum(error, 0.1) ** 2
    weights *= np.minimum(half_range**2 * line.variance, 1)
    total = weights.sum() + _TINY
    mean = weights @ rise / total
    noticeable = (_NOTICEABLE_RISE - 1) / (_NOTICEABLE_RISE + 1)
    return bool(mean > max(noticeable, _SIGNIFICANT * np.linalg.norm(weights * error) / total))


def _law(line: _Line, sample: Floats, missing: Mask) -> PhotonNoise:
    values = np.where(missing, np.inf, sample).reshape(len(sample), -1)
    lowest = values.min(axis=1).astype(np.float64)
    entries = np.maximum(np.isfinite(values).sum(axis=1), 1)
    empty_share = (values == lowest[:, None]).sum(axis=1) / entries
    lowest = np.where(np.isfinite(lowest), lowest, line.darkest)
    mean = np.where(np.isfinite(values), values, 0).sum(axis=1, dtype=np.float64) / entries

    # A slope in noise levels has no unit, so a band that cannot tell may go by its neighbours.
    sigma = np.sqrt(line.variance)
    own, error = line.slope / sigma, line.slope_error / sigma
    nearby = ndimage.median_filter(own, min(_NEARBY_BANDS, len(own)), mode="mirror")
    # Bands truly differ by what their errors leave unexplained of their scatter.
    apart = np.maximum(np.median((own - nearby) ** 2) / MEDIAN_SQUARE - np.median(error) ** 2, 0)
    apart = np.maximum(apart, (own - nearby) ** 2 - (_SIGNIFICANT * error) ** 2 / 2)
    trust = apart / (apart + error**2) if len(own) > _NEARBY_BANDS // 3 else 1
    gain = sigma * np.maximum(nearby + trust * (own - nearby), _COUNTLESS**-0.5)
    # Texture bends the line upwards, which must not rob the darkest class of its noise.
    least = np.maximum(_DARKEST_SHARE * line.darkest_variance, _EMPTY_SHARE * line.variance)
    dark = np.minimum(line.level - line.variance / gain, line.darkest - least / gain)

    # Where many entries caught no photon, their value is the dark level, unless the noise there
    # is clearly too large for that: then they are clipped.
    above = np.maximum(line.level - lowest, _TINY)
    is_dark = line.variance - (line.slope + 3 * line.slope_error) * above < 0.3 * line.variance
    at_mean = np.maximum(line.variance + np.maximum(line.slope, 0) * (mean - line.level), 0)
    counted_gain = at_mean / np.maximum(mean - lowest, _TINY)
    # Between no photon and the faintest light there is no wide gap, as there is above a fill.
    faintest = np.where(values > lowest[:, None], values, np.inf).min(axis=1) - lowest
    is_dark &= (empty_share > _EMPTY_SHARE) & (faintest < 3 * counted_gain)
    is_dark |= (empty_share > 0.5) & np.isfinite(faintest)
    counted_gain = np.maximum(counted_gain, faintest)
    gain, dark = np.where(is_dark, counted_gain, gain), np.where(is_dark, lowest, dark)
    return PhotonNoise(gain, dark, np.maximum(_DARKEST_SHARE * (line.darkest - dark) / gain - 1, 0))
