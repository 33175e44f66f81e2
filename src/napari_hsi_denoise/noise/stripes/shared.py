"""Offsets of lines that many bands share, as uncalibrated detectors leave them.

The part of such a pattern that lies along the scene's own spectra leaves no residual. It shows
only in the eigenimages, as steps between neighbouring lines that hold all along them.
"""

import numpy as np
from scipy import fft, ndimage

from napari_hsi_denoise.runtime.types import Floats, Mask

_FEWEST_LINES = 24
_MOST_SAMPLES = 128
_FEWEST_FAULTY = 5
_MOST_DETECTORS = 32


def column_pattern(images: Floats, present: Mask) -> Floats:
    """Each image's column offsets, (image, column); zero for an image that shows none."""
    count, rows, columns = images.shape
    if min(rows, columns) < _FEWEST_LINES:
        return np.zeros((count, columns))
    some = np.s_[:: max(1, rows // _MOST_SAMPLES)]
    steps = np.diff(images[:, some], axis=2)
    known = (present[some, 1:] & present[some, :-1]).mean(axis=0) > 0.7
    if known.sum() < _FEWEST_LINES - 1:
        return np.zeros((count, columns))
    upper, lower = (np.median(half, axis=1) * known for half in np.array_split(steps, 2, axis=1))
    step = (upper + lower) / 2
    # Clipped over the columns, so that a few real edges or roads make no pattern.
    doubt = _variance((upper - lower)[:, known] / 2)
    if (offsets := _repeating_offsets(step, known, doubt)) is not None:
        return offsets
    if (offsets := _scattered_offsets(step, np.abs(upper - lower), doubt)) is not None:
        return offsets
    return _dense_offsets(step, known, doubt)


def _repeating_offsets(step: Floats, known: Mask, doubt: Floats) -> Floats | None:
    """Those of a scanner with a few detectors."""
    lines = np.flatnonzero(known)
    if np.count_nonzero(step[:, lines].var(axis=1) > 4 * doubt[:, 0]) < 3:
        return None

    def fold(period: int) -> tuple[Floats, Floats]:
        """Each phase's mean step, and the variance that those leave."""
        phases = (lines % period == np.arange(period)[:, None]).astype(float)
        means = step[:, lines] @ phases.T / np.maximum(phases.sum(axis=1), 1)
        left = ((step[:, lines] - means @ phases) ** 2).sum(axis=1) / (len(lines) - period)
        return means - means.mean(axis=1, keepdims=True), left + 0.1 * doubt[:, 0] + 1e-30

    periods = range(2, min(_MOST_DETECTORS, len(lines) // 4) + 1)
    # The penalty prefers a period to its multiples.
    period = min(periods, key=lambda p: np.log(fold(p)[1]).mean() + 2 * p / len(lines))
    means, left = fold(period)
    power = means.var(axis=1)
    if np.count_nonzero(power > 4 * np.maximum(left, doubt[:, 0])) < 3:
        return None
    # Crop rows repeat too, but along one spectrum; and a striped cloth's steps are not undone.
    strengths = np.linalg.svd(means, compute_uv=False)
    undone = (means * np.roll(means, 1, axis=1)).sum() < -0.25 * (means**2).sum()
    if period < 4 or strengths[2] < 0.3 * strengths[0] or not undone:
        return None
    cycle = np.cumsum(means, axis=1) * (power > 4 * left * period / len(lines))[:, None]
    cycle -= cycle.mean(axis=1, keepdims=True)
    return cycle[:, np.arange(-1, step.shape[1]) % period]


def _scattered_offsets(step: Floats, discord: Floats, doubt: Floats) -> Floats | None:
    """Faulty detectors among sound ones. Unlike a line of the scene, which optics blur, each steps
    out and straight back, by the same amount in both halves of the image."""
    error = np.sqrt(doubt)
    steady = (np.abs(step) > 8 * error) & (discord < 0.25 * np.abs(step) + 4 * error)
    undone = np.abs(step[:, 1:] + step[:, :-1]) < 0.1 * np.abs(step[:, 1:]) + 3 * error
    lone = steady[:, 1:] & steady[:, :-1] & undone
    # Roads or crop rows would all be brighter, or all darker.
    up, down = ((lone & (sign * step[:, 1:] > 0)).sum(axis=1) for sign in (1, -1))
    shows = (up + down >= _FEWEST_FAULTY) & (np.minimum(up, down) >= 2)
    if not shows.any():
        return None
    profiles = np.cumsum(np.pad(step, ((0, 0), (1, 0))), axis=1)
    # A median keeps the scene's edges, which step out and stay there.
    apart = profiles - ndimage.median_filter(profiles, (1, 11), mode="mirror")
    faulty = (np.abs(apart) > 5 * error)[shows].any(axis=0)
    sound, everywhere = np.flatnonzero(~faulty), np.arange(len(faulty))
    if 2 * len(sound) < len(faulty):
        return None
    offsets = profiles - [np.interp(everywhere, sound, profile[sound]) for profile in profiles]
    left = step - np.diff(offsets)
    # If every line has an offset, the sound ones are merely the smaller ones, and much is left.
    most_left = 0.2 if (_variance(left) < 3 * doubt)[shows].all() else 0.02
    if (left**2).sum() > most_left * (step**2).sum():
        return None
    return offsets * (np.mean(offsets[:, faulty] ** 2, axis=1, keepdims=True) > 4 * doubt)


def _dense_offsets(step: Floats, known: Mask, doubt: Floats) -> Floats:
    """An offset of its own on every line."""
    size, columns = _variance(step[:, known]), step.shape[1] + 1
    # Independent offsets make each step undo half of the one before; scenes tend to carry on.
    pairs = known[1:] & known[:-1]
    onward, back = (_variance((step[:, 1:] + sign * step[:, :-1])[:, pairs]) for sign in (1, -1))
    variance = np.where((size > 3 * doubt) & (back > 1.7 * onward), (size - doubt) / 2, 0)

    limit = 4 * np.sqrt(size)
    step = np.where(np.abs(step) < limit, step, 0)
    # The Wiener solution of step = diff(offsets) + error, which cosines diagonalise.
    pull = -np.diff(np.pad(step, ((0, 0), (1, 1))), axis=1)
    stiffness = 2 - 2 * np.cos(np.pi * np.arange(columns) / columns)
    # The scene's own slopes are much alike from column to column, so they count several times.
    gain = variance / (variance * stiffness + 4 * doubt + 0.02 * variance + 1e-30)
    return fft.idct(fft.dct(pull, axis=1) * gain, axis=1)


def _variance(values: Floats) -> Floats:
    squares = values**2
    limit = 15 * np.median(squares, axis=1, keepdims=True)
    return np.minimum(squares, limit).mean(axis=1, keepdims=True)
