"""Finding groups of similar patches, and moving them between an image and a stack."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.types import Floats

Corners = NDArray[np.int32]
"""Top-left pixels of patches, as row x width + column."""

GUIDE_CHANNELS = 4
# The distance of a patch that would wrap around the edge of its window.
_NO_PATCH = 3e38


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


def match_blocks(
    guide: Floats, top: int, lefts: Corners, height: int, width: int, reach: int, size: int
) -> Corners:
    """For each reference patch in one row, the `size` nearest patches, itself first.

    `guide` is (GUIDE_CHANNELS, row, column). Search windows slide inwards at the borders.
    """
    _, rows, columns = guide.shape
    tall, wide = min(2 * reach + 1, rows - height + 1), min(2 * reach + 1, columns - width + 1)
    stride = wide + width - 1
    first_row = min(max(top - reach, 0), rows - height + 1 - tall)
    first_columns = np.minimum(np.maximum(lefts - reach, 0), columns - width + 1 - wide)
    own = (top - first_row) * stride + lefts - first_columns
    # Each window is copied flat, so that one long loop covers every candidate.
    window = np.zeros((GUIDE_CHANNELS, (tall + height) * stride), np.float32)
    distances = np.zeros((len(lefts), tall * stride), np.float32)
    _distances(guide, first_row, first_columns, own, height, width, stride, window, distances)
    distances.reshape(-1, stride)[:, wide:] = _NO_PATCH
    nearest, work = np.empty((len(lefts), size), np.int32), np.empty((2, tall * stride + 1), "i4")
    _smallest(distances.view(np.int32), own, work, nearest)
    down, across = np.divmod(nearest, stride)
    return (first_row + down) * columns + first_columns[:, None] + across


@kernel_for("f4[:,:,::1], i8, i4[::1], i4[::1], i8, i8, i8, f4[:,::1], f4[:,::1]")
def _distances(
    guide: Floats,
    top: int,
    lefts: Corners,
    own: Corners,
    height: int,
    width: int,
    stride: int,
    window: Floats,
    distances: Floats,
) -> None:
    """Add the squared distances from the patch at `own`, in each window of `stride` columns."""
    for g in range(len(lefts)):
        for channel in range(len(window)):
            for r in range(window.shape[1] // stride - 1):
                source, target = guide[channel, top + r, lefts[g] :], window[channel, r * stride :]
                for c in range(stride):
                    target[c] = source[c]
        for r in range(height):
            for c in range(width):
                shift = r * stride + c
                a, b = window[0, shift:], window[1, shift:]
                d, e = window[2, shift:], window[3, shift:]
                a0, b0, d0, e0 = a[own[g]], b[own[g]], d[own[g]], e[own[g]]
                for at in range(distances.shape[1]):
                    distances[g, at] += (
                        (a[at] - a0) ** 2
                        + (b[at] - b0) ** 2
                        + (d[at] - d0) ** 2
                        + (e[at] - e0) ** 2
                    )


@kernel_for("i4[:,::1], i4[::1], i4[:,::1], i4[:,::1]")
def _smallest(distances: Corners, own: Corners, work: Corners, nearest: Corners) -> None:
    """Put `own`, then the positions of the next smallest distances in order, into `nearest`.

    Non-negative floats order as their bits do. Bisecting on a count vectorises; a heap does not.
    """
    groups, size = nearest.shape
    keys, places = work[0], work[1]
    for g in range(groups):
        bits, itself = distances[g], own[g]
        bits[itself] = 0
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
        keys[0], places[0], found = -1, itself, 1
        for at in range(len(bits)):
            places[found] = at
            found += (bits[at] <= high) & (at != itself)
        for k in range(1, found):  # the low bits break ties, so that ranks are distinct
            keys[k] = (bits[places[k]] & ~0xFFF) | (k & 0xFFF)
        for k in range(found):
            rank, key = np.int32(0), keys[k]
            for other in range(found):
                rank = np.int32(rank + (keys[other] < key))
            if rank < size:
                nearest[g, rank] = places[k]


def gather(image: Floats, corners: Corners, height: int, width: int) -> Floats:
    """Patches of (row, column, channel) as (group, member, pixel x channel)."""
    _, columns, channels = image.shape
    runs = np.empty((corners.size, height, width * channels), np.float32)
    _gather(image.reshape(-1), corners.reshape(-1), columns, channels, runs)
    return runs.reshape(*corners.shape, -1)


@kernel_for("f4[::1], i4[::1], i8, i8, f4[:,:,::1]")
def _gather(flat: Floats, corners: Corners, columns: int, channels: int, runs: Floats) -> None:
    count, height, run = runs.shape
    for k in range(count):
        for r in range(height):
            start = np.uint64((corners[k] + r * columns) * channels)
            for at in range(np.uint64(run)):
                runs[k, r, at] = flat[start + at]


def scatter(
    stack: Floats, weights: Floats, taper: Floats, corners: Corners, total: Floats, mass: Floats
) -> None:
    """The adjoint of `gather`: add the patches to `total`, and their weights to `mass`.

    A value's weight is `weights[group]` times `taper[row, column x channel]`.
    """
    _, columns, channels = total.shape
    _scatter(stack.reshape(-1), weights, taper, corners, columns, channels, total.reshape(-1), mass)


@kernel_for("f4[::1], f4[::1], f4[:,::1], i4[:,::1], i8, i8, f4[::1], f4[::1]")
def _scatter(
    values: Floats,
    weights: Floats,
    taper: Floats,
    corners: Corners,
    columns: int,
    channels: int,
    total: Floats,
    mass: Floats,
) -> None:
    height, run = taper.shape
    at_value = np.uint64(0)
    for g in range(corners.shape[0]):
        weight = weights[g]
        for k in range(corners.shape[1]):
            for r in range(height):
                pixel = corners[g, k] + r * columns
                start = np.uint64(pixel * channels)
                for at in range(np.uint64(run)):
                    total[start + at] += weight * taper[r, at] * values[at_value + at]
                at_value += np.uint64(run)
                for c in range(run // channels):
                    mass[pixel + c] += weight * taper[r, c * channels]
