"""Rare, gross outliers such as cosmic rays, in a cube that has no dense impulses.

Most pixels have none and cost one projection. The others lose their worst entries one at a time,
and the rest is conditioned on exactly, so that a hit leaks into no other band at any rank.
"""

import numpy as np

from napari_hsi_denoise.noise.observed import Observed, Verdicts
from napari_hsi_denoise.noise.outliers.extremes import extreme_slack
from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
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
        most_gaps = 0
        if missing is not None:
            weights[missing[:, part]] = 0
            most_gaps = int(missing[:, part].sum(axis=0).max())
        sums = _condition(scores, weights, precision, slack[part], most_gaps, most_hits)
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


@kernel_for("f4[:,::1], f4[:,::1], f8[:,::1], f4[::1], i8, i8")
def _condition(
    scores: Floats, weights: Floats, precision: Floats, slack: Floats, most_gaps: int, most: int
) -> Floats:
    """Turn `precision @ values` into leave-one-out residuals, and zero the weights of hits.

    Returns each band's sum of squared standard scores, and of weights.
    """
    bands, pixels = scores.shape
    work = np.zeros((3, pixels), np.float32)
    worst, gaps, squares = work[0], work[1], work[2]
    for b in range(bands):
        per_variance = np.float32(1 / max(precision[b, b], _LEAST_PRECISION))
        for p in range(pixels):
            worst[p] = max(worst[p], scores[b, p] * scores[b, p] * per_variance)
            gaps[p] += np.float32(1) - weights[b, p]
            scores[b, p] *= per_variance
    factor = np.empty((min(most_gaps + most + 1, bands), bands))
    for p in range(pixels):
        if gaps[p] < bands and (gaps[p] > 0 or worst[p] > HIT**2 * slack[p]):
            _peel(scores, weights, p, precision, HIT**2 * slack[p], most, factor)

    # A pixel that fits badly in all bands is unusual, and must not raise the bands' levels.
    for b in range(bands):
        own = np.float32(precision[b, b])
        for p in range(pixels):
            squares[p] += weights[b, p] * scores[b, p] * scores[b, p] * own
    usual = np.float32(bands + 2 * np.sqrt(2 * bands))
    for p in range(pixels):
        squares[p] = usual / max(squares[p], usual)
    sums = np.zeros((2, bands), np.float32)
    for b in range(bands):
        total = count = np.float32(0)
        for p in range(pixels):
            total += weights[b, p] * scores[b, p] * scores[b, p] * squares[p]
            count += weights[b, p]
        sums[0, b], sums[1, b] = total * precision[b, b], count
    return sums


@inner_kernel
def _peel(
    residuals: Floats,
    weights: Floats,
    pixel: int,
    precision: Floats,
    limit: float,
    most: int,
    factor: Floats,
) -> None:
    """Drop a pixel's gaps, then its worst entries, growing their precision's Cholesky `factor`.

    Hits mask each other, so all up to the last that stands out from the rest are hits (Rosner).
    """
    bands = len(precision)
    score, left = np.empty(bands), np.empty(bands)
    order, pulls = np.empty(len(factor), np.int64), np.empty(len(factor))
    dropped, gaps = np.empty(bands), 0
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
