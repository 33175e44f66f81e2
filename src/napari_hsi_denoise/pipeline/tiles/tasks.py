"""What a thread or a worker does. Pixels travel through the store, never through the scheduler."""

import hashlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.pipeline.passed_bands import passed_ranges
from napari_hsi_denoise.pipeline.progress import Reporter, ignore
from napari_hsi_denoise.pipeline.scene import Scene
from napari_hsi_denoise.pipeline.survey import Survey
from napari_hsi_denoise.pipeline.tiles.blending import blend_strip
from napari_hsi_denoise.pipeline.tiles.store import LAYERS, Store, TileRecord
from napari_hsi_denoise.pipeline.window import solve_window, unchanged
from napari_hsi_denoise.runtime.threads import check_cancelled

BLENDED_AT_ONCE = 2**21
"""Voxels; few enough to fit in what one tile took to solve."""


@dataclass(frozen=True)
class TileSolver:
    scene: Scene
    store: Store
    survey: Survey | None
    fill_missing: bool

    def __call__(self, tile: int, report: Reporter = ignore) -> None:
        if self.store.has_tile(tile):
            return
        stored = self.scene.read(self.store.tiling.window(tile))
        digest, ranges = digest_of(stored), passed_ranges(stored, self.survey, self.scene.nodata)
        if all(_is_flat(band) for band in stored):
            fill = unchanged(stored[:, :1, :1]).denoised.ravel().tolist()
            self.store.save_tile(tile, TileRecord(digest, [], [], ranges, fill))
            return
        if self.survey:
            window = solve_window(stored, self.survey, self.fill_missing, report)
        else:
            window = unchanged(stored)
        check_cancelled()
        striped, doubtful = (np.flatnonzero(b).tolist() for b in (window.striped, window.doubtful))
        record = TileRecord(digest, window.history, striped, ranges, doubtful_bands=doubtful)
        self.store.save_tile(tile, record, window.denoised, window.sparse)


def _is_flat(band: NDArray[Any]) -> bool:
    first = band[0, 0]
    return bool((np.isnan(band) if np.isnan(first) else band == first).all())


def digest_of(stored: NDArray[Any]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for band in stored:
        digest.update(band.tobytes())
    return digest.hexdigest()


def tile_is_current(scene: Scene, store: Store, tile: int) -> bool:
    """Whether a finished tile was solved from the very values that the scene holds now."""
    return digest_of(scene.read(store.tiling.window(tile))) == store.record(tile).digest


def blend_into_store(store: Store, nodata: float | None, strip: range) -> None:
    if store.has_strip(strip):
        return
    bands, _, columns = store.tiling.shape
    most = min(BLENDED_AT_ONCE, bands * store.tiling.height * store.tiling.width)
    chunk_bands = store.tiling.chunk_bands
    step = chunk_bands * max(1, most // (chunk_bands * len(strip) * columns))
    for layer in LAYERS:
        target = store.open_layer(layer)
        for first in range(0, bands, step):
            check_cancelled()
            group = range(bands)[first : first + step]
            read = partial(store.read_tile, layer, group)
            blended = blend_strip(
                store.tiling, strip, read, nodata if layer == "denoised" else None
            )
            target[store.tiling.place_of(group, strip)] = blended
    store.mark_strip(strip)
