"""A hyperspectral cube with what its file says about it, and the package's error and warning."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = Any
"""A NumPy array, a memory map, a dask array, or anything else that slices like them."""


class CubeError(Exception):
    """A fault in the user's input. The message names the file or parameter, cause and remedy."""

    # Not a ValueError or RuntimeError: napari's writers and workers swallow those.


class CubeWarning(UserWarning):
    """Something the user should know about a cube that was still read, denoised or written."""


@dataclass(eq=False)
class Cube:
    """Stored values as (band, row, column); physical values are `data * scale + offset`.

    `wavelengths` and `fwhm` are in nanometres. `bad_bands` is given as a mask or as indices and
    kept as a mask. `scale` and `offset` are one number, or one for each band. `metadata` carries
    the georeferencing and every other header field through to the writers.
    """

    data: Array
    wavelengths: NDArray[np.float64] | None = None
    fwhm: NDArray[np.float64] | None = None
    bad_bands: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    nodata: float | None = None
    scale: float | NDArray[np.float64] = 1.0
    offset: float | NDArray[np.float64] = 0.0
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not hasattr(self.data, "shape"):
            self.data = np.asarray(self.data)
        if len(self.data.shape) != 3:
            raise CubeError(
                f"A cube has three axes (band, row, column), but this has shape {self.data.shape}."
            )
        self.wavelengths = self._per_band("wavelengths", self.wavelengths)
        self.fwhm = self._per_band("fwhm", self.fwhm)
        self.bad_bands = self._band_mask(self.bad_bands)

    @property
    def shape(self) -> tuple[int, int, int]:
        bands, rows, columns = self.data.shape
        return bands, rows, columns

    def _per_band(self, name: str, values: ArrayLike | None) -> NDArray[np.float64] | None:
        if values is None:
            return None
        listed = np.asarray(values, np.float64).ravel()
        if len(listed) != self.shape[0]:
            raise CubeError(f"{name} lists {len(listed)} values for {self.shape[0]} bands.")
        return listed

    def _band_mask(self, marked: ArrayLike | None) -> NDArray[np.bool_]:
        mask = np.zeros(self.shape[0], bool)
        if marked is not None and np.size(marked):
            try:
                mask[np.asarray(marked)] = True
            except IndexError:
                raise CubeError(
                    f"bad_bands must be {len(mask)} booleans, or indices below {len(mask)}."
                ) from None
        return mask


def missing_values(values: NDArray[Any], nodata: float | None) -> NDArray[np.bool_]:
    """Where `values` is NaN, infinite or `nodata`."""
    if values.dtype.kind != "f":
        return np.zeros(values.shape, bool) if nodata is None else values == nodata
    missing = ~np.isfinite(values)
    if nodata is not None:
        with np.errstate(over="ignore"):  # headers print the fill in more digits than it has
            missing |= values == values.dtype.type(nodata)
    return missing
