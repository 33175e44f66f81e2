"""Giving back rare signal: what the low-rank model left out and noise cannot explain.

A rare feature is taken to be one spectrum times one small map. From each seed, the spectrum is
the mean residual around it, the map is that spectrum's matched filter, and the spectrum is then
regressed on the map. So a feature comes back at its full depth, with little of its noise.
"""

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.noise.stripes.lines import EDGE_MISFIT
from napari_hsi_denoise.operators.local_wiener import blur
from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
from napari_hsi_denoise.runtime.threads import check_cancelled
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.seeds import find_seeds

_BAND_REACH = 32
# How far a map reaches from a seed of each level of pooling, in pixels.
_MAP_REACH = np.array([12, 12, 16, 24])
# The pixels in a map from which its noise is that of each next level.
_POOLED = 3, 40, 200
# In noise variances, beyond what noise would give: what a spectrum needs to be followed up.
_WORTHWHILE = 16.0
_ALONG_BANDS = np.array([1, 4, 6, 4, 1], np.float32) / 16
# The shares of white noise's variance that those taps keep and remove.
_SMOOTH_NOISE, _DETAIL_NOISE = 0.273, 0.523
# Half of a spectrum's smooth part, or of its detail, is kept where the nearby bands hold this many
# times the energy of noise. The smooth part has fewer degrees of freedom.
_SMOOTH_GATE, _DETAIL_GATE, _GATE_REACH = 3.0, 2.5, 4
# Once its map is known a feature is beyond doubt, so the gates go by this share of the noise.
_SECOND_LOOK = np.float32(0.8)
# A spectrum ends where this many bands in a row hold nothing.
_SILENCE = 4
# A map is blurred until it is this many times its noise, in at most so many passes.
_CLEAR_MAP, _MOST_PASSES = 4.0, 10
# The highest of a seed's pixels owes about this many noise levels to chance.
_HIGHEST_NOISE = 2.5
# It ends where it falls to so many noise levels, or to this share of its height.
_MAP_NOISE, _MAP_SHARE = 2.0, 0.15
# A streak's standard deviations across and along it, in pixels: up to three wide, and twelve long.
_THIN, _LONG = 0.9, 3.4
# A wider one is still a streak if it is this many times as long.
_SLENDER = 5
# A streak is a fault if this share of its spectrum is detail, since detectors fail one by one.
_JAGGED = 0.2
# The sine of the angle within which a streak follows a row or a column.
_STRAIGHT = 0.1
_SEEDS_PER_CALL = 2000


def give_back(clean: Floats, residual: Floats, spread: Floats, stripes: Mask) -> None:
    """Move rare features from `residual`, in units of `spread`, to `clean`.

    Both are (band, row, column), and a zero residual is unknown. `stripes` says whether streaks
    along columns, along rows and at other angles may be faults; those are zeroed.
    """
    seeds = find_seeds(residual)
    spread, faults = spread.astype(np.float32), np.zeros(residual.shape, bool)
    # The first call is made even without seeds, so that a first run compiles everything.
    for start in range(0, len(seeds.places) + 1, _SEEDS_PER_CALL):
        check_cancelled()
        places = seeds.places[start : start + _SEEDS_PER_CALL]
        _pursue(clean, residual, spread, places, seeds.levels, stripes, faults)
    np.copyto(residual, 0, where=faults)


@kernel_for("f4[:,:,::1], f4[:,:,::1], f4[::1], i8[:,::1], f4[:,::1], b1[::1], b1[:,:,::1]")
def _pursue(
    clean: Floats,
    residual: Floats,
    spread: Floats,
    seeds: NDArray[np.int64],
    levels: Floats,
    stripes: Mask,
    faults: Mask,
) -> None:
    bands, rows, columns = residual.shape
    side = 2 * _MAP_REACH[-1] + 1
    ys, xs = np.empty(side * side, np.int64), np.empty(side * side, np.int64)
    heights, spectrum = np.empty(side * side, np.float32), np.empty(bands, np.float32)
    for seed in range(len(seeds)):
        band, level = seeds[seed, 0], seeds[seed, 3]
        cell = 1 << level
        y0, x0 = (seeds[seed, 1] + 0.5) * cell - 0.5, (seeds[seed, 2] + 0.5) * cell - 0.5
        if faults[band, min(int(y0), rows - 1), min(int(x0), columns - 1)]:
            continue
        width, count = 1.5 * cell if level else 1.0, 0 * band  # a literal 0 would compile twice
        for y in range(max(int(y0 - width) + 1, 0) if level else int(y0), rows):
            if y >= y0 + width:
                break
            for x in range(max(int(x0 - width) + 1, 0) if level else int(x0), columns):
                if x >= x0 + width:
                    break
                ys[count], xs[count] = y, x
                heights[count] = (1 - abs(y - y0) / width) * (1 - abs(x - x0) / width)
                count += 1
        first, last, excess, _ = _spectrum(
            residual, ys, xs, heights, count, band, levels[level], spectrum
        )
        if excess < _WORTHWHILE:
            continue
        count = _map(residual, spectrum, first, last, _MAP_REACH[level], ys, xs, heights, count)
        if not count:
            continue
        # Pooled noise is known only for the seeds' sizes, so go by the nearest.
        level = int(count > _POOLED[0]) + int(count > _POOLED[1]) + int(count > _POOLED[2])
        first, last, excess, jagged = _spectrum(
            residual, ys, xs, heights, count, band, levels[level] * _SECOND_LOOK, spectrum
        )
        if excess < _WORTHWHILE:
            continue
        is_fault = False
        if jagged > _JAGGED:
            peak = first
            for b in range(first, last):
                peak = b if abs(spectrum[b]) > abs(spectrum[peak]) else peak
            depth = abs(spectrum[peak]) * spread[peak]
            direction = _streak_direction(clean[peak], depth, ys, xs, heights, count)
            is_fault = direction >= 0 and stripes[direction]
        for b in range(first, last):
            for at in range(count):
                y, x, part = ys[at], xs[at], spectrum[b] * heights[at]
                if is_fault:
                    faults[b, y, x] |= abs(part) > 1
                else:
                    clean[b, y, x] += part * spread[b]
                    residual[b, y, x] -= part * (residual[b, y, x] != 0)


@inner_kernel
def _spectrum(
    residual: Floats,
    ys: NDArray[np.int64],
    xs: NDArray[np.int64],
    heights: Floats,
    count: int,
    band: int,
    levels: Floats,
    out: Floats,
) -> tuple[int, int, float, float]:
    """Regress the bands around `band` on a map, and keep what stands out.

    Returns the range of bands, its energy beyond the noise's, and the share that is detail.
    """
    low, high = max(band - _BAND_REACH, 0), min(band + _BAND_REACH + 1, len(residual))
    length, mass = high - low, 1e-9
    work = np.empty((5, length), np.float32)
    score, known, smooth, detail, kept = work[0], work[1], work[2], work[3], work[4]
    # Unsigned indices into a flat band spare checks for negative ones, which take half the time.
    places, flat = np.empty(count, np.uint32), residual.reshape(len(residual), -1)
    for at in range(count):
        places[at] = ys[at] * residual.shape[2] + xs[at]
        mass += heights[at] ** 2
    norm = np.sqrt(mass)
    for i in range(length):
        total, weight, plane = np.float32(0), np.float32(0), flat[low + i]
        for at in range(count):
            value = plane[places[at]]
            total += heights[at] * value
            weight += heights[at] * heights[at] * np.float32(value != 0)
        score[i], known[i] = total / norm / levels[low + i], weight / mass
    for i in range(length):
        total, weight = np.float32(0), np.float32(1e-3)
        for j in range(max(i - 2, 0), min(i + 3, length)):
            total += _ALONG_BANDS[j - i + 2] * score[j]
            weight += _ALONG_BANDS[j - i + 2] * known[j]
        smooth[i] = total / max(float(weight), 0.5)
        detail[i] = score[i] - known[i] * smooth[i]
    for i in range(length):
        smooth_energy = detail_energy = weight = np.float32(0)
        for j in range(max(i - _GATE_REACH, 0), min(i + _GATE_REACH + 1, length)):
            tent = np.float32(_GATE_REACH + 1 - abs(j - i))
            smooth_energy += tent * smooth[j] ** 2
            detail_energy += tent * detail[j] ** 2
            weight += tent
        smooth_gate = 1 - 1 / (1 + (smooth_energy / weight / (_SMOOTH_GATE * _SMOOTH_NOISE)) ** 3)
        detail_gate = 1 - 1 / (1 + (detail_energy / weight / (_DETAIL_GATE * _DETAIL_NOISE)) ** 4)
        kept[i] = smooth_gate * smooth[i] + detail_gate * detail[i]
        known[i] = smooth_gate * _SMOOTH_NOISE + detail_gate * _DETAIL_NOISE
        score[i] = max(smooth_gate, detail_gate)
    first = last = band - low
    for i in range(band - low, -1, -1):
        if score[i] > 0.5 and i >= first - _SILENCE:
            first = i
    for i in range(band - low, length):
        if score[i] > 0.5 and i <= last + _SILENCE:
            last = i
    first, last = max(first - 2, 0), min(last + 3, length)
    energy = noise = jagged = 1e-9
    for i in range(first, last):
        energy, noise, jagged = energy + kept[i] ** 2, noise + known[i], jagged + detail[i] ** 2
        out[low + i] = kept[i] * levels[low + i] / norm
    jagged -= _DETAIL_NOISE * (last - first)
    return low + first, low + last, energy - noise, jagged / energy


@inner_kernel
def _map(
    residual: Floats,
    spectrum: Floats,
    first: int,
    last: int,
    reach: int,
    ys: NDArray[np.int64],
    xs: NDArray[np.int64],
    heights: Floats,
    count: int,
) -> int:
    """Replace a seed's pixels by those connected to it where `spectrum` shows; return how many."""
    middle_y, middle_x = (ys[0] + ys[count - 1]) // 2, (xs[0] + xs[count - 1]) // 2
    top, left = max(middle_y - reach, 0), max(middle_x - reach, 0)
    rows = min(middle_y + reach + 1, residual.shape[1]) - top
    columns = min(middle_x + reach + 1, residual.shape[2]) - left
    work = np.zeros((4, rows, columns), np.float32)
    matched, blurred, inside, spare = work[0], work[1], work[2], work[3]
    energy = 1e-30
    for b in range(first, last):
        energy += spectrum[b] ** 2
    for b in range(first, last):
        tap = np.float32(spectrum[b] / np.sqrt(energy))
        for y in range(rows):
            source = residual[b, top + y, left:]
            for x in range(columns):
                matched[y, x] += tap * source[x]
    height = mass = highest = 1e-9
    for at in range(count):
        value = matched[ys[at] - top, xs[at] - left]
        height, mass = height + value * heights[at], mass + heights[at] ** 2
        highest = max(highest, value)
    # A feature thinner than its seed is higher than the seed's mean says.
    height = max(height / mass, highest - _HIGHEST_NOISE)

    passes, noise = np.int64(0), 1.0
    while height < _CLEAR_MAP * noise and passes < _MOST_PASSES:
        passes += 1
        noise = 1 / np.sqrt(2 * np.pi * passes + 0.8)
    for y in range(rows):
        for x in range(columns):
            blurred[y, x] = matched[y, x]
    for _ in range(passes):
        blur(blurred, np.int64(1), spare, blurred)
    start, peak = 0, -1e30
    for at in range(count):
        value = blurred[ys[at] - top, xs[at] - left] * heights[at]
        if value > peak:
            start, peak = at, value
    ys[0], xs[0] = ys[start] - top, xs[start] - left
    limit = max(_MAP_NOISE * noise, _MAP_SHARE * blurred[ys[0], xs[0]])
    if blurred[ys[0], xs[0]] <= limit:
        return 0
    inside[ys[0], xs[0]] = 1
    found, done = 1, 0
    while done < found:
        for y in range(max(ys[done] - 1, 0), min(ys[done] + 2, rows)):
            for x in range(max(xs[done] - 1, 0), min(xs[done] + 2, columns)):
                if not inside[y, x] and blurred[y, x] > limit:
                    inside[y, x], ys[found], xs[found] = 1, y, x
                    found += 1
        done += 1
    # Blurring what the blur missed gives the edges and the peak their height back.
    for y in range(rows):
        for x in range(columns):
            matched[y, x] -= blurred[y, x]
    for _ in range(passes):
        blur(matched, np.int64(1), spare, matched)
    for at in range(found):
        heights[at] = max(blurred[ys[at], xs[at]] + matched[ys[at], xs[at]], 0)
        ys[at] += top
        xs[at] += left
    return found


@inner_kernel
def _streak_direction(
    scene: Floats,
    depth: float,
    ys: NDArray[np.int64],
    xs: NDArray[np.int64],
    heights: Floats,
    count: int,
) -> int:
    """0 along a column, 1 along a row, 2 at another angle, and -1 for a map that is no streak.

    Nor is the misfit along a far higher edge of the `scene`; `depth` is the map's unit in that.
    """
    mass = y = x = yy = xx = xy = 1e-30
    for at in range(count):
        weight, down, across = heights[at] ** 2, ys[at] - ys[0], xs[at] - xs[0]
        mass, y, x = mass + weight, y + weight * down, x + weight * across
        yy, xx, xy = yy + weight * down**2, xx + weight * across**2, xy + weight * down * across
    yy, xx, xy = (yy - y * y / mass) / mass, (xx - x * x / mass) / mass, (xy - x * y / mass) / mass
    middle, half = (yy + xx) / 2, np.sqrt((yy - xx) ** 2 / 4 + xy**2)
    if middle + half < _LONG**2 or middle - half > max(_THIN**2, (middle + half) / _SLENDER**2):
        return -1
    rows, columns = scene.shape
    down = across = height = 0.0
    for at in range(count):
        r, c, weight = ys[at], xs[at], heights[at] ** 2
        down += weight * (scene[min(r + 1, rows - 1), c] - scene[max(r - 1, 0), c])
        across += weight * (scene[r, min(c + 1, columns - 1)] - scene[r, max(c - 1, 0)])
        height += weight * heights[at] * depth
    if height < EDGE_MISFIT * np.sqrt(down**2 + across**2):
        return -1
    return 2 if abs(xy) > _STRAIGHT * 2 * half else int(xx > yy)
