"""What values outliers take in each band, and how often: a histogram beside a Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hsi_denoise.noise.observed import Observed, Verdicts
from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask

BINS = 64
USUAL_DENSITY = 5e-4
"""Where outliers are at least this dense, as in salt and pepper, a far value is one of them."""

# Outliers expected in a band that showed none. It puts the threshold near 4.5 sigma.
_LEAST_SHARE = 3e-4
# From these shares up, of the whole cube or of one band, impulses are worth a histogram.
_DENSE_IN_CUBE, _DENSE_IN_BAND = 0.002, 0.02
_FEWEST_IN_BAND = 30
_MOST_SHARE, _SWAMPED = 0.9, 1.5
# The share of a band's outliers that may take a value which none has taken so far.
_UNSEEN = 0.01
# An outlier is seen if it lies this many spreads, and this share of the band's contrast, from its
# prediction. The long tail of a real sensor's noise follows the scene, and stays closer than that.
_FAR_SPREADS, _FAR_CONTRAST = 2.5, 0.5
# Bins whose outliers would seldom be far are trusted less.
_DOUBT = 3e-4
# Unseen outliers of one value, per seen one of any. More, and a flat band's commonest is pepper.
_MOST_HIDDEN = 1.5
# A bin with this many outliers has earned half its place; a stray entry earns little.
_EARNED = 8**0.5
# An impulse stands alone: one of its two neighbours has less than this share of its residual.
_ALONE = np.float32(0.45)
# Impulses flatten the slope of a band's values on their predictions, to within this range.
_SLOPES, _SLOPE_ERRORS = (0.15, 1.25), 6
# The bins reach beyond the clean range by so many spreads, plus this share of it.
_MARGIN_SPREADS, _MARGIN_SHARE = 4, 0.1
# Entries of a higher weight are not worth counting.
_SOUND = np.float32(0.98)
SMOOTHING = np.array([0.15, 0.7, 0.15])
_MOST_COUNTED, _BANDS_PER_TASK = 8000, 24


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
    ceiling: Floats | float = 1.0
    """(band, bin): the largest share of entries that outliers may be counted as."""
    dense: bool = True
    """Whether the cube has impulses, and not just rare hits."""

    @classmethod
    def without_counts(
        cls, spread: Floats, low: Floats, high: Floats, least_spread: Floats
    ) -> Self:
        """With bins that cover [low, high] and its noise."""
        spread = np.maximum(spread, least_spread)
        # Bins finer than the steps would overstate the density of outliers.
        margin = np.maximum(
            _MARGIN_SPREADS * spread + _MARGIN_SHARE * (high - low),
            (BINS * least_spread - (high - low)) / 2,
        )
        return cls(
            spread=spread,
            start=low - margin,
            step=(high - low + 2 * margin) / BINS,
            odds=np.full((len(spread), BINS), _LEAST_SHARE / BINS, np.float32),
            least_spread=least_spread,
        )

    def recounted(
        self, observed: Observed, verdicts: Verdicts, contrast: Floats | float = 0
    ) -> Self:
        """With the histogram that these inlier weights and residuals imply.

        Only outliers far from their prediction can be seen, so each bin's count is scaled up by
        how often a value there would be far. Counting all by their weights converges far more
        slowly, and is used only where a value is never far.
        """
        values, missing = observed.values, observed.missing
        weights, residuals = verdicts.weights, verdicts.residuals
        spread, start, step = np.maximum(verdicts.spread, self.least_spread), self.start, self.step
        far = np.maximum(_FAR_SPREADS * spread, _FAR_CONTRAST * contrast)
        stride = max(1, values.shape[1] // _MOST_COUNTED) | 1

        def tally(part: slice) -> Floats:
            gaps = np.zeros(values[part].shape, bool) if missing is None else missing[part]
            doubtful = np.empty(values.shape[1] // stride + 1, np.uint32)
            counts = np.zeros((5, len(gaps), BINS), np.float32)
            _tally(
                values[part], weights[part], residuals[part], gaps, start[part], step[part],
                far[part], stride, doubtful, counts,
            )  # fmt: skip
            return counts

        seen, predicted, taken, weighed, found = np.concatenate(
            parallel_slices(tally, len(values), _BANDS_PER_TASK), axis=1, dtype=float
        )
        entries = np.maximum(predicted.sum(axis=1, keepdims=True), 1)
        visible = _farther_than(far / step, predicted) / entries
        hidden = np.minimum(weighed, _MOST_HIDDEN * seen.sum(axis=1, keepdims=True))
        counts = (seen * visible + _DOUBT * hidden) / (visible**2 + _DOUBT)
        counts[_outliers_carry_signal(predicted, taken, found)] = 0
        counts, weighed = ndimage.convolve1d([counts, weighed], SMOOTHING, axis=2)
        shares = np.minimum(counts * weighed**2 / (weighed**2 + _EARNED**2) / entries, self.ceiling)
        total = shares.sum(axis=1, keepdims=True)
        odds = (
            shares / (1 - np.minimum(total, _MOST_SHARE)) + (_LEAST_SHARE + _UNSEEN * total) / BINS
        )
        # Once impulses outnumber a band's inliers, counting again would hand them those too.
        odds = np.where(self.odds.sum(axis=1, keepdims=True) > _SWAMPED, self.odds, odds)
        in_a_band = (total > _DENSE_IN_BAND) & (total * entries > _FEWEST_IN_BAND)
        dense = bool(total.mean() > _DENSE_IN_CUBE or in_a_band.any())
        return replace(self, spread=spread, odds=odds.astype(np.float32), dense=dense)

    @property
    def least_sigma(self) -> Floats:
        """A band that is constant but for its outliers must not be whitened to infinity."""
        return self.least_spread / 50

    @cached_property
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


def _farther_than(reach: Floats, counts: Floats) -> Floats:
    """How many of each band's `counts` lie beyond its `reach`, in bins, from each bin's middle."""
    below, bins = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1), np.arange(BINS)
    whole, part = np.divmod(np.minimum(reach, BINS)[:, None] - 0.5, 1)

    def within(steps: Floats) -> Floats:
        ends = (np.clip(at, 0, BINS).astype(np.intp) for at in (bins + steps + 1, bins - steps))
        return np.maximum(np.subtract(*(np.take_along_axis(below, at, 1) for at in ends)), 0)

    return np.maximum(below[:, -1:] - (1 - part) * within(whole) - part * within(whole + 1), 0)


def _outliers_carry_signal(entries: Floats, observed: Floats, found: Floats) -> Mask:
    """Impulses only flatten the slope of a band's values on their predictions. Where it is steep
    or reversed, the supposed outliers follow the scene: they are a long tail of the noise."""
    bins = np.arange(BINS)
    centred = bins - (entries @ bins / np.maximum(entries.sum(axis=1), 1))[:, None]
    leverage = (entries * centred**2).sum(axis=1) + 1
    slope = (observed * centred).sum(axis=1) / leverage
    found = found / np.maximum(found.sum(axis=1, keepdims=True), 1)
    scatter = np.maximum(found @ bins**2 - (found @ bins) ** 2, 0)
    return np.abs(slope - np.clip(slope, *_SLOPES)) > _SLOPE_ERRORS * np.sqrt(scatter / leverage)


@inner_kernel
def bin_of(value: np.float32, start: np.float32, per_step: np.float32) -> np.uint32:
    return np.uint32(min(max((value - start) * per_step, np.float32(0)), np.float32(BINS - 1)))


@kernel_for(
    "f4[:,::1], f4[:,::1], f4[:,::1], b1[:,::1], f8[::1], f8[::1], f8[::1], i8,"
    " u4[::1], f4[:,:,::1]"
)
def _tally(
    values: Floats,
    weights: Floats,
    residuals: Floats,
    missing: Mask,
    start: Floats,
    step: Floats,
    far: Floats,
    stride: int,
    doubtful: NDArray[np.uint32],
    counts: Floats,
) -> None:
    """Add to each band's histograms of: far outliers; predictions; the values' bins, summed by
    prediction; all outliers; all values."""
    bands, pixels = values.shape
    fewer = 1 if pixels < 3000 else 3
    stands_for = np.float32(fewer)
    for b in range(bands):
        origin, per_step = np.float32(start[b]), np.float32(1 / step[b])
        value, weight, residual, is_gap = values[b], weights[b], residuals[b], missing[b]
        # Listing the doubtful entries first spares a branch that cannot be foreseen, and unsigned
        # indices the checks for negative ones.
        listed, limit = np.uint64(0), np.float32(far[b])
        for p in range(np.uint64(0), np.uint64(pixels), np.uint64(stride)):
            doubtful[listed] = p
            listed += np.uint64((weight[p] < _SOUND) & (not is_gap[p]))
        for at in range(listed):
            place = doubtful[at]
            found, own = bin_of(value[place], origin, per_step), residual[place]
            before, after = residual[max(place - 1, 0)], residual[min(place + 1, pixels - 1)]
            alone = min(before * own, after * own) < _ALONE * own * own
            doubt = np.float32(1) - weight[place]
            counts[0, b, found] += doubt * np.float32((abs(own) > limit) & alone)
            counts[3, b, found] += doubt
        for p in range(np.uint64(0), np.uint64(pixels), np.uint64(fewer * stride)):
            if not is_gap[p]:
                found = bin_of(value[p], origin, per_step)
                expected = bin_of(value[p] - residual[p], origin, per_step)
                counts[1, b, expected] += stands_for
                counts[2, b, expected] += stands_for * np.float32(found)
                counts[4, b, found] += stands_for
