"""Halving the resolution of a cube along its bands or its pixels."""

from functools import cache

import numpy as np

from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_slab
from napari_hsi_denoise.runtime.types import Floats

TAPS = np.array([1, 5, 10, 10, 5, 1], np.float32) / 32
"""Output k is centred between inputs 2k and 2k + 1. Beyond the borders the input is zero."""


@cache
def noise_left(halvings: int) -> float:
    """The share of white noise's variance that so many halvings along one axis leave."""
    response = np.ones(1)
    for done in range(halvings):
        response = np.convolve(response, np.kron(TAPS, np.eye(2**done)[0]))
    return float(response @ response)


def halve_bands(cube: Floats) -> Floats:
    halved = np.empty(((len(cube) + 1) // 2, *cube.shape[1:]), np.float32)
    rows, out = cube.reshape(1, len(cube), -1), halved.reshape(1, len(halved), -1)
    for_each_slab(lambda part: _halve_rows(rows, out, part.start, part.stop), halved)
    return halved


def halve_pixels(cube: Floats) -> Floats:
    bands, rows, columns = cube.shape
    halved = np.empty((bands, (rows + 1) // 2, (columns + 1) // 2), np.float32)

    def halve(part: slice) -> None:
        shorter = np.empty((len(cube[part]), halved.shape[1], columns), np.float32)
        _halve_rows(cube[part], shorter, 0, halved.shape[1])
        padded = np.zeros(columns + len(TAPS), np.float32)
        _halve_columns(shorter, padded, halved[part])

    for_each_slab(halve, cube)
    return halved


@kernel_for("f4[:,:,::1], f4[:,:,::1], i8, i8")
def _halve_rows(images: Floats, halved: Floats, first: int, last: int) -> None:
    count, rows, columns = images.shape
    for b in range(count):
        for k in range(first, last):
            target = halved[b, k]
            for c in range(columns):
                target[c] = 0
            for source in range(max(2 * k - 2, 0), min(2 * k + 4, rows)):
                tap, row = TAPS[source - 2 * k + 2], images[b, source]
                for c in range(columns):
                    target[c] += tap * row[c]


@kernel_for("f4[:,:,::1], f4[::1], f4[:,:,::1]")
def _halve_columns(images: Floats, padded: Floats, halved: Floats) -> None:
    count, rows, half = halved.shape
    for b in range(count):
        for r in range(rows):
            for c in range(images.shape[2]):
                padded[c + 2] = images[b, r, c]
            for c in range(half):
                total = np.float32(0)
                for tap in range(6):
                    total += TAPS[tap] * padded[2 * c + tap]
                halved[b, r, c] = total
