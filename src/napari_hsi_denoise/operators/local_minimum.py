"""The local minimum difference: the smallest |difference| in each patch of each band.

Once it is fixed which difference each patch takes, and with what sign, the map is linear.
"""

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.operators.differences import by_slabs
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.types import Floats, Shape


class LocalMinimumDifference:
    """Along one axis of a cube of `shape`, in square patches of `side` pixels."""

    def __init__(self, shape: Shape, axis: int, side: int) -> None:
        bands, rows, columns = shape
        self.shape = (bands, -(-rows // side), -(-columns // side))
        self._axis, self._side = axis, side
        self._places = np.zeros(self.shape, np.int32)
        self._signs = np.zeros(self.shape, np.int8)

    def select(self, differences: Floats, bands: slice) -> Floats:
        """The minima of those `bands` of the cube's differences; the choices are remembered."""
        return _select(differences, self._side, self._places[bands], self._signs[bands])

    def add_adjoint(self, values: Floats, cube: Floats) -> None:
        """Add to `cube` the adjoint of the map that `select` last fixed, applied to `values`."""
        pixels = cube.reshape(len(cube), -1)
        next_pixel = (0, cube.shape[2], 1)[self._axis]
        places, signs = self._places.reshape(len(cube), -1), self._signs.reshape(len(cube), -1)
        values = values.reshape(len(cube), -1)

        def scatter(b: slice) -> None:
            _scatter(values[b], places[b], signs[b], -1, 0, pixels[b])

        def scatter_ahead(b: slice) -> None:
            ahead = pixels[b.start + (self._axis == 0) :]
            _scatter(values[b], places[b], signs[b], 1, next_pixel, ahead)

        # In two passes, so that no two threads write to the same band.
        by_slabs(scatter, values)
        by_slabs(scatter_ahead, values)


@kernel
def _select(
    images: Floats, side: int, places: NDArray[np.int32], signs: NDArray[np.int8]
) -> Floats:
    bands, rows, columns = images.shape
    minima = np.empty(places.shape, np.float32)
    sizes, best_rows = np.empty(columns, np.float32), np.empty(columns, np.int32)
    for band in range(bands):
        for down in range(places.shape[1]):
            top = down * side
            for row in range(top, min(top + side, rows)):
                line = images[band, row]
                for at in range(columns):
                    smaller = (row == top) | (abs(line[at]) < sizes[at])
                    sizes[at] = abs(line[at]) if smaller else sizes[at]
                    best_rows[at] = row if smaller else best_rows[at]
            for across in range(places.shape[2]):
                best = across * side
                for at in range(best + 1, min(best + side, columns)):
                    best = at if sizes[at] < sizes[best] else best
                value = images[band, best_rows[best], best]
                minima[band, down, across] = abs(value)
                places[band, down, across] = best_rows[best] * columns + best
                signs[band, down, across] = int(value > 0) - int(value < 0)
    return minima


@kernel
def _scatter(
    values: Floats,
    places: NDArray[np.int32],
    signs: NDArray[np.int8],
    factor: int,
    shift: int,
    pixels: Floats,
) -> None:
    for band in range(len(values)):
        for at in range(values.shape[1]):
            # A difference at the border is zero, so nothing is written beyond it.
            if signs[band, at]:
                pixels[band, places[band, at] + shift] += (
                    factor * signs[band, at] * values[band, at]
                )
