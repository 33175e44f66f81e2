"""Which entries are outliers: a mixture of Gaussian noise and a histogram of outlier values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.operators.compiled import kernel
from napari_hsi_denoise.operators.threads import parallel_map, parallel_slices
from napari_hsi_denoise.operators.types import Floats, Mask

BINS = 64
# Outliers expected in a band that showed none. It puts the threshold near 4.5 sigma.
_LEAST_SHARE = 3e-4
_CERTAIN = np.float32(1e12)
_ENTRIES_PER_BLOCK = 50_000
_MOST_COUNTED = 16_000
_FAR = 2.5
# Bins whose outliers would seldom be far are trusted less.
_DOUBT = 3e-4

Predictor = Callable[[slice, Floats, Floats], tuple[Floats, Floats]]
"""From a block's place, values and weights to a fit and its variance, in units of `spread`."""


@dataclass(frozen=True, kw_only=True)
class OutlierModel:
    spread: Floats
    """The standard deviation of each band's inliers about the fit."""
    start: Floats
    step: Floats
    odds: Floats
    """(band, bin): outliers with a value in the bin, per inlier. The end bins have no limit."""
    least_spread: Floats
    """Where values come in coarse steps, a step or two is never an outlier."""
    has_impulses: Mask
    """The bands whose outliers are counted at all."""

    @classmethod
    def without_counts(
        cls, spread: Floats, low: Floats, high: Floats, least_spread: Floats, has_impulses: Mask
    ) -> Self:
        """With bins that cover the clean range [low, high] and its noise."""
        spread = np.maximum(spread, least_spread)
        # Bins finer than the steps would overstate the density of outliers.
        margin = np.maximum(
            4 * spread + 0.15 * (high - low), (BINS * least_spread - (high - low)) / 2
        )
        return cls(
            spread=spread,
            start=low - margin,
            step=(high - low + 2 * margin) / BINS,
            odds=np.full((len(spread), BINS), _LEAST_SHARE / BINS, np.float32),
            least_spread=least_spread,
            has_impulses=has_impulses,
        )

    def recounted(
        self,
        values: Floats,
        verdicts: "Verdicts",
        missing: Mask | None,
        spread: Floats,
        low: Floats,
        high: Floats,
    ) -> Self:
        """With the histogram that `verdicts` imply.

        Only outliers far from their prediction can be seen, so each bin's count is scaled up by
        how often a value there would be far. Counting all by their weights converges far more
        slowly, and is used only where a value is never far.
        """
        empty = self.without_counts(spread, low, high, self.least_spread, self.has_impulses)
        spread, start, step = empty.spread, empty.start, empty.step
        stride = max(1, values.shape[1] // _MOST_COUNTED) | 1
        no_gaps = np.zeros(values.shape[1], bool)

        def tally(b: int) -> Floats:
            gaps = no_gaps if missing is None else missing[b]
            return _tally(
                values[b],
                verdicts.weights[b],
                verdicts.residuals[b],
                gaps,
                start[b],
                step[b],
                _FAR * spread[b],
                stride,
            )

        seen, predicted, observed, weighed = np.stack(
            parallel_map(tally, range(len(values))), axis=1
        )
        entries = np.maximum(predicted.sum(axis=1, keepdims=True), 1)
        distance = np.abs(np.arange(BINS)[:, None] - np.arange(BINS))
        is_far = np.clip(distance - (_FAR * spread / step)[:, None, None] + 0.5, 0, 1)
        visible = (is_far @ predicted[:, :, None])[:, :, 0] / entries
        counts = (seen * visible + _DOUBT * weighed) / (visible**2 + _DOUBT)
        counts[_outliers_carry_signal(predicted, observed, spread / step) | ~self.has_impulses] = 0
        counts, weighed = ndimage.convolve1d([counts, weighed], [0.15, 0.7, 0.15], axis=2)
        # A bin must earn its place with more than a stray entry.
        shares = counts * weighed**2 / (weighed**2 + 3) / entries
        total = shares.sum(axis=1, keepdims=True)
        odds = shares / np.maximum(1 - total, 0.5) + (_LEAST_SHARE + 0.01 * total) / BINS
        return replace(empty, odds=odds.astype(np.float32))

    @property
    def densities(self) -> Floats:
        """`odds` per unit of spread, relative to the peak of a unit Gaussian."""
        return (self.odds * (np.sqrt(2 * np.pi) * self.spread / self.step)[:, None]).astype("f4")

    def rescaled(self, origin: Floats, unit: Floats) -> Self:
        start = (self.start - origin) / unit
        return replace(
            self,
            spread=self.spread / unit,
            start=start,
            step=self.step / unit,
            least_spread=self.least_spread / unit,
        )


def _outliers_carry_signal(entries: Floats, observed: Floats, spread: Floats) -> Mask:
    """Impulses only flatten the slope of a band's values on their predictions. Where it is steep
    or reversed, the supposed outliers follow the scene: they are a long tail of the noise."""
    bins = np.arange(BINS)
    centred = bins - (entries @ bins / np.maximum(entries.sum(axis=1), 1))[:, None]
    leverage = (entries * centred**2).sum(axis=1) + 1
    slope = (observed * centred).sum(axis=1) / leverage
    return np.abs(slope - 0.7) > 0.55 + 8 * spread / np.sqrt(leverage)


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
    # A white pixel looks like salt in every band, which salt does not do.
    inliers = verdicts.weights.sum(axis=0)
    if len(values) > 3:
        verdicts.weights[:, inliers < 0.4 * np.median(inliers)] = 1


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

    `slack` multiplies each pixel's variance.
    """
    bands, pixels = values.shape
    spread = model.spread.astype(np.float32)[:, None]
    densities = model.densities

    def judge_block(part: slice) -> Floats:
        whitened, odds = _whiten(
            values, part.start, part.stop, mean, model.spread, model.start, model.step, densities
        )
        weights = verdicts.weights[:, part].copy()
        if missing is not None:
            gaps = missing[:, part]
            np.copyto(odds, _CERTAIN, where=gaps)
            np.copyto(weights, 0, where=gaps)
        for _ in range(rounds):
            fit, variance = predict(part, whitened, weights)
            sums = _reweigh(whitened, odds, fit, variance, slack[part], weights)
        verdicts.weights[:, part] = weights
        np.multiply(fit, spread, out=verdicts.residuals[:, part])
        return sums

    width = max(64, _ENTRIES_PER_BLOCK // max(bands, 50) // 32 * 32)
    squares, inliers = np.sum(parallel_slices(judge_block, pixels, width), axis=0)
    return model.spread * np.sqrt((squares + 1) / (inliers + 1))


def replace_outliers(
    values: Floats, verdicts: Verdicts, present: Mask | None, unbiased: bool
) -> Floats:
    """Turn the residuals, in place, into a cube with Gaussian-like noise only.

    Each entry becomes prediction + weight x residual. Returns the gain: the share of a band's
    signal that the weights let through. If `unbiased`, the second term is divided by it.
    """
    counted = np.ones(values.shape[1], np.float32) if present is None else present.astype("f4")
    return np.array(
        parallel_map(
            lambda b: _replace(
                values[b], verdicts.weights[b], verdicts.residuals[b], counted, unbiased
            ),
            range(len(values)),
        )
    )


@kernel
def _replace(
    values: Floats, weights: Floats, residuals: Floats, counted: Floats, unbiased: bool
) -> float:
    once, twice, total, count = np.float32(1e-30), np.float32(1e-30), np.float32(0), np.float32(0)
    for p in range(len(values)):
        score = weights[p] * residuals[p]
        once += score * residuals[p]
        twice += score * score
        total += weights[p]
        count += counted[p]
    gain = max(twice / once * total / max(count, np.float32(1)), np.float32(0.05))
    boost = np.float32(1) / gain if unbiased else np.float32(1)
    for p in range(len(values)):
        residuals[p] = values[p] + (weights[p] * boost - np.float32(1)) * residuals[p]
    return gain


@kernel
def bin_of(value: float, start: float, per_step: float) -> np.uint32:
    return np.uint32(min(max((value - start) * per_step, np.float32(0)), np.float32(BINS - 1)))


@kernel
def _tally(
    values: Floats,
    weights: Floats,
    residuals: Floats,
    missing: Mask,
    start: float,
    step: float,
    far: float,
    stride: int,
) -> Floats:
    """Far outliers by their value's bin; entries, and their summed bins, by their prediction's."""
    counts = np.zeros((4, BINS))
    origin, per_step = np.float32(start), np.float32(1 / step)
    for p in range(0, len(values), stride):
        if not missing[p]:
            found = bin_of(values[p], origin, per_step)
            expected = bin_of(values[p] - residuals[p], origin, per_step)
            counts[0, found] += (1 - weights[p]) * (abs(residuals[p]) > far)
            counts[1, expected] += 1
            counts[2, expected] += found
            counts[3, found] += 1 - weights[p]
    return counts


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
def _whiten(
    values: Floats,
    first: int,
    last: int,
    mean: Floats,
    spread: Floats,
    start: Floats,
    step: Floats,
    densities: Floats,
) -> tuple[Floats, Floats]:
    """A block in units of spread, and the density of outliers at each of its values."""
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
    values: Floats, odds: Floats, fit: Floats, variance: Floats, slack: Floats, weights: Floats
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

    # A pixel that fits badly in all bands is unusual, not corrupt: widen its variance.
    narrowing = np.empty(pixels, np.float32)
    usual = np.float32(1 + 2 * np.sqrt(2 / bands))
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
