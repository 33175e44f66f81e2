"""The residuals of a cube, laid out line by line for the detectors of stripes."""

from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.observed import Observed, Verdicts
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_band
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
    down, across = (np.zeros((bands, 5, SEGMENTS, side), np.float32) for side in (columns, rows))

    def sum_band(b: int) -> None:
        terms = np.empty((5, columns), np.float32)
        _line_sums(cube[b], weights[b], residuals[b], limits[b], terms, down[b], across[b])

    for_each_band(sum_band, cube)
    return {
        direction: Lines(
            along(direction, cube),
            along(direction, residuals),
            None if gaps is None else along(direction, gaps),
            np.ascontiguousarray(np.moveaxis((down, across)[index], 0, 2)),
            verdicts.spread[:, None],
            limits,
        )
        for index, direction in enumerate(DIRECTIONS)
        if cube.shape[1 + index] >= SHORTEST_LINE and cube.shape[2 - index] >= SEGMENTS
    }


def row_medians(rows: Floats) -> Floats:
    """As a column, leaving out NaN; far quicker than `nanmedian` on many short rows."""
    count = np.count_nonzero(~np.isnan(rows), axis=1, keepdims=True)
    return np.take_along_axis(np.sort(rows, axis=1), count // 2, axis=1)


@kernel_for("f4[:,::1], f4[:,::1], f4[:,::1], f4[::1], f4[:,::1], f4[:,:,::1], f4[:,:,::1]")
def _line_sums(
    image: Floats,
    weights: Floats,
    residuals: Floats,
    limits: Floats,
    terms: Floats,
    down: Floats,
    across: Floats,
) -> None:
    """Add those of the columns to `down`, and those of the rows to `across`."""
    rows, columns = image.shape
    low, high = limits[0], limits[1]
    for r in range(rows):
        for c in range(columns):
            weight, residual = weights[r, c], residuals[r, c]
            level = image[r, c] - residual
            if level < low or level > high:
                residual, level = np.float32(0), min(max(level, low), high)
            terms[0, c], terms[1, c], terms[2, c] = weight, weight * residual, weight * level
            terms[3, c], terms[4, c] = weight * level * level, weight * level * residual
        for kind in range(5):
            running = down[kind, r * SEGMENTS // rows]
            for c in range(columns):
                running[c] += terms[kind, c]
            for segment in range(SEGMENTS):
                part = terms[
                    kind, segment * columns // SEGMENTS : (segment + 1) * columns // SEGMENTS
                ]
                total = np.float32(0)
                for c in range(len(part)):
                    total += part[c]
                across[kind, segment, r] = total
