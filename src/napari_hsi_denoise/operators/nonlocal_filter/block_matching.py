"""Finding groups of similar patches, and moving them between an image and a stack."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
from napari_hsi_denoise.runtime.types import Floats

Corners = NDArray[np.int32]
"""Top-left pixels of patches, as row x width + column."""

GUIDE_CHANNELS = 4


@dataclass(frozen=True)
class Grouping:
    """Patches of `side`, `size` to a group, sought within `reach` of a reference every `step`."""

    side: int
    size: int
    step: int
    reach: int


def patch_starts(length: int, side: int, step: int) -> Corners:
    """Evenly spaced at most `step` apart, from one border to the other."""
    count = -(-(length - side) // step) + 1
    return np.linspace(0, length - side, count).round().astype(np.int32)


@kernel_for("f4[:,:,::1], i8, i4[::1], i8, i8, i8, i8")
def match_blocks(
    guide: Floats, top: int, lefts: Corners, height: int, width: int, reach: int, size: int
) -> Corners:
    """For each reference patch in one row, the `size` nearest patches, itself first.

    `guide` is (GUIDE_CHANNELS, row, column). Search windows slide inwards at the borders.
    """
    _, rows, columns = guide.shape
    tall, wide = min(2 * reach + 1, rows - height + 1), min(2 * reach + 1, columns - width + 1)
    stride = wide + width - 1
    # The window is copied flat, so that one long loop covers every candidate.
    window = np.zeros((GUIDE_CHANNELS, (tall + height) * stride), np.float32)
    distances = np.empty(tall * stride, np.float32)
    nearest = np.empty(tall * stride + 1, np.int32)
    groups = np.empty((len(lefts), size), np.int32)
    first_row = min(max(top - reach, 0), rows - height + 1 - tall)
    for g in range(len(lefts)):
        first_column = min(max(lefts[g] - reach, 0), columns - width + 1 - wide)
        for channel in range(GUIDE_CHANNELS):
            for r in range(tall + height - 1):
                source = guide[channel, first_row + r, first_column:]
                target = window[channel, r * stride :]
                for c in range(stride):
                    target[c] = source[c]
        own = (top - first_row) * stride + lefts[g] - first_column
        for at in range(len(distances)):
            distances[at] = 0
        for r in range(height):
            for c in range(width):
                shift = r * stride + c
                a, b = window[0, shift:], window[1, shift:]
                d, e = window[2, shift:], window[3, shift:]
                a0, b0, d0, e0 = a[own], b[own], d[own], e[own]
                for at in range(len(distances)):
                    distances[at] += (
                        (a[at] - a0) ** 2
                        + (b[at] - b0) ** 2
                        + (d[at] - d0) ** 2
                        + (e[at] - e0) ** 2
                    )
        for r in range(tall):
            for c in range(wide, stride):
                distances[r * stride + c] = 3e38
        distances[own] = 0
        _smallest(distances, own, size, nearest)
        for k in range(size):
            r, c = divmod(nearest[k], stride)
            groups[g, k] = (first_row + r) * columns + first_column + c
    return groups


@inner_kernel
def _smallest(distances: Floats, own: int, size: int, nearest: Corners) -> None:
    """Put `own`, then the positions of the next smallest distances in order, into `nearest`."""
    # Non-negative floats order as their bits do. Bisecting on a count vectorises; a heap does not.
    bits = distances.view(np.int32)
    low, high = np.int32(0), np.int32(0x7F000000)
    while low < high:
        middle = np.int32(low + (high - low) // 2)
        count = np.int32(0)
        for at in range(len(bits)):
            count = np.int32(count + (bits[at] <= middle))
        if count < size:
            low = np.int32(middle + 1)
        else:
            high = middle
            if count <= size + 2:
                break
    nearest[0], found = own, 1
    for at in range(len(bits)):
        nearest[found] = at
        found += (bits[at] <= high) & (at != own)
    keys = np.empty(found, np.int32)
    places = np.empty(found, np.int32)
    for k in range(1, found):
        # The low bits break ties, so that ranks are distinct.
        keys[k], places[k] = (bits[nearest[k]] & ~0xFFF) | (k & 0xFFF), nearest[k]
    keys[0] = -1
    for k in range(1, found):
        rank, key = np.int32(0), keys[k]
        for other in range(found):
            rank = np.int32(rank + (keys[other] < key))
        nearest[rank] = places[k]


@kernel_for("f4[:,:,::1], i4[:,::1], i8, i8")
def gather(image: Floats, corners: Corners, height: int, width: int) -> Floats:
    """Patches of (row, column, channel) as (group, member, pixel x channel)."""
    _, columns, channels = image.shape
    flat, run = image.reshape(-1), width * channels
    groups, size = corners.shape
    stack = np.empty((groups, size, height * run), np.float32)
    out, to = stack.reshape(-1), np.uint64(0)
    for g in range(groups):
        for k in range(size):
            for r in range(height):
                start = np.uint64((corners[g, k] + r * columns) * channels)
                for at in range(np.uint64(run)):
                    out[to + at] = flat[start + at]
                to += np.uint64(run)
    return stack


@kernel_for("f4[:,:,::1], f4[::1], f4[:,::1], i4[:,::1], f4[:,:,::1], f4[::1]")
def scatter(
    stack: Floats, weights: Floats, taper: Floats, corners: Corners, total: Floats, mass: Floats
) -> None:
    """The adjoint of `gather`: add the patches to `total`, and their weights to `mass`.

    A value's weight is `weights[group]` times `taper[row, column x channel]`.
    """
    _, columns, channels = total.shape
    height, run = taper.shape
    flat, masses = total.reshape(-1), mass.reshape(-1)
    values, at_value = stack.reshape(-1), np.uint64(0)
    for g in range(corners.shape[0]):
        weight = weights[g]
        for k in range(corners.shape[1]):
            for r in range(height):
                pixel = corners[g, k] + r * columns
                start = np.uint64(pixel * channels)
                for at in range(np.uint64(run)):
                    flat[start + at] += weight * taper[r, at] * values[at_value + at]
                at_value += np.uint64(run)
                for c in range(run // channels):
                    masses[pixel + c] += weight * taper[r, c * channels]
