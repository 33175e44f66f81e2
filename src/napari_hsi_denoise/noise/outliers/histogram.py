"""What values outliers take in each band, and how often: a histogram beside a Gaussian."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask

BINS = 64
USUAL_DENSITY = 5e-4
"""Where outliers are at least this dense, as in salt and pepper, a far value is one of them."""

# Outliers expected in a band that showed none. It puts the threshold near 4.5 sigma.
_LEAST_SHARE = 3e-4
_MOST_COUNTED = 12_000
_BANDS_PER_TASK = 12
_FAR = 2.5
# Bins whose outliers would seldom be far are trusted less.
_DOUBT = 3e-4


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

    @classmethod
    def without_counts(
        cls, spread: Floats, low: Floats, high: Floats, least_spread: Floats
    ) -> Self:
        """With bins that cover [low, high] and its noise."""
        spread = np.maximum(spread, least_spread)
        # Bins finer than the steps would overstate the density of outliers.
        margin = np.maximum(
            4 * spread + 0.1 * (high - low), (BINS * least_spread - (high - low)) / 2
        )
        return cls(
            spread=spread,
            start=low - margin,
            step=(high - low + 2 * margin) / BINS,
            odds=np.full((len(spread), BINS), _LEAST_SHARE / BINS, np.float32),
            least_spread=least_spread,
        )

    def recounted(
        self,
        values: Floats,
        weights: Floats,
        residuals: Floats,
        missing: Mask | None,
        spread: Floats,
    ) -> Self:
        """With the histogram that these inlier weights and residuals imply.

        Only outliers far from their prediction can be seen, so each bin's count is scaled up by
        how often a value there would be far. Counting all by their weights converges far more
        slowly, and is used only where a value is never far.
        """
        spread, start, step = np.maximum(spread, self.least_spread), self.start, self.step
        stride = max(1, values.shape[1] // _MOST_COUNTED) | 1

        def tally(part: slice) -> Floats:
            gaps = np.zeros(values[part].shape, bool) if missing is None else missing[part]
            return _tally(
                values[part], weights[part], residuals[part], gaps, start[part], step[part],
                _FAR * spread[part], stride,
            )  # fmt: skip

        seen, predicted, observed, weighed, found = np.concatenate(
            parallel_slices(tally, len(values), _BANDS_PER_TASK), axis=1
        )
        entries = np.maximum(predicted.sum(axis=1, keepdims=True), 1)
        distance = np.abs(np.arange(BINS)[:, None] - np.arange(BINS))
        is_far = np.clip(distance - (_FAR * spread / step)[:, None, None] + 0.5, 0, 1)
        visible = (is_far @ predicted[:, :, None])[:, :, 0] / entries
        # Or the commonest value of a flat band would end up as pepper.
        hidden = np.minimum(weighed, 1.5 * seen.sum(axis=1, keepdims=True))
        counts = (seen * visible + _DOUBT * hidden) / (visible**2 + _DOUBT)
        counts[_outliers_carry_signal(predicted, observed, found)] = 0
        counts, weighed = ndimage.convolve1d([counts, weighed], [0.15, 0.7, 0.15], axis=2)
        # A bin must earn its place with more than a stray entry.
        shares = np.minimum(counts * weighed**2 / (weighed**2 + 8) / entries, self.ceiling)
        total = shares.sum(axis=1, keepdims=True)
        odds = shares / np.maximum(1 - total, 0.5) + (_LEAST_SHARE + 0.01 * total) / BINS
        return replace(self, spread=spread, odds=odds.astype(np.float32))

    @property
    def densities(self) -> Floats:
        """`odds` per unit of spread, relative to the peak of a unit Gaussian."""
        return (self.odds * (np.sqrt(2 * np.pi) * self.spread / self.step)[:, None]).astype("f4")

    @property
    def limits(self) -> Floats:
        """(band, bin): the residual beyond which a value is more likely an outlier than not."""
        return (self.spread[:, None] * np.sqrt(np.maximum(-2 * np.log(self.densities), 4))).astype(
            "f4"
        )

    def rescaled(self, origin: Floats, unit: Floats) -> Self:
        start = (self.start - origin) / unit
        return replace(
            self,
            spread=self.spread / unit,
            start=start,
            step=self.step / unit,
            least_spread=self.least_spread / unit,
        )


def _outliers_carry_signal(entries: Floats, observed: Floats, found: Floats) -> Mask:
    """Impulses only flatten the slope of a band's values on their predictions. Where it is steep
    or reversed, the supposed outliers follow the scene: they are a long tail of the noise."""
    bins = np.arange(BINS)
    centred = bins - (entries @ bins / np.maximum(entries.sum(axis=1), 1))[:, None]
    leverage = (entries * centred**2).sum(axis=1) + 1
    slope = (observed * centred).sum(axis=1) / leverage
    found = found / np.maximum(found.sum(axis=1, keepdims=True), 1)
    scatter = np.maximum(found @ bins**2 - (found @ bins) ** 2, 0)
    return np.abs(slope - 0.7) > 0.55 + 6 * np.sqrt(scatter / leverage)


@kernel
def bin_of(value: np.float32, start: np.float32, per_step: np.float32) -> np.uint32:
    return np.uint32(min(max((value - start) * per_step, np.float32(0)), np.float32(BINS - 1)))


@kernel
def _tally(
    values: Floats,
    weights: Floats,
    residuals: Floats,
    missing: Mask,
    start: Floats,
    step: Floats,
    far: Floats,
    stride: int,
) -> Floats:
    """Each band's histograms of: far outliers; predictions; the values' bins, summed by
    prediction; all outliers; all values."""
    bands, pixels = values.shape
    counts = np.zeros((5, bands, BINS))
    fewer = 1 if pixels < 3000 else 3
    for b in range(bands):
        origin, per_step = np.float32(start[b]), np.float32(1 / step[b])
        for p in range(0, pixels, stride):
            if weights[b, p] < 0.98 and not missing[b, p]:
                found, residual = bin_of(values[b, p], origin, per_step), residuals[b, p]
                # Impulses stand alone. A run of like residuals may be a feature of the scene.
                before, after = residuals[b, max(p - 1, 0)], residuals[b, min(p + 1, pixels - 1)]
                alone = min(before * residual, after * residual) < 0.45 * residual**2
                counts[0, b, found] += (1 - weights[b, p]) * (abs(residual) > far[b]) * alone
                counts[3, b, found] += 1 - weights[b, p]
        for p in range(0, pixels, fewer * stride):
            if not missing[b, p]:
                found = bin_of(values[b, p], origin, per_step)
                expected = bin_of(values[b, p] - residuals[b, p], origin, per_step)
                counts[1, b, expected] += fewer
                counts[2, b, expected] += fewer * found
                counts[4, b, found] += fewer
    return counts
