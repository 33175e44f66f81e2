"""Halving the resolution of a cube along its bands or its pixels."""

from functools import cache

import numpy as np

from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats

TAPS = np.array([1, 5, 10, 10, 5, 1], np.float32) / 32
"""Output k is centred between inputs 2k and 2k + 1. Beyond the borders the input is zero."""

_ENTRIES_PER_TASK = 500_000


@cache
def noise_left(halvings: int) -> float:
    """The share of white noise's variance that so many halvings along one axis leave."""
    response = np.ones(1)
    for done in range(halvings):
        response = np.convolve(response, np.kron(TAPS, np.eye(2**done)[0]))
    return float(response @ response)


def halve_bands(cube: Floats) -> Floats:
    halved = np.empty(((len(cube) + 1) // 2, *cube.shape[1:]), np.float32)
    rows, out = cube.reshape(len(cube), -1), halved.reshape(len(halved), -1)
    size = _ENTRIES_PER_TASK // cube[0].size
    parallel_slices(lambda part: _halve_rows(rows, out, part.start, part.stop), len(out), size)
    return halved


def halve_pixels(cube: Floats) -> Floats:
    bands, rows, columns = cube.shape
    halved = np.empty((bands, (rows + 1) // 2, (columns + 1) // 2), np.float32)
    size = _ENTRIES_PER_TASK // cube[0].size
    parallel_slices(lambda part: _halve_images(cube[part], halved[part]), bands, size)
    return halved


@kernel_for("f4[:,::1], f4[:,::1], i8, i8")
def _halve_rows(rows: Floats, halved: Floats, first: int | np.int64, last: int) -> None:
    for k in range(first, last):
        target = halved[k]
        for at in range(len(target)):
            target[at] = 0
        for source in range(max(2 * k - 2, 0), min(2 * k + 4, len(rows))):
            tap, row = TAPS[source - 2 * k + 2], rows[source]
            for at in range(len(target)):
                target[at] += tap * row[at]


@kernel_for("f4[:,:,::1], f4[:,:,::1]")
def _halve_images(images: Floats, halved: Floats) -> None:
    columns = images.shape[2]
    _, rows, half = halved.shape
    shorter = np.empty((rows, columns), np.float32)
    padded = np.zeros(columns + 6, np.float32)
    for b in range(len(images)):
        # A literal 0 would make numba compile a second version.
        _halve_rows(images[b], shorter, np.int64(0), rows)
        for r in range(rows):
            for c in range(columns):
                padded[c + 2] = shorter[r, c]
            for c in range(half):
                total = np.float32(0)
                for tap in range(6):
                    total += TAPS[tap] * padded[2 * c + tap]
                halved[b, r, c] = total
