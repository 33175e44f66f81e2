"""Medians that are quicker than NumPy's and SciPy's."""

import numpy as np

from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
from napari_hsi_denoise.runtime.threads import for_each_slab
from napari_hsi_denoise.runtime.types import Floats


def medians(values: Floats) -> Floats:
    """Along the last axis. NumPy sorts with vector instructions, and selects without them."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def median_3x3(images: Floats) -> Floats:
    """Over the last two axes, mirrored at the borders, by a sorting network."""
    stack = images.reshape(-1, *images.shape[-2:])
    filtered = np.empty(stack.shape, np.float32)

    def filter_part(part: slice) -> None:
        padded = np.pad(stack[part], ((0, 0), (1, 1), (1, 1)), mode="reflect")
        # As one long row the loop vectorises; what it computes in the padding is dropped.
        flat = np.empty(padded.size, np.float32)
        _median_of_nine(padded.ravel(), padded.shape[2], flat)
        filtered[part] = flat.reshape(padded.shape)[:, :-2, :-2]

    for_each_slab(filter_part, stack)
    return filtered.reshape(images.shape)


@inner_kernel
def _sorted(a: float, b: float, c: float) -> tuple[float, float, float]:
    low, high = min(a, b), max(a, b)
    return min(low, c), max(low, min(high, c)), max(high, c)


@kernel_for("f4[::1], i8, f4[::1]")
def _median_of_nine(flat: Floats, width: int, out: Floats) -> None:
    middle, below = flat[width:], flat[2 * width :]
    for at in range(len(below) - 2):
        low0, mid0, high0 = _sorted(flat[at], middle[at], below[at])
        low1, mid1, high1 = _sorted(flat[at + 1], middle[at + 1], below[at + 1])
        low2, mid2, high2 = _sorted(flat[at + 2], middle[at + 2], below[at + 2])
        low, high = max(max(low0, low1), low2), min(min(high0, high1), high2)
        out[at] = _sorted(low, _sorted(mid0, mid1, mid2)[1], high)[1]
