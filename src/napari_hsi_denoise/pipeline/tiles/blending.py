"""Joining overlapping tiles without a seam. Values on which they agree come through exactly."""

from collections.abc import Callable, Iterable

import numpy as np

from napari_hsi_denoise.cube import missing_values
from napari_hsi_denoise.pipeline.tiles.plan import Tiling
from napari_hsi_denoise.runtime.types import Floats

TileRows = Callable[[int, range], Floats]
"""Gives (band, row, column) for some rows of a tile, counted from its top."""


def blend_strip(tiling: Tiling, strip: range, read: TileRows, nodata: float | None) -> Floats:
    """These rows of the scene, for the bands that `read` gives."""

    def row_of_tiles(row: int) -> tuple[int, Floats]:
        top = tiling.tops[row]
        rows = range(max(strip.start - top, 0), min(strip.stop - top, tiling.height))
        tiles = (read(tile, rows) for tile in tiling.tiles_in_row(row))
        pieces = zip(tiling.lefts, tiles, strict=True)
        return top, _join(pieces, 2, tiling.width, range(tiling.shape[2]), nodata)

    return _join(map(row_of_tiles, tiling.rows_meeting(strip)), 1, tiling.height, strip, nodata)


def _join(
    pieces: Iterable[tuple[int, Floats]], axis: int, side: int, span: range, nodata: float | None
) -> Floats:
    """Lay tiles of length `side` along `axis`. Each is its start, and its part within `span`."""
    joined, previous_end = None, 0
    for start, piece in pieces:
        at = max(start - span.start, 0)
        if joined is None:
            shape = (*piece.shape[:axis], len(span), *piece.shape[axis + 1 :])
            joined, shared = np.empty(shape, np.float32), 0
        else:
            shared = min(previous_end, span.stop) - span.start - at
        new = np.moveaxis(piece, axis, -1)
        old = np.moveaxis(joined, axis, -1)[..., at : at + new.shape[-1]]
        if shared:
            weights = _fade_in(previous_end - start)[span.start + at - start :][:shared]
            old[..., :shared] = _mix(old[..., :shared], new[..., :shared], weights, nodata)
        old[..., shared:] = new[..., shared:]
        previous_end = start + side
    assert joined is not None
    return joined


def _fade_in(overlap: int) -> Floats:
    """Flat at both ends, where one of the two tiles has lost its neighbours."""
    position = np.clip(1.25 * (np.arange(overlap) + 0.5) / overlap - 0.125, 0, 1)
    return (np.sin(np.pi / 2 * position) ** 2).astype(np.float32)


def _mix(old: Floats, new: Floats, weights: Floats, nodata: float | None) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        mixed = old + weights * (new - old)
    # When gaps are filled, one tile may fill what the other takes for the outside of the scene.
    np.copyto(mixed, new, where=missing_values(old, nodata))
    np.copyto(mixed, old, where=missing_values(new, nodata))
    return mixed
