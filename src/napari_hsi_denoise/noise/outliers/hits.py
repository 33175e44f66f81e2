"""Rare, gross outliers such as cosmic rays, in a cube that has no dense impulses.

Most pixels have none and cost one projection. The others lose their worst entries one at a time,
and the rest is conditioned on exactly, so that a hit leaks into no other band at any rank.
"""

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.noise.observed import Observed, Verdicts
from napari_hsi_denoise.noise.outliers.extremes import extreme_slack
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask

HIT = 5.0
"""Standard deviations: Gaussian noise exceeds it in one entry of 1.7 million."""

# A ray's track spans about a dozen bands at most. A pixel with more misfits is an unusual one.
_MOST_HITS = 16
_ENTRIES_PER_BLOCK = 100_000
_MEAN_SIZE = np.sqrt(2 / np.pi)
"""Of a unit Gaussian."""
# The least precision left to a band that the spectra explain almost wholly, for rounding's sake.
_LEAST_PRECISION = 1e-5


def judge_hits(
    observed: Observed, mean: Floats, loadings: Floats, spread: Floats, out: tuple[Floats, Floats]
) -> Verdicts:
    """Weights of 0 or 1, for pixels that are `mean + loadings @ normal + spread x normal`."""
    values, missing = observed.values, observed.missing
    bands, pixels = values.shape
    spectra, strengths, _ = np.linalg.svd(loadings / spread[:, None], full_matrices=False)
    shrunk = spectra * strengths / np.sqrt(1 + strengths**2)
    precision = np.eye(bands) - shrunk @ shrunk.T
    shrunk, centre = shrunk.astype(np.float32), mean.astype(np.float32)[:, None]
    unit, most_hits = spread.astype(np.float32), min(_MOST_HITS, bands // 4)
    slack = extreme_slack(values, mean, spread, np.linalg.norm(loadings, axis=1))

    def judge_block(part: slice) -> Floats:
        scores = (values[:, part] - centre) / unit[:, None]
        scores -= shrunk @ (shrunk.T @ scores)
        weights = np.ones(scores.shape, np.float32)
        if missing is not None:
            weights[missing[:, part]] = 0
        worst, gaps = np.zeros((2, scores.shape[1]), np.float32)
        _leave_one_out(scores, weights, precision, worst, gaps)
        limits = HIT**2 * slack[part]
        suspects = np.flatnonzero((gaps < bands) & ((gaps > 0) | (worst > limits)))
        if len(suspects):
            factor = np.empty((min(int(gaps.max()) + most_hits + 1, bands), bands))
            room = factor, np.empty((4, bands)), np.empty(bands, np.int64)
            _peel(scores, weights, suspects, precision, limits, most_hits, *room)
        sums = np.empty((2, bands), np.float32)
        _sum_squares(scores, weights, precision, np.zeros_like(worst), sums)
        scores *= unit[:, None]
        out[0][:, part], out[1][:, part] = weights, scores
        return sums

    width = max(64, _ENTRIES_PER_BLOCK // bands)
    squares, inliers = np.sum(parallel_slices(judge_block, pixels, width), axis=0, dtype=float)
    return Verdicts(*out, spread * np.sqrt((squares + 1) / (inliers + 1)), np.ones(pixels, "f4"))


def gaps_are_affordable(missing: Mask | None, present: Mask | None) -> bool:
    """Conditioning costs a pixel the square of its gaps, so a cube with many takes the mixture."""
    if missing is None:
        return True
    some = np.s_[:: max(1, missing.shape[1] // 5000) | 1]
    gaps = missing[:, some].sum(axis=0) * (True if present is None else present[some])
    return bool(np.mean(gaps**2.0) < (2 * _MOST_HITS) ** 2)


@kernel_for("f4[:,::1], f4[:,::1], f8[:,::1], f4[::1], f4[::1]")
def _leave_one_out(
    scores: Floats, weights: Floats, precision: Floats, worst: Floats, gaps: Floats
) -> None:
    """Turn `precision @ values` into residuals; find each pixel's largest square, and its gaps."""
    for b in range(len(scores)):
        per_variance = np.float32(1 / max(precision[b, b], _LEAST_PRECISION))
        for p in range(len(worst)):
            worst[p] = max(worst[p], scores[b, p] * scores[b, p] * per_variance)
            gaps[p] += np.float32(1) - weights[b, p]
            scores[b, p] *= per_variance


@kernel_for("f4[:,::1], f4[:,::1], f8[:,::1], f4[::1], f4[:,::1]")
def _sum_squares(
    scores: Floats, weights: Floats, precision: Floats, squares: Floats, sums: Floats
) -> None:
    """Each band's sum of squared standard scores, and of weights. `squares` must start as zeros.

    A pixel that fits badly in all bands is unusual, and must not raise the bands' levels.
    """
    bands, pixels = scores.shape
    for b in range(bands):
        own = np.float32(precision[b, b])
        for p in range(pixels):
            squares[p] += weights[b, p] * scores[b, p] * scores[b, p] * own
    usual = np.float32(bands + 2 * np.sqrt(2 * bands))
    for p in range(pixels):
        squares[p] = usual / max(squares[p], usual)
    for b in range(bands):
        total = count = np.float32(0)
        for p in range(pixels):
            total += weights[b, p] * scores[b, p] * scores[b, p] * squares[p]
            count += weights[b, p]
        sums[0, b], sums[1, b] = total * precision[b, b], count


@kernel_for("f4[:,::1], f4[:,::1], i8[::1], f8[:,::1], f4[::1], i8, f8[:,::1], f8[:,::1], i8[::1]")
def _peel(
    residuals: Floats,
    weights: Floats,
    pixels: NDArray[np.int64],
    precision: Floats,
    limits: Floats,
    most: int,
    factor: Floats,
    work: Floats,
    order: NDArray[np.int64],
) -> None:
    """Drop a pixel's gaps, then its worst entries, growing their precision's Cholesky `factor`.

    Hits mask each other, so all up to the last that stands out from the rest are hits (Rosner).
    """
    bands = len(precision)
    score, left, dropped, pulls = work[0], work[1], work[2], work[3]
    for pixel in pixels:
        limit, gaps = np.float64(limits[pixel]), 0
        for b in range(bands):
            left[b], dropped[b] = max(precision[b, b], _LEAST_PRECISION), 0
            score[b] = residuals[b, pixel] * left[b]
            if weights[b, pixel] == 0:
                order[gaps] = b
                gaps += 1
        taken, count = 0, gaps
        while taken < min(gaps + most, bands - 1):
            if taken >= gaps:
                largest = limit
                for b in range(bands):
                    square = score[b] ** 2 / left[b] * (1 - dropped[b])
                    if square > largest:
                        largest, order[taken] = square, b
                if largest == limit:
                    break
            band, column = order[taken], factor[taken]
            for b in range(bands):
                column[b] = precision[band, b]
            for k in range(taken):
                share = factor[k, band]
                for b in range(bands):
                    column[b] -= share * factor[k, b]
            root = np.sqrt(left[band])
            pull, size = score[band] / root, 0.0
            dropped[band], pulls[taken], column[band] = 1, pull, left[band]
            for b in range(bands):
                column[b] /= root
                score[b] -= column[b] * pull
                left[b] = max(left[b] - column[b] ** 2, _LEAST_PRECISION)
                size += abs(score[b]) / np.sqrt(left[b]) * (1 - dropped[b])
            taken += 1
            if taken == count or (
                taken > gaps and abs(pull) * (bands - taken) * _MEAN_SIZE > HIT * size
            ):
                count = taken
                for b in range(bands):
                    residuals[b, pixel] = score[b] / left[b]
        for k in range(count - 1, -1, -1):
            for later in range(k + 1, count):
                pulls[k] -= factor[k, order[later]] * pulls[later]
            pulls[k] /= factor[k, order[k]]
            residuals[order[k], pixel], weights[order[k], pixel] = pulls[k], 0
