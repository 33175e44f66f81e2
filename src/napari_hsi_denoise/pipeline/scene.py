"""The caller's array as the pipeline sees it: (band, row, column), with its missing values."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Array, Cube, CubeError
from napari_hsi_denoise.operators.types import Mask, Shape

Window = tuple[slice, slice]
"""Rows and columns."""


@dataclass(frozen=True)
class Scene:
    data: Array
    """In the caller's axis order."""
    band_axis: int
    nodata: float | None
    bad_bands: Mask

    @property
    def shape(self) -> Shape:
        sides = list(self.data.shape)
        return sides.pop(self.band_axis), sides[0], sides[1]

    def read(self, window: Window) -> NDArray[Any]:
        """The stored values of every band, as (band, row, column); possibly a view."""
        index = list(window)
        index.insert(self.band_axis, slice(None))
        return np.moveaxis(np.asarray(self.data[tuple(index)]), self.band_axis, 0)

    def in_callers_order(self, cube: Array) -> Array:
        return np.moveaxis(cube, 0, self.band_axis)


def as_scene(source: Cube | Array, band_axis: int | None, nodata: float | None) -> Scene:
    cube = source if isinstance(source, Cube) else None
    data = cube.data if cube else source
    if isinstance(data, np.ma.MaskedArray):
        data = data.astype(np.result_type(data.dtype, np.float32)).filled(np.nan)
    elif not hasattr(data, "shape"):
        data = np.asarray(data)
    _check_array(data)
    axis = 0 if band_axis is None else band_axis
    if not isinstance(axis, Integral) or not -3 <= axis < 3:
        raise CubeError(f"band_axis is {axis!r}; it must be 0, 1, 2 or -1.")
    axis = int(axis) % 3
    if cube is None:
        return Scene(data, axis, nodata, np.zeros(data.shape[axis], bool))
    if axis != 0:
        raise CubeError("A Cube has its bands first already; give band_axis to read() instead.")
    return Scene(data, 0, cube.nodata if nodata is None else nodata, cube.bad_bands)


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
