"""Stripes along rows or columns, found in leave-one-out residuals."""

import numpy as np
from scipy import ndimage, special

from napari_hsi_denoise.noise.outliers.weights import Verdicts
from napari_hsi_denoise.noise.stripes.partial import FLANK, find_segments, row_medians
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask

SHORTEST_LINE = 12
_SEGMENTS = 4
_TREND_LINES = 25
# The log-likelihood by which stripes must explain a band better than chance does.
_EVIDENCE = 12
_WORTH_A_NEW_FIT = 0.05


def has_stripes(removed: Floats, sigma: float, contrast: float) -> bool:
    """Whether what a solver took out of one band, NaN where missing, has lines that stand out."""
    for lines in (removed, removed.T):
        lines = lines[:, :: max(1, lines.shape[1] // 64)]
        counts = np.count_nonzero(~np.isnan(lines), axis=1)
        if (long := counts >= SHORTEST_LINE).any():
            offsets = row_medians(lines[long])[:, 0]
            limits = _visible(sigma, contrast) + 7 * sigma / np.sqrt(counts[long])
            if (np.abs(offsets - np.median(offsets)) > limits).any():
                return True
    return False


class LineCorrector:
    """Takes an offset and a gain error out of each line that shows one, a little more each call.

    `removed` holds all that was subtracted from `cube`. `offsets_only` is for residuals that still
    hold the scene's texture, which would pass for gain errors and for stripes on part of a line.
    """

    def __init__(self, cube: Floats, contrast: Floats, offsets_only: bool) -> None:
        self.cube, self._contrast, self._offsets_only = cube, contrast, offsets_only
        self.removed = np.zeros(cube.shape, np.float32)
        self._other = np.zeros(len(cube))
        bands, rows, columns = cube.shape
        self._applied = [np.zeros((2, bands, lines)) for lines in (columns, rows)]

    def correct(self, verdicts: Verdicts, spread: Floats, missing: Mask | None) -> bool:
        """Update the cube and the residuals in place; return whether that calls for a new fit."""
        weights, residuals = (
            a.reshape(self.cube.shape) for a in (verdicts.weights, verdicts.residuals)
        )
        missing = None if missing is None else missing.reshape(self.cube.shape)

        def correct_bands(part: slice) -> float:
            gaps = None if missing is None else missing[part]
            return self._correct(part, weights[part], residuals[part], spread[part, None], gaps)

        bands = len(self.cube)
        return (
            max(parallel_slices(correct_bands, bands, min(48, (bands + 1) // 2))) > _WORTH_A_NEW_FIT
        )

    def _correct(
        self, part: slice, weights: Floats, residuals: Floats, spread: Floats, missing: Mask | None
    ) -> float:
        """Returns the largest share of a band's noise variance that it took out."""
        sums = [_line_sums(*band) for band in zip(self.cube[part], weights, residuals, strict=True)]
        change = 0.0
        for direction, applied in enumerate(self._applied):
            # With the axes swapped, rows are treated as columns.
            cube, removed, residual = (
                a.swapaxes(1, 2) if direction else a
                for a in (self.cube[part], self.removed[part], residuals)
            )
            if cube.shape[1] < SHORTEST_LINE or cube.shape[2] < 4:
                continue
            gaps = missing if missing is None or not direction else missing.swapaxes(1, 2)
            lines = np.stack([band[direction] for band in sums], axis=2).astype(np.float64)
            offset, gain, centre = _line_errors(lines, applied[:, part], spread, self._offsets_only)
            rejected, errors = _rejected_line_errors(
                cube, residual, gaps, lines[0].sum(0), spread, self._offsets_only
            )
            offset[rejected], gain[rejected], centre[rejected] = errors
            applied[:, part] += offset, gain
            for b in np.flatnonzero(offset.any(axis=1) | gain.any(axis=1)):
                step = (offset[b] - gain[b] * centre[b]).astype("f4")
                if gain[b].any():
                    step = step + gain[b].astype("f4") * (cube[b] - residual[b])
                cube[b] -= step
                residual[b] -= step
                removed[b] += step
            taken = (offset**2 + (gain * self._contrast[part, None]) ** 2) / spread**2
            change = max(change, taken.mean(axis=1).max())

            if self._offsets_only:
                continue
            band, line = _uneven_lines(lines, spread)
            if len(band):
                sides = (
                    np.clip(line + shift, 0, cube.shape[2] - 1) for shift in (0, -FLANK, FLANK)
                )
                own, left, right = (residual[band, :, at] / spread[band] for at in sides)
                own = own if gaps is None else own * ~gaps[band, :, line]
                stripes = find_segments(own, (left, right))
                taken = np.bincount(band, (stripes**2).mean(axis=1), len(cube)) / cube.shape[2]
                change = max(change, taken.max())
                stripes *= spread[band]
                np.maximum.at(self._other[part], band, np.abs(stripes).max(axis=1))
                for array, sign in ((cube, -1), (residual, -1), (removed, 1)):
                    array[band, :, line] += sign * stripes
        return change

    def subtract(self, band: int, stripes: Floats) -> None:
        """Take out stripes that were found by other means."""
        self.cube[band] -= stripes
        self.removed[band] += stripes
        self._other[band] += np.std(stripes)

    def striped(self, spread: Floats) -> Mask:
        """The bands from which visible stripes were taken."""
        sizes = [
            np.hypot(offset, gain * self._contrast[:, None]).max(axis=1)
            for offset, gain in self._applied
        ]
        return np.max([*sizes, self._other], axis=0) > _visible(spread, self._contrast)


def _visible(noise: Floats | float, contrast: Floats | float) -> Floats:
    """Fainter stripes are removed but not reported."""
    return np.maximum(0.7 * noise, 0.15 * contrast)


def _line_errors(
    sums: Floats, applied: Floats, spread: Floats, offsets_only: bool
) -> tuple[Floats, Floats, Floats]:
    """Each line's further offset and gain error, and the brightness that the gain pivots on."""
    count, residual, level, square, product = sums
    total = count.sum(axis=0) + 1e-3
    centre, offset = level.sum(axis=0) / total, residual.sum(axis=0) / total
    leverages = np.maximum(square - 2 * centre * level + centre**2 * count, 0)
    products = product - centre * residual - offset * (level - centre * count)
    leverage = leverages.sum(axis=0) + spread**2
    slope = products.sum(axis=0) / leverage
    slope *= leverage > 0.5 * total * spread**2  # on an even line, only the fit's own noise varies
    # The jackknife over segments: one bright object must not pass for a line's gain.
    jackknife = (_SEGMENTS - 1) * np.var(
        (slope * leverage - products) / (leverage - leverages), axis=0
    )
    variance = np.where(jackknife > 4 * spread**2 / leverage, jackknife, spread**2 / leverage)
    gain = _keep_what_stands_out(_detrended(applied[1] + slope), variance) - applied[1]
    gain *= not offsets_only

    # A stripe is the same all along its line. Where the segments disagree, trust the mean less.
    left = residual - count * offset - gain * (level - count * centre)
    scatter = (left**2 / (count + 1e-3)).sum(axis=0) / (_SEGMENTS - 1)
    usual = np.maximum(spread**2, 1.25 * row_medians(scatter))
    variance = np.where(scatter > 4 * usual, scatter, usual) / total
    return (
        _keep_what_stands_out(_detrended(applied[0] + offset), variance) - applied[0],
        gain,
        centre,
    )


def _detrended(estimates: Floats) -> Floats:
    """Shading that the fit missed varies smoothly from line to line; detectors do not."""
    half = min(_TREND_LINES, estimates.shape[1]) // 2
    padded = np.pad(estimates.astype(np.float32), ((0, 0), (half, half)), mode="reflect")
    trend = ndimage.median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:-half]
    # Dense stripes give a running median a wobble of their own, which is no trend.
    wobble = 3.5 * row_medians((estimates - trend) ** 2) / (2 * half + 1)
    power = np.mean(trend**2, axis=1, keepdims=True)
    return estimates - trend * np.maximum(1 - 2 * wobble / (power + 1e-30), 0)


def _keep_what_stands_out(estimates: Floats, variances: Floats) -> Floats:
    """Posterior means, if each band's lines are sound or else off by a Gaussian amount."""
    kept = np.zeros_like(estimates)
    scores = estimates**2 / variances
    lines = scores.shape[1]
    suspect = (scores.max(axis=1) > 16) | (scores.mean(axis=1) > 1 + 3 * np.sqrt(2 / lines))
    if not suspect.any():
        return kept
    estimates, variances, scores = estimates[suspect], variances[suspect], scores[suspect]
    faulty = special.expit(scores - 4)
    precision = 1 / (variances + 4 * row_medians(variances)) ** 2
    for _ in range(6):
        share = np.clip(faulty.mean(axis=1, keepdims=True), 0.5 / lines, 0.99)
        trust = faulty * precision + 1e-30
        width = (trust * (estimates**2 - variances)).sum(1, keepdims=True) / trust.sum(
            1, keepdims=True
        )
        shrink = 1 - variances / (variances + np.maximum(width, 0))
        log_ratio = 0.5 * (scores * shrink + np.log(np.maximum(1 - shrink, 1e-12)))
        faulty = special.expit(log_ratio + special.logit(share))
    evidence = np.logaddexp(np.log1p(-share), np.log(share) + log_ratio).sum(axis=1, keepdims=True)
    kept[suspect] = (evidence > _EVIDENCE) * faulty * shrink * estimates
    return kept


def _rejected_line_errors(
    cube: Floats,
    residuals: Floats,
    missing: Mask | None,
    inliers: Floats,
    spread: Floats,
    offsets_only: bool,
) -> tuple[tuple[Floats, Floats], Floats]:
    """Band and line, and their errors, of stripes so far above the noise that they are all
    outliers. Weighted sums miss those, so this uses medians."""
    valid = np.full(inliers.shape, cube.shape[1]) if missing is None else (~missing).sum(axis=1)
    share = inliers / np.maximum(valid, 1)
    usual = np.quantile(share, 0.75, axis=1, keepdims=True)
    band, line = np.nonzero((share < 0.7 * usual) & (valid >= SHORTEST_LINE))
    if not len(band):
        return (band, line), np.zeros((3, 0))
    residual = residuals[band, :, line]
    level = cube[band, :, line] - residual
    if missing is not None:
        residual[missing[band, :, line]] = level[missing[band, :, line]] = np.nan
    middle = row_medians(level)
    bright = level > middle
    rise, run = (
        row_medians(np.where(bright, a, np.nan)) - row_medians(np.where(bright, np.nan, a))
        for a in (residual, level)
    )
    noise = spread[band]
    significant = (np.abs(rise) > 10 * noise / np.sqrt(valid[band, line, None])) & (run > 0)
    # A slope near -1 would explain any line whose prediction is wrong.
    significant &= (rise > -0.7 * run) & (not offsets_only)
    slope = np.divide(rise, run, out=np.zeros_like(rise), where=significant)
    residual = residual - slope * (level - middle)
    shift = row_medians(residual)
    explained = (row_medians(np.abs(residual - shift)) < 1.5 * noise)[:, 0]
    return (band[explained], line[explained]), np.hstack([shift, slope, middle])[explained].T


def _uneven_lines(sums: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Band and line of those with a segment that is offset, or short of inliers."""
    count, residual = sums[:2]
    offset = np.abs(residual) > spread * (4 * np.sqrt(count) + 0.3 * count)
    usual = np.median(count, axis=2, keepdims=True)
    band, line = np.nonzero((offset | (count < 0.8 * usual - 1.5 * np.sqrt(usual))).any(axis=0))
    return band, line


@kernel
def _line_sums(image: Floats, weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Weighted sums of 1, r, x, x x and x r, for x the prediction, as (sum, segment, line)."""
    rows, columns = image.shape
    down = np.zeros((5, _SEGMENTS, columns), np.float32)
    across = np.zeros((5, _SEGMENTS, rows), np.float32)
    terms = np.empty((5, columns), np.float32)
    for r in range(rows):
        for c in range(columns):
            weight, residual = weights[r, c], residuals[r, c]
            level = image[r, c] - residual
            terms[0, c], terms[1, c], terms[2, c] = weight, weight * residual, weight * level
            terms[3, c], terms[4, c] = weight * level * level, weight * level * residual
        for kind in range(5):
            running = down[kind, r * _SEGMENTS // rows]
            for c in range(columns):
                running[c] += terms[kind, c]
            for segment in range(_SEGMENTS):
                part = terms[
                    kind, segment * columns // _SEGMENTS : (segment + 1) * columns // _SEGMENTS
                ]
                total = np.float32(0)
                for c in range(len(part)):
                    total += part[c]
                across[kind, segment, r] = total
    return down, across
