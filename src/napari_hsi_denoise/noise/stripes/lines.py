"""The residuals of a cube, laid out line by line for the detectors of stripes."""

from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.observed import Observed, Verdicts
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_slab
from napari_hsi_denoise.runtime.types import Floats, Mask

SHORTEST_LINE = 12
SEGMENTS = 4
"""A line is summed in so many parts, which must agree on a stripe."""

# A pixel this many standard deviations from the mean is predicted too badly to tell of a stripe.
_EXTREME = 4

EDGE_MISFIT = 0.3
"""The share of an edge or ridge of the scene that the spectra may fail to predict."""

DIRECTIONS = ("columns", "rows")


@dataclass(frozen=True)
class Lines:
    """Views of a cube's rows or columns, as (band, place along the line, line)."""

    values: Floats
    residuals: Floats
    gaps: Mask | None
    sums: Floats
    """Weighted, of 1, r, x, x x and x r, for x the prediction: (sum, segment, band, line)."""
    spread: Floats
    """As (band, 1)."""
    limits: Floats
    """(band, 2): beyond these a pixel is extreme, and its residual counts as 0."""

    def predictions(self, band: int) -> Floats:
        """Within the limits: a gain says nothing of values that it was not measured on."""
        return np.clip(self.values[band] - self.residuals[band], *self.limits[band])

    def of_bands(self, part: slice) -> "Lines":
        gaps = None if self.gaps is None else self.gaps[part]
        sums = self.sums[:, :, part].astype(np.float64)
        return Lines(
            self.values[part],
            self.residuals[part],
            gaps,
            sums,
            self.spread[part],
            self.limits[part],
        )


def along(direction: str, cube: Floats) -> Floats:
    """A view of (..., row, column) in which the lines of `direction` are columns."""
    return cube.swapaxes(-1, -2) if direction == "rows" else cube


def lines_of(
    observed: Observed, verdicts: Verdicts, mean: Floats, contrast: Floats
) -> dict[str, Lines]:
    """For each direction that has enough lines, and long enough ones."""
    cube, gaps = observed.cube, observed.gaps
    weights, residuals = (a.reshape(cube.shape) for a in (verdicts.weights, verdicts.residuals))
    reach = _EXTREME * np.hypot(contrast, verdicts.spread)
    limits = np.stack([mean - reach, mean + reach], axis=1).astype(np.float32)
    bands, rows, columns = cube.shape
    down, across = (np.zeros((5, SEGMENTS, bands, side), np.float32) for side in (columns, rows))

    def sum_slab(part: slice) -> None:
        terms = np.empty((5, columns), np.float32)
        _line_sums(cube, weights, residuals, limits, part.start, part.stop, terms, down, across)

    for_each_slab(sum_slab, cube)
    return {
        direction: Lines(
            along(direction, cube),
            along(direction, residuals),
            None if gaps is None else along(direction, gaps),
            (down, across)[index],
            verdicts.spread[:, None],
            limits,
        )
        for index, direction in enumerate(DIRECTIONS)
        if cube.shape[1 + index] >= SHORTEST_LINE and cube.shape[2 - index] >= SEGMENTS
    }


def row_medians(rows: Floats) -> Floats:
    """As a column, leaving out NaN; far quicker than `nanmedian` on many short rows."""
    ordered = np.sort(rows, axis=1)
    if not np.isnan(ordered[:, -1:]).any():
        return ordered[:, rows.shape[1] // 2, None]
    count = np.count_nonzero(~np.isnan(rows), axis=1, keepdims=True)
    return np.take_along_axis(ordered, count // 2, axis=1)


@kernel_for(
    "f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4[:,::1], i8, i8, f4[:,::1], f4[:,:,:,::1],"
    " f4[:,:,:,::1]"
)
def _line_sums(
    cube: Floats,
    weights: Floats,
    residuals: Floats,
    limits: Floats,
    first: int,
    last: int,
    terms: Floats,
    down: Floats,
    across: Floats,
) -> None:
    """For a range of bands, add those of the columns to `down`, and of the rows to `across`."""
    _, rows, columns = cube.shape
    for b in range(np.uint64(first), np.uint64(last)):
        low, high = limits[b, 0], limits[b, 1]
        for r in range(rows):
            for c in range(columns):
                weight, residual = weights[b, r, c], residuals[b, r, c]
                level = cube[b, r, c] - residual
                if level < low or level > high:
                    residual, level = np.float32(0), min(max(level, low), high)
                terms[0, c], terms[1, c], terms[2, c] = weight, weight * residual, weight * level
                terms[3, c], terms[4, c] = weight * level * level, weight * level * residual
            for kind in range(5):
                running = down[kind, r * SEGMENTS // rows, b]
                for c in range(columns):
                    running[c] += terms[kind, c]
                for segment in range(SEGMENTS):
                    start, stop = segment * columns // SEGMENTS, (segment + 1) * columns // SEGMENTS
                    total = np.float32(0)
                    for c in range(np.uint64(start), np.uint64(stop)):
                        total += terms[kind, c]
                    across[kind, segment, b, r] = total
