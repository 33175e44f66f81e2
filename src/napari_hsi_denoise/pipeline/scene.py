"""The caller's array as the pipeline sees it: (band, row, column), with its missing values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Array, Cube, CubeError
from napari_hsi_denoise.lazy import DaskWindows, Windows, window_reader
from napari_hsi_denoise.runtime.threads import check_cancelled
from napari_hsi_denoise.runtime.types import Mask, Shape

Window = tuple[slice, slice]
"""Rows and columns."""

EVERYTHING: Window = np.s_[:, :]
FEW_CHUNKS = 100


@dataclass(frozen=True)
class Scene:
    data: Array
    """In the caller's axis order."""
    reader: Windows
    band_axis: int
    nodata: float | None
    bad_bands: Mask
    area: tuple[range, range] | None = None
    """The rows and columns of `data` that belong to the scene, if not all."""

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets only the reader, which is small where `data` is not."""
        return {**vars(self), "data": None}

    @property
    def shape(self) -> Shape:
        rows, columns = self._lines
        return len(self.bad_bands), len(rows), len(columns)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.reader.dtype

    @property
    def chunk_size(self) -> tuple[int, int] | None:
        """The rows and columns that are decoded or computed together, however few are read."""
        if self.reader.direct or not getattr(self.data, "chunks", None):
            return None
        height, width = (n for axis, n in enumerate(self.reader.grain) if axis != self.band_axis)
        return height, width

    @property
    def coarse_chunks(self) -> Array | None:
        """As a dask array, if scattered windows would meet the same chunks again and again."""
        if isinstance(self.reader, DaskWindows):
            return self.data
        size = self.chunk_size
        if size is None or math.prod(self.shape[1:]) > FEW_CHUNKS * math.prod(size):
            return None
        return self.as_dask()

    def as_dask(self) -> Array:
        """All of `data`, in chunks that are whole multiples of those it is stored in."""
        if isinstance(self.data, da.Array):
            return self.data
        shape, grain = self.reader.shape, self.reader.grain
        chunks = da.core.normalize_chunks("32MiB", shape, dtype=self.dtype, previous_chunks=grain)
        return da.from_array(self.reader, chunks, name=False, meta=np.empty((0, 0, 0), self.dtype))

    @property
    def _lines(self) -> tuple[range, range]:
        rows, columns = (n for axis, n in enumerate(self.reader.shape) if axis != self.band_axis)
        return self.area or (range(rows), range(columns))

    def index_of(self, window: Window) -> tuple[slice, ...]:
        """Into `data`."""
        parts = (lines[part] for lines, part in zip(self._lines, window, strict=True))
        index = [slice(part.start, part.stop) for part in parts]
        index.insert(self.band_axis, slice(None))
        return tuple(index)

    def read(self, window: Window = EVERYTHING) -> NDArray[Any]:
        """The stored values of every band, as (band, row, column); possibly a view."""
        check_cancelled()
        return self._bands_first(self.reader[self.index_of(window)])

    def read_all(self, windows: Sequence[Window]) -> list[NDArray[Any]]:
        """Like `read`, but a chunk that several windows meet is computed once."""
        if (chunked := self.coarse_chunks) is None:
            return [self.read(window) for window in windows]
        parts = compute(*(chunked[self.index_of(window)] for window in windows))
        return [self._bands_first(part) for part in parts]

    def _bands_first(self, values: Array) -> NDArray[Any]:
        return np.moveaxis(np.asarray(values), self.band_axis, 0)

    def holding(self, values: Array) -> Self:
        """The same scene, with its values now in this (band, row, column) array."""
        return replace(self, data=values, reader=window_reader(values), band_axis=0, area=None)

    def cropped(self, region: Window) -> Self:
        try:
            rows, columns = (lines[part] for lines, part in zip(self._lines, region, strict=True))
            valid = all(isinstance(n, range) and n and n.step == 1 for n in (rows, columns))
        except (TypeError, ValueError, IndexError):
            valid = False
        if not valid:
            raise CubeError(
                f"region is {region!r}; it must be two slices, without steps, that hold some of "
                f"the {self.shape[1]} rows and {self.shape[2]} columns."
            )
        return replace(self, area=(rows, columns))

    def in_callers_order(self, cube: Array) -> Array:
        return np.moveaxis(cube, 0, self.band_axis) if self.band_axis else cube


def compute(*arrays: Array) -> tuple[Any, ...]:
    """`dask.compute`, which a cancelled run stops between tasks."""
    before_each_task = (None, None, lambda *_: check_cancelled(), None, None)
    return dask.compute(*arrays, callbacks=[before_each_task])


def _masked_as_nan(values: Array) -> NDArray[Any]:
    return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)


def as_scene(source: Cube | Array, band_axis: int | None, nodata: float | None) -> Scene:
    cube = source if isinstance(source, Cube) else None
    data = cube.data if cube else source
    if isinstance(data, np.ma.MaskedArray):
        data = _masked_as_nan(data)
    elif isinstance(data, da.Array) and isinstance(data._meta, np.ma.MaskedArray):
        data = da.map_blocks(_masked_as_nan, data)
    elif hasattr(data, "dims") and hasattr(data, "data"):  # xarray
        data = data.data
    elif not hasattr(data, "shape"):
        try:
            data = np.asarray(data)
        except ValueError:
            raise CubeError("The cube's bands differ in size; give one 3-D array.") from None
    _check_array(data)
    axis = 0 if band_axis is None else band_axis
    if not isinstance(axis, Integral) or not -3 <= axis < 3:
        raise CubeError(f"band_axis is {axis!r}; it must be 0, 1, 2 or -1.")
    axis = int(axis) % 3
    if nodata is not None and not isinstance(nodata, Real):
        raise CubeError(f"nodata is {nodata!r}; it must be one number.")
    if cube and axis != 0:
        raise CubeError("A Cube has its bands first already; give band_axis to read() instead.")
    nodata = cube.nodata if cube and nodata is None else nodata
    bad_bands = cube.bad_bands if cube else np.zeros(data.shape[axis], bool)
    return Scene(data, window_reader(data), axis, nodata, bad_bands)


def _check_array(data: Array) -> None:
    kind = np.dtype(data.dtype).kind
    if kind == "c":
        raise CubeError("The cube holds complex values; denoise its real part or magnitude.")
    if kind not in "biuf":
        raise CubeError(
            f"The cube must hold numbers, not {data.dtype}; open a file with read() first."
        )
    if len(data.shape) != 3:
        advice = "add a band axis with image[None]" if len(data.shape) == 2 else "pick one cube"
        raise CubeError(
            f"A cube has three axes, but this array has shape {tuple(data.shape)}; {advice}."
        )
    if any(np.isnan(side) for side in data.shape):
        raise CubeError("The array's size is unknown; call compute_chunk_sizes() on it first.")
    if 0 in data.shape:
        raise CubeError(f"The cube is empty: its shape is {tuple(data.shape)}.")
