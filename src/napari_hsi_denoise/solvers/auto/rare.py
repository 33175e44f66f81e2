"""Giving back rare signal: what the low-rank model left out and noise cannot explain."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.operators.pyramid import halve_bands, halve_pixels
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.bumps import Bumps

CLIP = np.float32(4)
"""No single entry counts for more, so that it takes several to make a detection."""

_SEED, _GROW = 4.7, 2.0
# With little smoothing a few clipped entries decide, and their tails are not Gaussian.
_FINEST_SEED = 5.4
_BAND_LEVELS, _PIXEL_LEVELS = 4, 3
_LINE_REACH = 12
_ANGLES = np.arange(8) * np.pi / 8
_LINES = np.round(
    np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], axis=1)[:, None]
    * np.arange(-_LINE_REACH, _LINE_REACH + 1)[:, None]
).astype(np.int64)
_NEIGHBOURS = np.vstack([np.eye(3), -np.eye(3)]).astype(np.int64)
_ALONG_BANDS = np.array([1, 4, 6, 4, 1], np.float32) / 16
_ALONG_PIXELS = np.array([1, 2, 1], np.float32) / 4


def find_rare_signal(evidence: Floats) -> Mask:
    """Where the whitened, clipped residual stands out once smoothed, at any of several scales."""
    found = np.zeros(evidence.shape, bool)

    def search(smoothed: Floats, band_level: int, pixel_level: int) -> None:
        seed = _SEED if band_level + pixel_level > 1 else _FINEST_SEED
        _mark_regions(
            smoothed, _deviations(smoothed), seed, found, 1 << band_level, 1 << pixel_level
        )

    for band_level in range(min(_BAND_LEVELS, (len(evidence) - 1).bit_length() + 1)):
        evidence = halve_bands(evidence) if band_level else evidence
        scales = [evidence]
        for _ in range(1, _PIXEL_LEVELS):
            scales.append(halve_pixels(scales[-1]))
        tasks = [partial(search, scale, band_level, level) for level, scale in enumerate(scales)]
        parallel_map(lambda task: task(), tasks if band_level else tasks[1:])
    return found


def _deviations(smoothed: Floats) -> Floats:
    """Of each band: measured, not assumed, since real noise is not white. Zeros are gaps."""
    flat = smoothed.reshape(len(smoothed), -1)
    some = np.sort(np.abs(flat[:, :: max(1, flat.shape[1] // 1000) | 1]), axis=1)
    zeros = np.count_nonzero(some == 0, axis=1)
    rank = np.minimum(zeros + (0.8 * (some.shape[1] - zeros)).astype(int), some.shape[1] - 1)
    deviations = some[np.arange(len(some)), rank] / 1.28
    return np.maximum(deviations, max(np.median(deviations), 1e-6)).astype(np.float32)


@kernel
def _mark_regions(
    smoothed: Floats, deviations: Floats, seed: float, found: Mask, depth: int, width: int
) -> None:
    """Grow each seed over the values that share its sign, and mark their cells in `found`."""
    bands, rows, columns = smoothed.shape
    values, plane = smoothed.reshape(-1), rows * columns
    stack, height = np.empty(len(values), np.int64), 0
    seen = np.zeros(len(values), np.bool_)
    for b in range(bands):
        limit = seed * deviations[b]
        for at in range(b * plane, (b + 1) * plane):
            if abs(values[at]) > limit:
                seen[at], stack[height] = True, at
                height += 1
    while height:
        height -= 1
        at = stack[height]
        b, r, c = at // plane, at // columns % rows, at % columns
        for band in range(b * depth, min((b + 1) * depth, found.shape[0])):
            for row in range(r * width, min((r + 1) * width, found.shape[1])):
                for column in range(c * width, min((c + 1) * width, found.shape[2])):
                    found[band, row, column] = True
        for step in range(len(_NEIGHBOURS)):
            z, y, x = b + _NEIGHBOURS[step, 0], r + _NEIGHBOURS[step, 1], c + _NEIGHBOURS[step, 2]
            if 0 <= z < bands and 0 <= y < rows and 0 <= x < columns:
                near = z * plane + y * columns + x
                if not seen[near] and np.sign(values[at]) * values[near] > _GROW * deviations[z]:
                    seen[near], stack[height] = True, near
                    height += 1


def give_back(
    clean: Floats, noisy: Floats, evidence: Floats, found: Mask, bumps: Bumps, spread: Floats
) -> None:
    """Add the lightly smoothed residual to `clean` where `found`. Overwrites `evidence`."""
    per_spread = (1 / spread).astype(np.float32)
    # Band 0 is always visited, so that a first run compiles everything that later ones need.
    bands = np.union1d(0, np.flatnonzero(found.any(axis=(1, 2))))

    def drop_streaks(b: int) -> None:
        usable = _not_on_streaks(noisy, clean, per_spread, found[b], b)
        streaks = found[b] & ~usable
        if np.count_nonzero(streaks) >= _LINE_REACH:
            # The test misses a streak here and there, and what it misses would come back whole.
            for axis in (0, 1):
                usable &= ndimage.convolve1d(streaks.view(np.uint8), np.ones(5), axis) < 2
        found[b] = usable

    parallel_map(drop_streaks, bands)
    parallel_map(lambda b: _unclip(evidence[b], noisy, clean, found[b], b, per_spread), bands)
    evidence.flat[bumps.entries] = bumps.residuals * found.flat[bumps.entries]
    parallel_map(lambda b: _add_smoothed(clean[b], evidence, found[b], b, spread[b]), bands)


@kernel
def _line_mean(
    noisy: Floats, clean: Floats, per_spread: float, row: int, column: int, direction: int
) -> float:
    """Of the residual, clipped so hard that impulses do not sway it."""
    total, count = np.float32(0), 0
    for step in range(_LINES.shape[1]):
        r, c = row + _LINES[direction, step, 0], column + _LINES[direction, step, 1]
        if 0 <= r < noisy.shape[0] and 0 <= c < noisy.shape[1] and step != _LINE_REACH:
            total += min(max((noisy[r, c] - clean[r, c]) * per_spread, -1.5), 1.5)
            count += 1
    return float(total / max(count, _LINE_REACH + 1))


@kernel
def _not_on_streaks(
    noisy: Floats, clean: Floats, per_spread: Floats, found: Mask, band: int
) -> Mask:
    """Drop thin lines that follow a row or column, or that neighbouring bands do not share."""
    usable, turns = found.copy(), len(_LINES)
    means = np.empty(turns)
    for r in range(found.shape[0]):
        for c in range(found.shape[1]):
            if not found[r, c]:
                continue
            for direction in range(turns):
                means[direction] = _line_mean(
                    noisy[band], clean[band], per_spread[band], r, c, direction
                )
            for direction in range(turns):
                along, across = means[direction], means[(direction + turns // 2) % turns]
                oblique = direction % (turns // 2) > 0
                if abs(along) < (0.8 if oblique else 0.55) or across / along > 0.4:
                    continue
                shared = 0.0
                for b in (band - 1, band + 1):
                    if oblique and 0 <= b < len(noisy):
                        shared = max(
                            shared,
                            _line_mean(noisy[b], clean[b], per_spread[b], r, c, direction) / along,
                        )
                usable[r, c] &= shared >= 0.5
    return usable


@kernel
def _unclip(
    evidence: Floats, noisy: Floats, clean: Floats, found: Mask, band: int, per_spread: Floats
) -> None:
    """Keep only what was found, at its full size, but for impulses that stand alone in it."""
    bands, rows, columns = noisy.shape
    for r in range(rows):
        for c in range(columns):
            if not found[r, c]:
                evidence[r, c] = 0
                continue
            own = (noisy[band, r, c] - clean[band, r, c]) * per_spread[band]
            if evidence[r, c] and abs(own) < CLIP:
                evidence[r, c] = own
            else:
                agreeing, total, others = 0, np.float32(0), 0
                for step in _NEIGHBOURS:
                    b, y, x = band + step[0], r + step[1], c + step[2]
                    if 0 <= b < bands and 0 <= y < rows and 0 <= x < columns:
                        near = (noisy[b, y, x] - clean[b, y, x]) * per_spread[b]
                        agreeing += abs(near - own) < 1.5 + 0.4 * abs(own)
                        if abs(near) < CLIP:
                            total, others = total + near, others + 1
                around = total / max(others, 1)
                # A value that impulses often take needs more witnesses than chance gives it.
                vouched = agreeing >= (1 if evidence[r, c] else 5) or abs(own - around) < 3
                # Noise never repeats a value exactly; a stuck or dropped block does.
                value = noisy[band, r, c]
                vouched &= value != noisy[band, r, c - 1] or value != noisy[band, r - 1, c]
                evidence[r, c] = own if vouched else around


@kernel
def _add_smoothed(clean: Floats, residual: Floats, found: Mask, band: int, spread: float) -> None:
    """Add the residual's smooth part, and its detail along bands or pixels where strong."""
    bands, rows, columns = residual.shape
    for r in range(rows):
        for c in range(columns):
            if not found[r, c]:
                continue
            both = spectral = spatial = np.float32(0)
            for i in range(5):
                b = min(max(band + i - 2, 0), bands - 1)
                around = np.float32(0)
                for j in range(3):
                    for k in range(3):
                        near = residual[
                            b, min(max(r + j - 1, 0), rows - 1), min(max(c + k - 1, 0), columns - 1)
                        ]
                        around += _ALONG_PIXELS[j] * _ALONG_PIXELS[k] * near
                both += _ALONG_BANDS[i] * around
                spectral += _ALONG_BANDS[i] * residual[b, r, c]
                spatial = around if i == 2 else spatial
            finest = residual[band, r, c] - spectral - spatial + both
            total = both
            # Each detail with 2.5 times its own noise level.
            for detail, limit in ((spectral - both, 1.05), (spatial - both, 0.7), (finest, 1.7)):
                ratio = (detail / limit) ** 6
                total += detail * (1 - 1 / (1 + ratio))
            clean[r, c] += total * spread
