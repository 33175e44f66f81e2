"""Errors of offset and gain on whole rows or columns, found in leave-one-out residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.stripes.lines import (
    EDGE_MISFIT,
    SEGMENTS,
    SHORTEST_LINE,
    Lines,
    row_medians,
)
from napari_hsi_denoise.runtime.types import Floats

_TREND_LINES = 25
# The variance of a running median, times its length, in median squares of the values.
_MEDIAN_WOBBLE = 3.5
# The log-likelihood by which stripes must explain a band better than chance does.
_EVIDENCE = 12
# A band is looked at if one line is off by this many standard errors, or all are by this many.
_SUSPECT_LINE, _SUSPECT_BAND = 4, 3
# Segments whose scatter is this many times the usual disagree.
_DISAGREEMENT = 4
# The mean of the scatter among the segments, over its median.
_MEAN_SCATTER = 1.25
# A line with this share of the usual inliers has been rejected as a whole.
_REJECTED = 0.7
# In noise levels: the least offset of such a line, and the median size of what its error leaves.
_FAR_OFFSET, _EXPLAINED = 1.5, 1.5
_SURE_SLOPE = 10
"""The rise from a rejected line's dark half to its bright half, in errors of its mean."""
# A slope near -1 would explain any line whose prediction is wrong.
_LEAST_SLOPE = -0.7
# Stripes are reported from these shares of a band's noise level and contrast up.
_VISIBLE_IN_NOISE, _VISIBLE_IN_CONTRAST = 0.7, 0.15
# Errors of a line's mean, for its median in what a solver removed, which still holds impulses.
_SURE_OFFSET = 7


@dataclass(frozen=True)
class LineErrors:
    """A line is off by `offset + gain x signal`. Both are (band, line)."""

    offset: Floats
    gain: Floats
    centre: Floats
    """The line's mean signal, from which `gain` counts."""


def visible(noise: Floats | float, contrast: Floats | float) -> Floats:
    """The least size of a stripe that is reported."""
    return np.maximum(_VISIBLE_IN_NOISE * noise, _VISIBLE_IN_CONTRAST * contrast)


def has_stripes(removed: Floats, sigma: float, contrast: float) -> bool:
    """Whether what a solver took out of one band, NaN where missing, has lines that stand out."""
    for lines in (removed, removed.T):
        lines = lines[:, :: max(1, lines.shape[1] // 64)]
        counts = np.count_nonzero(~np.isnan(lines), axis=1)
        if (long := counts >= SHORTEST_LINE).any():
            offsets = row_medians(lines[long])[:, 0]
            limits = visible(sigma, contrast) + _SURE_OFFSET * sigma / np.sqrt(counts[long])
            if (np.abs(offsets - np.median(offsets)) > limits).any():
                return True
    return False


def find_line_errors(lines: Lines, corrected: Floats, offsets_only: bool) -> LineErrors:
    """Those beyond the offsets and gains, (2, band, line), that are `corrected` already.

    `offsets_only` is for residuals that still hold texture, which would pass for errors of gain.
    """
    errors = np.array(_from_sums(lines.sums, corrected, lines.spread, offsets_only))
    (band, line), rejected = _from_medians(lines, offsets_only)
    errors[:, band, line] = rejected
    return LineErrors(*errors)


def _from_sums(
    sums: Floats, corrected: Floats, spread: Floats, offsets_only: bool
) -> tuple[Floats, Floats, Floats]:
    count, residual, level, square, product = sums
    total = count.sum(axis=0) + 1e-3
    centre, offset = level.sum(axis=0) / total, residual.sum(axis=0) / total
    beside = np.pad(centre, ((0, 0), (1, 1)), mode="reflect")
    edges = np.maximum(np.abs(centre - beside[:, 2:]), np.abs(centre - beside[:, :-2]))
    edges = ndimage.maximum_filter1d(np.maximum(edges - 2 * row_medians(edges), 0), 3)
    misfit = (EDGE_MISFIT * edges) ** 2
    gain = np.zeros_like(offset)
    if not offsets_only:
        leverages = np.maximum(square - 2 * centre * level + centre**2 * count, 0)
        products = product - centre * residual - offset * (level - centre * count)
        leverage = leverages.sum(axis=0) + spread**2
        slope = products.sum(axis=0) / leverage
        slope *= 2 * leverage > total * spread**2  # on an even line, only the fit's noise varies
        # The jackknife over segments: one bright object must not pass for a line's gain.
        others = (slope * leverage - products) / (leverage - leverages)
        variance = _unless_disagreeing(spread**2 / leverage, (SEGMENTS - 1) * others.var(axis=0))
        variance = variance + misfit * total / leverage
        gain = keep_what_stands_out(_detrended(corrected[1] + slope), variance) - corrected[1]

    # A stripe is the same all along its line. Where the segments disagree, trust the mean less.
    left = residual - count * offset - gain * (level - count * centre)
    scatter = (left**2 / (count + 1e-3)).sum(axis=0) / (SEGMENTS - 1)
    usual = np.maximum(spread**2, _MEAN_SCATTER * row_medians(scatter))
    variance = _unless_disagreeing(usual, scatter) / total + misfit
    offset = keep_what_stands_out(_detrended(corrected[0] + offset), variance) - corrected[0]
    if offsets_only:
        return offset, gain, centre
    # Two bands that alone predict each other both see the whole of one's stripe. If each took it
    # all, they would swing for ever. Their residuals are the ones far wider than their noise.
    share = np.minimum(2 * spread**2 / usual, 1)
    return share * offset, share * gain, centre


def _unless_disagreeing(usual: Floats, scatter: Floats) -> Floats:
    return np.where(scatter > _DISAGREEMENT * usual, scatter, usual)


def _detrended(estimates: Floats) -> Floats:
    """Shading that the fit missed varies smoothly from line to line; detectors do not."""
    half = min(_TREND_LINES, estimates.shape[1]) // 2
    padded = np.pad(estimates.astype(np.float32), ((0, 0), (half, half)), mode="reflect")
    trend = ndimage.median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:-half]
    # Dense stripes give a running median a wobble of their own, which is no trend.
    wobble = _MEDIAN_WOBBLE * row_medians((estimates - trend) ** 2) / (2 * half + 1)
    power = np.mean(trend**2, axis=1, keepdims=True)
    return estimates - trend * np.maximum(1 - 2 * wobble / (power + 1e-30), 0)


def keep_what_stands_out(estimates: Floats, variances: Floats) -> Floats:
    """Posterior means, if each band's lines are sound or else off by a Gaussian amount."""
    kept = np.zeros_like(estimates)
    scores = estimates**2 / variances
    lines = scores.shape[1]
    suspect = scores.max(axis=1) > _SUSPECT_LINE**2
    suspect |= scores.mean(axis=1) > 1 + _SUSPECT_BAND * np.sqrt(2 / lines)
    if not suspect.any():
        return kept
    estimates, variances, scores = estimates[suspect], variances[suspect], scores[suspect]
    faulty = _chance(scores - 4)
    precision, excess = 1 / (variances + 4 * row_medians(variances)) ** 2, estimates**2 - variances
    for _ in range(6):
        share = np.clip(faulty.mean(axis=1, keepdims=True), 0.5 / lines, 0.99)
        trust = faulty * precision + 1e-30
        width = (np.vecdot(excess, trust) / trust.sum(axis=1))[:, None]
        shrink = 1 - variances / (variances + np.maximum(width, 0))
        log_ratio = 0.5 * (scores * shrink + np.log(np.maximum(1 - shrink, 1e-12)))
        faulty = _chance(log_ratio + np.log(share / (1 - share)))
    # The likelihood ratio is share x exp(log_ratio) / faulty.
    evidence = (np.log(share / faulty) + log_ratio).sum(axis=1, keepdims=True)
    kept[suspect] = (evidence > _EVIDENCE) * faulty * shrink * estimates
    return kept


def _chance(log_odds: Floats) -> Floats:
    """Several times as fast as SciPy's `expit`. The odds here are never tiny enough to overflow."""
    return 1 / (1 + np.exp(-np.minimum(log_odds, 50)))


def _from_medians(lines: Lines, offsets_only: bool) -> tuple[tuple[Floats, Floats], Floats]:
    """Band and line, and their errors, of stripes so far above the noise that they are all
    outliers. Weighted sums miss those."""
    inliers, gaps = lines.sums[0].sum(axis=0), lines.gaps
    valid = np.full(inliers.shape, lines.values.shape[1]) if gaps is None else (~gaps).sum(axis=1)
    share = inliers / np.maximum(valid, 1)
    usual = np.sort(share, axis=1)[:, 3 * share.shape[1] // 4, None]
    band, line = np.nonzero((share < _REJECTED * usual) & (valid >= SHORTEST_LINE))
    if not len(band):
        return (band, line), np.zeros((3, 0))
    residual = lines.residuals[band, :, line]
    level = lines.values[band, :, line] - residual
    if gaps is not None:
        residual[gaps[band, :, line]] = level[gaps[band, :, line]] = np.nan
    middle = row_medians(level)
    bright = level > middle
    rise, run = (
        row_medians(np.where(bright, a, np.nan)) - row_medians(np.where(bright, np.nan, a))
        for a in (residual, level)
    )
    noise = lines.spread[band]
    sloped = np.abs(rise) > _SURE_SLOPE * noise / np.sqrt(valid[band, line, None])
    sloped &= (run > 0) & (rise > _LEAST_SLOPE * run) & (not offsets_only)
    slope = np.divide(rise, run, out=np.zeros_like(rise), where=sloped)
    residual = residual - slope * (level - middle)
    shift = row_medians(residual)
    explained = row_medians(np.abs(residual - shift)) < _EXPLAINED * noise
    explained = (explained & (sloped | (np.abs(shift) > _FAR_OFFSET * noise)))[:, 0]
    return (band[explained], line[explained]), np.hstack([shift, slope, middle])[explained].T
