"""Which entries are outliers, and what to put in their place."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_hsi_denoise.noise.outliers.histogram import OutlierModel, bin_of
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.threads import parallel_map, parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask

_CERTAIN = np.float32(1e12)
_ENTRIES_PER_BLOCK = 50_000

Predictor = Callable[[slice, Floats, Floats], tuple[Floats, Floats]]
"""From a block's place, values and weights to a fit and its variance, in units of `spread`."""


@dataclass(frozen=True)
class Verdicts:
    """Per entry, (band, pixel): the probability of being an inlier, and the value minus its
    prediction from all other entries. Missing entries have weight 0."""

    weights: Floats
    residuals: Floats

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.empty(shape, np.float32), np.empty(shape, np.float32))


def first_guess(
    values: Floats, mean: Floats, deviation: Floats, model: OutlierModel, verdicts: Verdicts
) -> None:
    """Weigh each entry by its value alone, taking inliers to be heavy-tailed about `mean`."""
    parallel_map(
        lambda b: _weigh_by_value(
            values[b], mean[b], deviation[b], model.start[b], model.step[b], model.odds[b],
            verdicts.weights[b],
        ),
        range(len(values)),
    )  # fmt: skip
    # A bright pixel looks like salt in band after band, which salt does not do.
    inliers = verdicts.weights.sum(axis=0)
    some = inliers[:: max(1, len(inliers) // 5000) | 1]
    usual = np.median(some)
    margin = max(6 * np.median(np.abs(some - usual)), 0.1 * len(values), 2.5)
    verdicts.weights[:, inliers < usual - margin] = 1


def judge(
    values: Floats,
    missing: Mask | None,
    mean: Floats,
    model: OutlierModel,
    verdicts: Verdicts,
    predict: Predictor,
    rounds: int,
    slack: Floats,
) -> Floats:
    """Refine `verdicts` against any fit that used their weights; return each band's spread.

    `slack` multiplies each pixel's variance. So does a bad fit in all its bands:
    such a pixel is unusual, not corrupt.
    """
    bands, pixels = values.shape
    spread = model.spread.astype(np.float32)[:, None]
    densities = model.densities
    usual = np.float32(1 + 2 * np.sqrt(2 / bands))

    def judge_block(part: slice) -> Floats:
        whitened, odds = whiten_block(
            values, part.start, part.stop, mean, model.spread, model.start, model.step, densities
        )
        weights = verdicts.weights[:, part].copy()
        if missing is not None:
            gaps = missing[:, part]
            np.copyto(odds, _CERTAIN, where=gaps)
            np.copyto(weights, 0, where=gaps)
        for _ in range(rounds):
            fit, variance = predict(part, whitened, weights)
            sums = _reweigh(whitened, odds, fit, variance, slack[part], usual, weights)
        verdicts.weights[:, part] = weights
        np.multiply(fit, spread, out=verdicts.residuals[:, part])
        return sums

    width = max(64, _ENTRIES_PER_BLOCK // max(bands, 50) // 32 * 32)
    squares, inliers = np.sum(parallel_slices(judge_block, pixels, width), axis=0)
    return model.spread * np.sqrt((squares + 1) / (inliers + 1))


def replace_outliers(
    values: Floats, verdicts: Verdicts, present: Mask | None, spread: Floats, unbiased: bool
) -> Floats:
    """Turn the residuals, in place, into a cube with Gaussian-like noise only.

    Each entry becomes prediction + weight x residual. Returns the gain: the share of a band's
    signal that the weights let through. If `unbiased`, the second term is divided by it.
    """
    counted = np.ones(values.shape[1], np.float32) if present is None else present.astype("f4")
    return np.array(
        parallel_map(
            lambda b: _replace(
                values[b], verdicts.weights[b], verdicts.residuals[b], counted, spread[b], unbiased
            ),
            range(len(values)),
        )
    )


@kernel
def _replace(
    values: Floats,
    weights: Floats,
    residuals: Floats,
    counted: Floats,
    spread: float,
    unbiased: bool,
) -> np.float32:
    once, twice, total, count = np.float32(1e-30), np.float32(1e-30), np.float32(0), np.float32(0)
    for p in range(len(values)):
        score = weights[p] * residuals[p]
        once += score * residuals[p]
        twice += score * score
        total += weights[p]
        count += counted[p]
    gain = max(twice / once * total / max(count, np.float32(1)), np.float32(0.05))
    boost = np.float32(1) / gain if unbiased else np.float32(1)
    limit = np.float32(6 * spread)
    for p in range(len(values)):
        excess = weights[p] * boost - np.float32(1)
        # An unusual pixel is an inlier with a huge residual, which must not be magnified.
        residual = min(max(residuals[p], -limit), limit) if excess > 0 else residuals[p]
        residuals[p] = values[p] + excess * residual
    return gain


@kernel
def select_residuals(
    values: Floats, clean: Floats, start: float, step: float, limits: Floats, far: bool, out: Floats
) -> None:
    """One band's residuals that are beyond their value's limit, or else those within it."""
    origin, per_step = np.float32(start), np.float32(1 / step)
    for p in range(len(values)):
        out[p] = limits[bin_of(values[p], origin, per_step)]
    for p in range(len(values)):
        residual = values[p] - clean[p]
        out[p] = residual if (abs(residual) > out[p]) == far else np.float32(0)


@kernel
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


@kernel
def whiten_block(
    values: Floats,
    first: int,
    last: int,
    mean: Floats,
    spread: Floats,
    start: Floats,
    step: Floats,
    densities: Floats,
) -> tuple[Floats, Floats]:
    """A block in units of spread, and the (band, bin) table `densities` at each of its values."""
    whitened = np.empty((len(values), last - first), np.float32)
    odds = np.empty((len(values), last - first), np.float32)
    bins = np.empty(last - first, np.uint32)
    for b in range(len(values)):
        row, table = values[b, first:last], densities[b]
        centre, scale = np.float32(mean[b]), np.float32(1 / spread[b])
        origin, per_step = np.float32(start[b]), np.float32(1 / step[b])
        for p in range(last - first):
            whitened[b, p] = (row[p] - centre) * scale
            bins[p] = bin_of(row[p], origin, per_step)
        for p in range(last - first):
            odds[b, p] = table[bins[p]]
    return whitened, odds


@kernel
def _reweigh(
    values: Floats,
    odds: Floats,
    fit: Floats,
    variance: Floats,
    slack: Floats,
    usual: np.float32,
    weights: Floats,
) -> Floats:
    """Update `weights` from the leave-one-out residuals, which replace `fit`.

    Returns each band's sums of weighted squared residuals and of weights.
    """
    bands, pixels = values.shape
    one = np.float32(1)
    squares, counts = np.zeros(pixels, np.float32), np.zeros(pixels, np.float32)
    for b in range(bands):
        for p in range(pixels):
            own = max(variance[b, p], np.float32(0))
            free = max(one - weights[b, p] * own, np.float32(1e-3))
            residual = (values[b, p] - fit[b, p]) / free
            precision = free / ((free + own) * slack[p])
            fit[b, p], variance[b, p] = residual, precision
            squares[p] += weights[b, p] * residual * residual * precision
            counts[p] += weights[b, p]

    narrowing = np.empty(pixels, np.float32)
    for p in range(pixels):
        narrowing[p] = min(one, usual * (counts[p] + one) / (squares[p] + one))

    sums = np.zeros((2, bands))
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
    return sums
