"""A cube's values as napari should draw them: fill as NaN, and large scenes as a pyramid."""

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Array, missing_values

PYRAMID_PIXELS = 4_000_000
"""Bands larger than this are read only as finely as the screen shows them."""
_COARSEST_SIDE = 512
_CHUNK_SIDE = 2048


def viewable(stored: Array, nodata: float | None, band_axis: int = 0) -> Array | list[Array]:
    """`stored`, which has its bands first, with them on `band_axis`. Nothing is read or copied."""
    _, rows, columns = stored.shape
    levels = [stored]
    while rows * columns > PYRAMID_PIXELS and max(levels[-1].shape[1:]) > _COARSEST_SIDE:
        step = 2 ** len(levels)
        levels.append(stored[:, ::step, ::step])
    if nodata is not None and np.isfinite(nodata):
        levels = [_lazily_masked(level, nodata) for level in levels]
    if band_axis:
        levels = [np.moveaxis(level, 0, band_axis) for level in levels]
    return levels if len(levels) > 1 else levels[0]


def fill_as_nan(values: NDArray[Any], nodata: float | None) -> NDArray[Any]:
    values = np.asarray(values)
    return np.where(missing_values(values, nodata), np.float32("nan"), values)


def _lazily_masked(stored: Array, nodata: float) -> da.Array:
    empty = fill_as_nan(np.empty((0, 0, 0), stored.dtype), nodata)
    if isinstance(stored, da.Array):
        return stored.map_blocks(fill_as_nan, nodata, meta=empty)
    chunks = (1, _CHUNK_SIDE, _CHUNK_SIDE)
    return da.from_array(_Masked(stored, nodata, empty.dtype), chunks, name=False, meta=empty)


class _Masked:
    """Also keeps dask from copying a memory map, as it does with any array that it is handed."""

    def __init__(self, stored: Array, nodata: float, dtype: np.dtype[Any]) -> None:
        self._stored, self._nodata = stored, nodata
        self.shape, self.ndim, self.dtype = stored.shape, 3, dtype

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return fill_as_nan(self._stored[index], self._nodata)
