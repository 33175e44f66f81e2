"""Rows and columns that hold a single value."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.stripes.straight import SHORTEST_LINE
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask


def find_dead_lines(cube: Floats, missing: Mask | None) -> list[Mask]:
    """Constant lines in bands that otherwise vary, as (band, column) and (band, row)."""
    nothing = np.zeros(cube.shape[1:], bool)
    counts = parallel_map(
        lambda b: _count_changes(cube[b], nothing if missing is None else missing[b]),
        range(len(cube)),
    )
    found = []
    for direction in range(2):
        pairs, changes = np.stack([band[direction] for band in counts], axis=1)
        lively = changes.sum(axis=1, keepdims=True) > 0.5 * pairs.sum(axis=1, keepdims=True)
        dead = (changes == 0) & (pairs >= SHORTEST_LINE - 1) & lively
        # A wide strip that is flat in most bands is a margin or a backdrop.
        flat = ndimage.binary_opening(dead.mean(axis=0) > 0.5, np.ones(5, bool))
        found.append(dead & ~flat)
    return found


def dead_lines_in_patches(sample: Floats) -> Mask:
    """The entries of (band, patch, row, column) on constant lines, in patches that vary."""
    dead = np.zeros(sample.shape, bool)
    for values, marks in ((sample, dead), (sample.swapaxes(2, 3), dead.swapaxes(2, 3))):
        if (pairs := values.shape[2] - 1) >= 7:
            repeats = (values[:, :, 1:] == values[:, :, :-1]).sum(axis=2, dtype=np.uint8)
            lively = (repeats <= 1).mean(axis=2, keepdims=True) > 0.4
            band, patch, line = np.nonzero((repeats == pairs) & lively)
            marks[band, patch, :, line] = True
    return dead


@kernel
def _count_changes(image: Floats, missing: Mask) -> tuple[Floats, Floats]:
    """Along each column and each row: pairs of valid neighbours, and pairs that differ."""
    rows, columns = image.shape
    down, across = np.zeros((2, columns), np.int32), np.zeros((2, rows), np.int32)
    for r in range(rows):
        above = max(r - 1, 0)
        for c in range(columns if r else 0):
            pair = not (missing[r, c] | missing[above, c])
            down[0, c] += pair
            down[1, c] += pair & (image[r, c] != image[above, c])
        pairs, changes = np.int32(0), np.int32(0)
        for c in range(columns - 1):
            pair = not (missing[r, c] | missing[r, c + 1])
            pairs += pair
            changes += pair & (image[r, c] != image[r, c + 1])
        across[0, r], across[1, r] = pairs, changes
    return down, across
