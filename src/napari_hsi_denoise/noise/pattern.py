"""Offsets on every line at once, as uncalibrated pushbroom detectors leave them.

The part of such a pattern that lies along the scene's own spectra leaves no residual. It shows
only in the eigenimages, as steps between neighbouring lines that hold all along them.
"""

import numpy as np
from scipy import fft

from napari_hsi_denoise.operators.types import Floats, Mask

_FEWEST_LINES = 24
_MOST_SAMPLES = 128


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
    doubt, size = (_variance(a[:, known]) for a in ((upper - lower) / 2, step))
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
