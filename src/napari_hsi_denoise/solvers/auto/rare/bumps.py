"""Peaks and dips in one pixel's spectrum, among impulses.

Entry by entry, a dip that reaches the value of pepper is pepper. As a whole it is not: impulses
seldom hit band after band, and do not taper off.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.observed import Observed
from napari_hsi_denoise.noise.outliers.histogram import USUAL_DENSITY
from napari_hsi_denoise.noise.outliers.weights import whiten_block
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.vouching import GAP, INLIER

# Log-likelihood ratios: of a run of bands that is worth a fit, and of a bump that is believed.
_PROMISING, _CONVINCING = 10.0, 14.5
# Real features are not quite Gaussian: this share of a bump's height counts as noise.
_MISFIT = 0.12
# In noise levels: the height that a run is scored against, and below which a bump is cut off.
_TYPICAL, _FAINTEST = np.float32(2.5), 0.1
# So many centres and widths are tried, in steps that are shares of the run's length.
_TRIALS, _SHIFT, _NARROWEST, _WIDENING = 5, 0.13, 0.17, 1.35
_USUAL_SURPRISE = -np.log(USUAL_DENSITY)
# The share of a band's outliers, beyond chance, that may go on into the next band.
_MOST_CONTINUED = 0.25
_PIXELS_PER_TASK, _COUNTED_PIXELS = 1024, 6000


@dataclass(frozen=True)
class Bumps:
    """Their entries, as indices into the flat cube, and their heights there."""

    entries: NDArray[np.intp]
    heights: Floats


def find_bumps(observed: Observed, fit: Fit, grades: Floats, clean: Floats) -> Bumps:
    """In what `clean`, as (band, pixel), leaves of the cube."""
    model, (bands, pixels) = fit.outliers, clean.shape
    surprises = np.maximum(-np.log(model.densities), np.float32(0))
    surprises[_outliers_come_in_runs(observed, grades)] = 0
    if not ((surprises > 0) & (surprises < _USUAL_SURPRISE)).any():
        return Bumps(np.empty(0, np.intp), np.empty(0, np.float32))
    per_spread = (1 / model.spread).astype(np.float32)[:, None]
    # It takes this many bands of correlated noise to hold one independent value.
    doubt = 1.0 if fit.band_lags is None else max(2 * float(fit.band_lags.sum()) - 1, 1.0)

    def search(part: slice) -> tuple[NDArray[np.intp], Floats]:
        residuals, surprise = whiten_block(observed.values, part, np.zeros(bands), model, surprises)
        residuals -= clean[:, part] * per_spread
        if observed.missing is not None:
            np.copyto(surprise, 0, where=observed.missing[:, part])
        runs = np.zeros((2, 5, residuals.shape[1]), np.float32)
        _best_runs(residuals, surprise, 1, runs[0])
        _best_runs(residuals, surprise, -1, runs[1])
        score, first, last = runs[:, 0], runs[:, 1], runs[:, 2]
        side, pixel = np.nonzero((score > _PROMISING * doubt) & (last - first >= 2))
        residuals, surprise = (np.ascontiguousarray(a[:, pixel].T) for a in (residuals, surprise))
        ends, bumps = runs[side, 1:3, pixel].astype(np.int64, order="C"), np.zeros_like(residuals)
        _fit_bumps(residuals, surprise, ends, _CONVINCING * doubt, np.empty(bands), bumps)
        row, band = np.nonzero(np.abs(bumps) > _FAINTEST)
        return band * pixels + part.start + pixel[row], bumps[row, band] / per_spread[band, 0]

    found = parallel_slices(search, pixels, _PIXELS_PER_TASK)
    return Bumps(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def _outliers_come_in_runs(observed: Observed, grades: Floats) -> Mask:
    """The bands where a run proves nothing, since glitches or stripes there span several."""
    some = np.s_[:, :: max(1, grades.shape[1] // _COUNTED_PIXELS) | 1]
    outliers = (grades[some] > INLIER) & (grades[some] < GAP)
    counts = np.count_nonzero(outliers, axis=1)
    chance = counts[1:] * counts[:-1] / max(observed.footprint.ravel()[some[1]].sum(), 1)
    beyond = np.count_nonzero(outliers[1:] & outliers[:-1], axis=1) - chance
    continued = beyond > _MOST_CONTINUED * np.maximum(counts[1:], counts[:-1]) + 2
    return ndimage.binary_dilation(np.append(continued, False) | np.append(False, continued))


@kernel_for("f4[:,::1], f4[:,::1], i8, f4[:,::1]")
def _best_runs(residuals: Floats, surprise: Floats, sign: int, runs: Floats) -> None:
    """Score, first band and last band of each pixel's likeliest run of that sign.

    They go into the first three of the five rows of zeros in `runs`. `surprise` is minus the log
    density of impulses at each entry's value.
    """
    bands, pixels = residuals.shape
    half, zero = np.float32(0.5), np.float32(0)
    best, first, last, total, start = runs[0], runs[1], runs[2], runs[3], runs[4]
    for b in range(bands):
        band = np.float32(b)
        for p in range(pixels):
            residual, cap, before = np.float32(sign) * residuals[b, p], surprise[b, p], total[p]
            short = max(_TYPICAL - residual, zero)
            score = min(half * residual * residual, cap) - min(half * short * short + half, cap)
            total[p] = max(before, zero) + score
            start[p] = max(start[p], band * np.float32(before <= 0))
        for p in range(pixels):
            better = np.float32(total[p] > best[p])
            first[p], last[p] = max(first[p], better * start[p]), max(last[p], better * band)
            best[p] = max(best[p], total[p])


@kernel_for("f4[:,::1], f4[:,::1], i8[:,::1], f8, f8[::1], f4[:,::1]")
def _fit_bumps(
    residuals: Floats,
    surprise: Floats,
    ends: NDArray[np.int64],
    least: float,
    shape: Floats,
    bumps: Floats,
) -> None:
    """For each row, the likeliest Gaussian bump about the `ends` of its run, if it gains `least`.

    Runs with no impulse in or beside them are skipped: smoothing finds those.
    """
    rows, bands = residuals.shape
    for row in range(rows):
        own, cap = residuals[row], surprise[row]
        begin, end = ends[row, 0], ends[row, 1]
        length, middle = end - begin + 1, (begin + end) / 2
        near_impulses = False
        for b in range(max(begin - 1, 0), min(end + 2, bands)):
            near_impulses |= 0 < cap[b] < min(0.5 * own[b] ** 2, _USUAL_SURPRISE)
        best = least
        for trial in range(_TRIALS**2 * near_impulses):
            centre = middle + length * _SHIFT * (trial % _TRIALS - _TRIALS // 2)
            width = max(length * _NARROWEST * _WIDENING ** (trial // _TRIALS), 1.0)
            low, high = max(int(centre - 3 * width), 0), min(int(centre + 3 * width + 2), bands)
            # Slices let the loops start at 0, which spares the checks for negative indices.
            near, caps, unexplained = own[low:high], cap[low:high], 0.0
            for b in range(len(near)):
                shape[b] = np.exp(-0.5 * ((low + b - centre) / width) ** 2)
                unexplained += min(0.5 * near[b] ** 2, np.float64(caps[b]))
            # Any one entry may be an impulse, so the height starts from each of two.
            for start in range(2):
                at = min(max(int(centre) + start, low), high - 1) - low
                height, gain = near[at] / shape[at], unexplained
                for step in range(3):
                    pull, mass = 0.0, 1e-9
                    for b in range(len(near)):
                        variance = 1 + (_MISFIT * height * shape[b]) ** 2
                        cost = 0.5 * (near[b] - height * shape[b]) ** 2 / variance
                        trust = (cost < caps[b]) * shape[b] / variance
                        pull, mass = pull + trust * near[b], mass + trust * shape[b]
                        if step == 2:
                            gain -= min(cost + 0.5 * np.log(variance), np.float64(caps[b]))
                    height = pull / mass
                if gain > best:
                    best = gain
                    for b in range(bands):
                        bumps[row, b] = height * shape[b - low] if low <= b < high else 0
