"""Measuring how the variance of the noise rises with the signal, before any value is judged.

The measure is the diagonal detail of 2 x 2 blocks, less the texture that bands share. That detail
is blind to stripes and to a smooth feature of a single band. Its squares are averaged plainly,
since the long tail of a few photons is the noise itself.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.variance.blocks import (
    CLASS_EDGES,
    TINY,
    Blocks,
    blocks_of,
    classes_of,
    gross,
    unshared,
)
from napari_hsi_denoise.noise.variance.floor import (
    Floor,
    are_few_photons,
    are_whole_counts,
    counted_gain,
    floor_of,
)
from napari_hsi_denoise.noise.variance.law import PhotonNoise
from napari_hsi_denoise.noise.variance.level import MEDIAN_SQUARE
from napari_hsi_denoise.noise.variance.line import (
    LEAST_SHARE,
    SIGNIFICANT,
    Line,
    fit_line,
    rises_by,
)
from napari_hsi_denoise.runtime.types import Floats, Mask

_FEWEST_BLOCKS = 40
# The variance of the brightest class over the darkest, below which one level a band does as well.
_NOTICEABLE_RISE = 1.5
# Squared detail, in variances, that no noise reaches: five standard deviations.
_GROSS_SQUARE = 25
# Before a law is known, hits are judged against these quantiles: first the one, then the other.
_GROSS_QUANTILE, _STRAY_QUANTILE = 0.97, 0.998
# Photons skew upwards. Impulses that fall below bright values also raise their variance, but skew
# downwards. This is the skew of the detail under some 25 photons.
_SKEWED = 0.1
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
# A floor with this share of the band's variance is where the noise was clipped.
_CLIPPED = 0.3
# In variances: the median over many bands of a block's other two details, if it is on an edge.
_ROUGH_BLOCK = 1.6
_NEARBY_BANDS = 15
# A band that shows no rise is given this many photons, which makes its transform linear.
_COUNTLESS = 1e4


def measure_photon_noise(
    sample: Floats, missing: Mask, spare_bands: bool, least_level: float = 0
) -> PhotonNoise | None:
    """The law of (band, patch, row, column), or None if one level a band describes it.

    Without `spare_bands`, texture cannot be projected out, so the detail must prove to be white.
    Noise below `least_level` is not worth a law.
    """
    blocks = blocks_of(sample, missing)
    if (known := np.median(blocks.valid.sum(axis=1))) < len(CLASS_EDGES):
        return None
    squares = (blocks.details[2] * blocks.valid) ** 2
    usual = blocks.valid & ~gross(squares, _GROSS_QUANTILE)
    details = unshared(blocks.details * blocks.valid, blocks.details[2] * usual)
    floor, classes = floor_of(sample, missing), classes_of(blocks)
    trials = [usual]
    # Stray photons above a quiet read-out are gross too. Unlike impulses, they follow the scene.
    if (blocks.valid & ~usual).mean() > 1 - _STRAY_QUANTILE:
        trials.append(blocks.valid & ~gross(squares, _STRAY_QUANTILE))
    for counted in trials:
        line, skew, is_white = _examine(blocks, details, counted, classes)
        # The long tail of a few photons would pass for impulses, so there any rise is worth a law.
        is_skewed = skew > _SKEWED
        rises = known >= _FEWEST_BLOCKS and rises_by(line, 1 if is_skewed else _NOTICEABLE_RISE)
        if is_skewed and (rises or are_few_photons(line, floor)):
            break
        if rises and skew > -_SKEWED and (spare_bands or is_white):
            break
    else:
        return None
    if np.median(line.variance) < least_level**2:
        return None
    law = _law(line, floor)
    dim = blocks.surroundings < (law.dark + _FEW_PHOTONS * law.gain)[:, None]
    return replace(law, scarce=bool(dim[blocks.valid].mean() > _SCARCE_SHARE))


def _examine(
    blocks: Blocks, details: Floats, counted: Mask, classes: tuple[Floats, Floats]
) -> tuple[Line, float, bool]:
    """The line through all that it can explain itself, the detail's skew, and its whiteness."""
    squares = details[2] ** 2
    line = fit_line(blocks.level, squares, counted, classes)
    expected = np.maximum(line.at(blocks.level), LEAST_SHARE * line.variance).T.astype("f4") + TINY
    counted = blocks.valid & (squares <= _GROSS_SQUARE * expected)
    some = np.s_[:: max(1, len(squares) // _NEARBY_BANDS)]
    # Some of an edge leaks into the diagonal, so blocks that all bands find rough are left out.
    steps = (blocks.details[:2, some] ** 2).mean(axis=0) / expected[some]
    if len(steps) >= _NEARBY_BANDS:
        counted &= np.median(steps, axis=0) < _ROUGH_BLOCK * max(1, np.median(steps))
    line = fit_line(blocks.level, squares, counted, classes)
    whitened = np.clip(details[:, some] / np.sqrt(expected[some]), -_EDGE, _EDGE) * counted[some]
    skew = np.median(whitened.prod(axis=0).sum(axis=1) / ((whitened[2] ** 2).sum(axis=1) + TINY))
    around = blocks.surroundings[some]
    powers = (whitened**2 * (around >= np.median(around, axis=1, keepdims=True))).sum(axis=2) + TINY
    return line, float(skew), bool(np.median(powers[2] / powers[:2].mean(axis=0)) > _WHITE)


def _law(line: Line, floor: Floor) -> PhotonNoise:
    # A slope in noise levels has no unit, so a band that cannot tell may go by its neighbours.
    sigma = np.sqrt(line.variance)
    own, error = line.slope / sigma, line.slope_error / sigma
    nearby = ndimage.median_filter(own, min(_NEARBY_BANDS, len(own)), mode="mirror")
    # Bands truly differ by what their errors leave unexplained of their scatter.
    apart = np.maximum(np.median((own - nearby) ** 2) / MEDIAN_SQUARE - np.median(error) ** 2, 0)
    apart = np.maximum(apart, (own - nearby) ** 2 - (SIGNIFICANT * error) ** 2 / 2)
    trust = apart / (apart + error**2) if len(own) > _NEARBY_BANDS // 3 else 1
    gain = sigma * np.maximum(nearby + trust * (own - nearby), _COUNTLESS**-0.5)
    # Texture bends the line upwards, which must not rob the darkest class of its noise.
    least = np.maximum(_DARKEST_SHARE * line.darkest_variance, _EMPTY_SHARE * line.variance)
    dark = np.minimum(line.level - line.variance / gain, line.darkest - least / gain)

    # Where many entries caught no photon, their value is the dark level, unless the noise there
    # is clearly too large for that: then they are clipped.
    at_floor = line.variance - (line.slope + 3 * line.slope_error) * (line.level - floor.value)
    is_dark = (at_floor < _CLIPPED * line.variance) & (floor.share > _EMPTY_SHARE)
    # Between no photon and the faintest light there is no wide gap, as there is above a fill.
    counted = counted_gain(line, floor)
    is_dark &= floor.faintest < _FEW_PHOTONS * counted
    is_dark |= (floor.share > 0.5) & np.isfinite(floor.faintest)
    # A flat band has no slope to tell, however many photons it has.
    is_dark |= are_whole_counts(line, floor) & (line.slope_error > counted / _FEW_PHOTONS)
    gain = np.where(is_dark, np.maximum(counted, floor.faintest), gain)
    dark = np.where(is_dark, floor.value, dark)
    return PhotonNoise(gain, dark, np.maximum(_DARKEST_SHARE * (line.darkest - dark) / gain - 1, 0))
