"""Weighing each entry between a Gaussian and the histogram of impulses, and repairing it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from napari_hsi_denoise.noise.observed import Observed, Repaired, Verdicts
from napari_hsi_denoise.noise.outliers.extremes import extreme_slack
from napari_hsi_denoise.noise.outliers.histogram import OutlierModel, bin_of
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_band, for_each_slab, parallel_slices
from napari_hsi_denoise.runtime.types import Floats

_CERTAIN = np.float32(1e12)
_ENTRIES_PER_BLOCK = 75_000
# A pixel short of the usual number of inliers by four standard deviations, a tenth of its bands
# and more than two entries is a bright or dark pixel, not one struck again and again.
_SHORTFALL_DEVIATIONS, _SHORTFALL_SHARE, _SHORTFALL_ENTRIES = 6, 0.1, 2.5
_LEAST_GAIN = np.float32(0.05)
# An unusual pixel is an inlier with a huge residual. Only so many spreads of it are boosted.
_MOST_BOOSTED = 6

Predictor = Callable[[slice, Floats, Floats], tuple[Floats, Floats]]
"""From a block's place, values and weights to a fit and its variance, in units of `spread`."""


def weigh_by_value(
    values: Floats, mean: Floats, deviation: Floats, model: OutlierModel, out: Floats
) -> None:
    """Weights from each value alone, taking inliers to be heavy-tailed about `mean`."""
    mean = mean.astype(float)
    for_each_band(
        lambda b: _weigh_by_value(
            values[b], mean[b], deviation[b], model.start[b], model.step[b], model.odds[b], out[b]
        ),
        values,
    )
    inliers = out.sum(axis=0)
    some = inliers[:: max(1, len(inliers) // 5000) | 1]
    usual = np.median(some)
    scatter = _SHORTFALL_DEVIATIONS * np.median(np.abs(some - usual))
    out[:, inliers < usual - max(scatter, _SHORTFALL_SHARE * len(values), _SHORTFALL_ENTRIES)] = 1


def judge_mixture(
    observed: Observed,
    mean: Floats,
    contrast: Floats,
    model: OutlierModel,
    predict: Predictor,
    rounds: int,
    out: Verdicts,
) -> Verdicts:
    """Verdicts against any fit that uses the weights, starting from those in `out`.

    A bad fit in all its bands widens a pixel's variance: such a pixel is unusual, not corrupt.
    """
    values, missing = observed.values, observed.missing
    bands, pixels = values.shape
    spread = model.spread.astype(np.float32)[:, None]
    usual = np.float32(1 + 2 * np.sqrt(2 / bands))
    slack = out.slack * extreme_slack(values, mean, model.spread, contrast)

    def judge_block(part: slice) -> Floats:
        whitened, odds = whiten_block(values, part, mean, model, model.densities)
        weights = out.weights[:, part].copy()
        if missing is not None:
            gaps = missing[:, part]
            np.copyto(odds, _CERTAIN, where=gaps)
            np.copyto(weights, 0, where=gaps)
        sums = np.empty((2, bands), np.float32)
        for _ in range(rounds):
            fit, variance = predict(part, whitened, weights)
            totals = np.zeros((2, fit.shape[1]), np.float32)
            _reweigh(whitened, odds, fit, variance, slack[part], usual, weights, totals, sums)
        fit *= spread
        out.weights[:, part], out.residuals[:, part] = weights, fit
        return sums

    width = max(64, _ENTRIES_PER_BLOCK // max(bands, 50) // 32 * 32)
    squares, inliers = np.sum(parallel_slices(judge_block, pixels, width), axis=0, dtype=float)
    return replace(out, spread=model.spread * np.sqrt((squares + 1) / (inliers + 1)))


def repair(observed: Observed, verdicts: Verdicts, unbiased: bool, out: Floats) -> Repaired:
    """Each entry as prediction + weight x residual. `out` may be the residuals themselves.

    If `unbiased`, the second term is divided by the share of a band that the weights let through.
    """
    values, footprint = observed.values, observed.footprint.ravel()
    weights, residuals, spread = verdicts.weights, verdicts.residuals, verdicts.spread
    gain, saturated = np.empty(len(values), np.float32), observed.saturated
    counted = np.count_nonzero(footprint)

    def repair_slab(part: slice) -> None:
        slab, units = (values[part], weights[part], residuals[part]), spread[part].astype(float)
        bounded = np.empty(0, np.intp) if saturated is None else np.flatnonzero(saturated[part])
        band, pixel = np.divmod(bounded, len(footprint))
        short = residuals[part][band, pixel] / units[band]
        counts = counted - np.bincount(band[footprint[pixel]], minlength=len(units))
        _replace(*slab, counts, units, unbiased, out[part], gain[part])
        # The mean of a Gaussian above a bound.
        out[part][band, pixel] += units[band] * np.sqrt(2 / np.pi) / special.erfcx(short / 2**0.5)

    for_each_slab(repair_slab, values)
    return Repaired(out.reshape(observed.cube.shape), gain, spread)


@kernel_for("f4[:,::1], f4[:,::1], f4[:,::1], i8[::1], f8[::1], b1, f4[:,::1], f4[::1]")
def _replace(
    values: Floats,
    weights: Floats,
    residuals: Floats,
    counts: NDArray[np.int64],
    spread: Floats,
    unbiased: bool,
    out: Floats,
    gain: Floats,
) -> None:
    one = np.float32(1)
    for b in range(len(values)):
        once, twice, total = np.float32(1e-30), np.float32(1e-30), np.float32(0)
        for p in range(values.shape[1]):
            score = weights[b, p] * residuals[b, p]
            once += score * residuals[b, p]
            twice += score * score
            total += weights[b, p]
        gain[b] = max(twice / once * min(total / np.float32(max(counts[b], 1)), one), _LEAST_GAIN)
        boost, limit = one / gain[b] if unbiased else one, np.float32(_MOST_BOOSTED * spread[b])
        for p in range(values.shape[1]):
            excess, residual = weights[b, p] * boost - one, residuals[b, p]
            residual = min(max(residual, -limit), limit) if excess > 0 else residual
            out[b, p] = values[b, p] + excess * residual


@kernel_for("f4[::1], f8, f8, f8, f8, f4[::1], f4[::1]")
def _weigh_by_value(
    values: Floats,
    mean: float,
    deviation: float,
    start: float,
    step: float,
    odds: Floats,
    weights: Floats,
) -> None:
    origin, per_step = np.float32(start), np.float32(1 / step)
    for p in range(len(values)):
        weights[p] = odds[bin_of(values[p], origin, per_step)]
    centre, per_width = np.float32(mean), np.float32(0.5 / deviation)
    peak = np.float32(step / (np.pi * deviation))
    for p in range(len(values)):
        tail = np.float32(1) + ((values[p] - centre) * per_width) ** 2
        weights[p] = peak / (peak + weights[p] * tail * tail)


def whiten_block(
    values: Floats, part: slice, mean: Floats, model: OutlierModel, table: Floats
) -> tuple[Floats, Floats]:
    """Some pixels in units of spread, and the (band, bin) `table` at each of their values."""
    width = part.stop - part.start
    whitened, found = np.empty((2, len(values), width), np.float32)
    bins = np.empty(width, np.uint32)
    _whiten(
        values,
        part.start,
        mean,
        model.spread,
        model.start,
        model.step,
        table,
        bins,
        whitened,
        found,
    )
    return whitened, found


@kernel_for(
    "f4[:,::1], i8, f8[::1], f8[::1], f8[::1], f8[::1], f4[:,::1], u4[::1], f4[:,::1], f4[:,::1]"
)
def _whiten(
    values: Floats,
    first: int,
    mean: Floats,
    spread: Floats,
    start: Floats,
    step: Floats,
    table: Floats,
    bins: NDArray[np.uint32],
    whitened: Floats,
    found: Floats,
) -> None:
    for b in range(len(values)):
        row = values[b, first:]
        centre, scale = np.float32(mean[b]), np.float32(1 / spread[b])
        origin, per_step = np.float32(start[b]), np.float32(1 / step[b])
        for p in range(len(bins)):
            whitened[b, p] = (row[p] - centre) * scale
            bins[p] = bin_of(row[p], origin, per_step)
        for p in range(len(bins)):
            found[b, p] = table[b, bins[p]]


@kernel_for(
    "f4[:,::1], f4[:,::1], f4[:,::1], f4[:,::1], f4[::1], f4, f4[:,::1], f4[:,::1], f4[:,::1]"
)
def _reweigh(
    values: Floats,
    odds: Floats,
    fit: Floats,
    variance: Floats,
    slack: Floats,
    usual: np.float32,
    weights: Floats,
    totals: Floats,
    sums: Floats,
) -> None:
    """Update `weights` from the leave-one-out residuals, which replace `fit`.

    Weighted squared residuals and weights are added up by pixel in `totals`, which must start as
    zeros, and by band in `sums`.
    """
    bands, pixels = values.shape
    one = np.float32(1)
    squares, counts = totals[0], totals[1]
    for b in range(bands):
        for p in range(pixels):
            own = max(variance[b, p], np.float32(0))
            free = max(one - weights[b, p] * own, np.float32(1e-3))
            residual = (values[b, p] - fit[b, p]) / free
            precision = free / ((free + own) * slack[p])
            fit[b, p], variance[b, p] = residual, precision
            squares[p] += weights[b, p] * residual * residual * precision
            counts[p] += weights[b, p]

    narrowing = squares
    for p in range(pixels):
        narrowing[p] = min(one, usual * (counts[p] + one) / (squares[p] + one))

    for b in range(bands):
        square_sum, weight_sum = np.float32(0), np.float32(0)
        for p in range(pixels):
            precision = variance[b, p] * narrowing[p]
            square = min(fit[b, p] * fit[b, p] * precision, np.float32(100))
            # exp(square / 2) as the 16th power of a series, since libm's does not vectorise.
            x = square * np.float32(1 / 32)
            growth = one + x * (one + x * (np.float32(0.5) + x * np.float32(1 / 6)))
            for _ in range(4):
                growth *= growth
            peak = np.sqrt(precision)
            weight = peak / (peak + odds[b, p] * growth)
            weight = weight if weight > np.float32(1e-6) else np.float32(0)
            weights[b, p] = weight
            square_sum += weight * square
            weight_sum += weight
        sums[0, b], sums[1, b] = square_sum, weight_sum
