"""A spread-out sample of small patches, from which the whole scene is estimated."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import missing_values
from napari_hsi_denoise.operators.threads import check_cancelled
from napari_hsi_denoise.pipeline.scene import Scene, Window

PATCH_SIDE = 10
SAMPLE_PIXELS = 10_000
SAMPLE_ENTRIES = 4_000_000


def sample_patches(scene: Scene) -> NDArray[Any]:
    """Stored values as (band, patch, row, column), from patches that are not mostly fill."""
    bands, rows, columns = scene.shape
    height = min(rows, max(PATCH_SIDE, PATCH_SIDE**2 // columns))
    width = min(columns, PATCH_SIDE**2 // min(height, PATCH_SIDE))
    wanted = min(SAMPLE_PIXELS, max(SAMPLE_ENTRIES // bands, 2000))
    patches, found = [], 0
    for window in _spread_out_windows(rows, columns, height, width):
        check_cancelled()
        patch = np.array(scene.read(window))
        pixels = np.count_nonzero(~missing_values(patch, scene.nodata).all(axis=0))
        if pixels:
            patches.append(patch)
            found += pixels
        if found >= wanted:
            break
    if not patches:
        return np.empty((bands, 0, height, width), scene.data.dtype)
    return np.stack(patches, axis=1)


def _spread_out_windows(rows: int, columns: int, height: int, width: int) -> list[Window]:
    tops, lefts = _starts(rows, height), _starts(columns, width)
    order = np.random.default_rng(0).permutation(len(tops) * len(lefts))
    corners = zip(tops[order // len(lefts)], lefts[order % len(lefts)], strict=True)
    return [np.s_[top : top + height, left : left + width] for top, left in corners]


def _starts(length: int, side: int) -> NDArray[np.intp]:
    return np.linspace(0, length - side, max(1, round(length / side))).astype(np.intp)
