"""Giving back rare signal: what the low-rank model left out and noise cannot explain."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.operators.compiled import kernel
from napari_hsi_denoise.operators.pyramid import halve_bands, halve_pixels
from napari_hsi_denoise.operators.threads import parallel_map
from napari_hsi_denoise.operators.types import Floats, Mask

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


def find_rare_signal(evidence: Floats) -> Mask | None:
    """Where the whitened, clipped residual stands out once smoothed, at any of several scales."""
    found = None
    for band_level in range(_BAND_LEVELS):
        if band_level:
            if len(evidence) == 1:
                break
            evidence = halve_bands(evidence)
        smoothed = evidence
        for pixel_level in range(_PIXEL_LEVELS):
            smoothed = halve_pixels(smoothed) if pixel_level else smoothed
            if not band_level and not pixel_level:
                found_shape = evidence.shape
                continue
            for box, region in _regions(
                smoothed, _SEED if band_level + pixel_level > 1 else _FINEST_SEED
            ):
                found = np.zeros(found_shape, bool) if found is None else found
                _mark(found, box, region, (1 << band_level, 1 << pixel_level, 1 << pixel_level))
    return found


def _regions(smoothed: Floats, seed: float) -> list[tuple[tuple[slice, ...], Mask]]:
    """Boxes around the seeds, and in each the connected values that share a seed's sign."""
    flat = smoothed.reshape(len(smoothed), -1)
    some = np.sort(np.abs(flat[:, :: max(1, flat.shape[1] // 2000) | 1]), axis=1)
    # Measured, not assumed, since real noise is not white; zeros are missing values.
    zeros = np.count_nonzero(some == 0, axis=1)
    rank = np.minimum(zeros + (0.8 * (some.shape[1] - zeros)).astype(int), some.shape[1] - 1)
    deviation = some[np.arange(len(some)), rank] / 1.28
    deviation = np.maximum(deviation, max(np.median(deviation), 1e-6)).astype(np.float32)
    peaks = np.maximum(flat.max(axis=1), -flat.min(axis=1))
    seeded = ndimage.binary_dilation(peaks > seed * deviation, iterations=3)
    regions = []
    for (bands,) in ndimage.find_objects(ndimage.label(seeded)[0]):
        scores = smoothed[bands] / deviation[bands, None, None]
        grown = np.zeros(scores.shape, bool)
        _grow(scores, np.flatnonzero(np.abs(scores) > seed), grown)
        (box,) = ndimage.find_objects(grown.view(np.uint8)) or [None]
        if box:
            place = (slice(bands.start + box[0].start, bands.start + box[0].stop), *box[1:])
            regions.append((place, grown[box]))
    return regions


def _mark(found: Mask, box: tuple[slice, ...], region: Mask, factors: tuple[int, ...]) -> None:
    for axis, factor in enumerate(factors):
        region = np.repeat(region, factor, axis) if factor > 1 else region
    target = found[tuple(slice(s.start * f, s.stop * f) for s, f in zip(box, factors, strict=True))]
    target |= region[tuple(map(slice, target.shape))]


@kernel
def _grow(scores: Floats, seeds: Floats, grown: Mask) -> None:
    bands, rows, columns = scores.shape
    values, marked = scores.reshape(-1), grown.reshape(-1)
    stack, height = np.empty(len(values), np.int64), 0
    for seed in seeds:
        marked[seed], stack[height] = True, seed
        height += 1
    while height:
        height -= 1
        at = stack[height]
        stride, rest = 1, at
        for side in (columns, rows, bands):
            place = rest % side
            for step in (-1, 1):
                near = at + step * stride
                if (
                    0 <= place + step < side
                    and not marked[near]
                    and np.sign(values[at]) * values[near] > _GROW
                ):
                    marked[near], stack[height] = True, near
                    height += 1
            stride, rest = stride * side, rest // side


def give_back(clean: Floats, noisy: Floats, evidence: Floats, found: Mask, spread: Floats) -> None:
    """Add the lightly smoothed residual to `clean` where `found`. Overwrites `evidence`."""
    per_spread = (1 / spread).astype(np.float32)
    bands = np.flatnonzero(found.any(axis=(1, 2)))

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
    return total / max(count, _LINE_REACH + 1)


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
