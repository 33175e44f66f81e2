"""The one-level piecewise-linear framelet: a tight frame of nine 3 x 3 filters, low-pass first.

Along each axis the filters are [1, 2, 1] / 4, √2 [-1, 0, 1] / 4 and [-1, 2, -1] / 4, and the image
is mirrored at its borders.
"""

import numpy as np

from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.types import Floats

FILTERS = 9
_QUARTER, _HALF, _SLOPE = np.float32(0.25), np.float32(0.5), np.float32(2**0.5 / 4)


@kernel
def framelet(image: Floats) -> Floats:
    """(row, column) to (filter, row, column)."""
    rows, columns = image.shape
    coefficients = np.empty((FILTERS, rows, columns), np.float32)
    lines = np.empty((3, columns + 2), np.float32)
    for row in range(rows):
        above, below = image[max(row - 1, 0)], image[min(row + 1, rows - 1)]
        _split(above, image[row], below, lines[0, 1:], lines[1, 1:], lines[2, 1:], columns)
        for kind in range(3):
            line, out = lines[kind], coefficients[3 * kind :]
            line[0], line[-1] = line[1], line[-2]
            _split(line, line[1:], line[2:], out[0, row], out[1, row], out[2, row], columns)
    return coefficients


@kernel
def framelet_adjoint(coefficients: Floats) -> Floats:
    """The adjoint of `framelet`, which is also its inverse."""
    _, rows, columns = coefficients.shape
    image = np.zeros((rows, columns), np.float32)
    lines = np.empty((3, columns + 2), np.float32)
    for row in range(rows):
        for kind in range(3):
            line, source = lines[kind], coefficients[3 * kind :]
            for at in range(columns + 2):
                line[at] = 0
            _merge(
                line, line[1:], line[2:], source[0, row], source[1, row], source[2, row], columns
            )
            line[1] += line[0]
            line[-2] += line[-1]
        above, below = image[max(row - 1, 0)], image[min(row + 1, rows - 1)]
        _merge(above, image[row], below, lines[0, 1:], lines[1, 1:], lines[2, 1:], columns)
    return image


@kernel
def _split(
    before: Floats, at: Floats, after: Floats, low: Floats, slope: Floats, bend: Floats, count: int
) -> None:
    for i in range(count):
        centre, sides = _HALF * at[i], _QUARTER * (before[i] + after[i])
        low[i], slope[i], bend[i] = centre + sides, _SLOPE * (after[i] - before[i]), centre - sides


@kernel
def _merge(
    before: Floats, at: Floats, after: Floats, low: Floats, slope: Floats, bend: Floats, count: int
) -> None:
    """Add the adjoint of `_split`. The outputs overlap, so one loop would not vectorise."""
    for i in range(count):
        before[i] += _QUARTER * (low[i] - bend[i]) - _SLOPE * slope[i]
    for i in range(count):
        at[i] += _HALF * (low[i] + bend[i])
    for i in range(count):
        after[i] += _QUARTER * (low[i] - bend[i]) + _SLOPE * slope[i]
