"""Letting the entries around a supposed outlier vouch for it.

The fit judges an entry by the other bands of its pixel alone, so it condemns any line that they
cannot predict. Impulses stand alone, though, and the track of a cosmic ray is jagged.
"""

import numpy as np

from napari_hsi_denoise.noise.observed import Observed
from napari_hsi_denoise.noise.outliers.histogram import USUAL_DENSITY, OutlierModel, bin_of
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_band
from napari_hsi_denoise.runtime.types import Floats

INLIER, SUSPECT, IMPULSE, GAP = range(4)
"""An impulse is a suspect with a value that impulses often take."""

FITS = 2.0
"""Noise levels from the estimate, within which a value needs no witness."""

# A witness departs from the estimate in the same direction, by this share at least.
_ALIKE = 0.4
# Of the eight neighbours. A stripe has two; salt, at one entry in twelve, never has six.
_WITNESSES, _WITNESSES_OF_SALT, _DENSEST_SALT = 3, 6, 0.17
# From band to band, a Gaussian line with a deviation of one band changes by at most this share of
# its height, plus so many noise levels.
_STEEPEST, _STEP_NOISE = 0.55, 2.5
# Some rays are as smooth as that by chance. In a cube with at least so many spikes of so many noise
# levels, a lone pixel's peak must therefore be twice as wide.
_FEWEST_RAYS, _RAY, _STEEPEST_AMONG_RAYS = 3, 10, 0.3
_LONGEST_TRACK = 12


def grade_entries(observed: Observed, weights: Floats, model: OutlierModel) -> Floats:
    """One of the four grades for each of (band, pixel)."""
    values, missing = observed.values, observed.missing
    grades = np.empty(values.shape, np.uint8)

    is_usual = (model.densities > USUAL_DENSITY) & model.dense
    suspects = np.where(is_usual, IMPULSE, SUSPECT).astype(np.uint8)

    def grade(b: int) -> None:
        _grade(values[b], weights[b], model.start[b], model.step[b], suspects[b], grades[b])
        if missing is not None:
            grades[b][missing[b]] = GAP

    for_each_band(grade, values)
    return grades


@kernel_for("f4[::1], f4[::1], f8, f8, u1[::1], u1[::1]")
def _grade(
    values: Floats, weights: Floats, start: float, step: float, suspects: Floats, out: Floats
) -> None:
    """`suspects` holds the grade of an outlier in each bin."""
    origin, per_step = np.float32(start), np.float32(1 / step)
    for p in range(len(values)):
        out[p] = bin_of(values[p], origin, per_step)
    for p in range(len(values)):
        out[p] = suspects[out[p]] * (weights[p] < 0.5)


def trusted_residuals(
    values: Floats, clean: Floats, grades: Floats, spread: Floats, out: Floats
) -> None:
    """The residuals in noise levels, and zero where nothing vouches for a suspect.

    All but `spread` are (band, row, column).
    """
    per_spread = (1 / spread).astype(np.float32)
    steepest_peak = _STEEPEST_AMONG_RAYS if _has_rays(values, clean, grades, spread) else _STEEPEST

    def vouch(b: int) -> None:
        salt = np.count_nonzero(grades[b] == IMPULSE) / grades[b].size
        witnesses = _WITNESSES_OF_SALT if salt < _DENSEST_SALT else 0
        _vouch(values, clean, grades, per_spread, b, witnesses, steepest_peak, out[b])

    for_each_band(vouch, values)


def _has_rays(values: Floats, clean: Floats, grades: Floats, spread: Floats) -> bool:
    """Whether several pixels have a gross spike that rises within one band, and few have a pit."""
    entries = np.flatnonzero(grades[1:] == SUSPECT)
    before, own = (
        (values.ravel()[at] - clean.ravel()[at]) / spread[at // grades[0].size]
        for at in (entries, entries + grades[0].size)
    )
    sudden = (np.abs(own) > _RAY) & (np.abs(before) < FITS)
    spikes, pits = (np.count_nonzero(sudden & (sign * own > 0)) for sign in (1, -1))
    return bool(spikes >= _FEWEST_RAYS * (1 + pits))


@kernel_for("f4[:,:,::1], f4[:,:,::1], u1[:,:,::1], f4[::1], i8, i8, f8, f4[:,::1]")
def _vouch(
    values: Floats,
    clean: Floats,
    grades: Floats,
    per_spread: Floats,
    band: int,
    witnesses_of_salt: int,
    steepest_peak: float,
    out: Floats,
) -> None:
    bands, rows, columns = values.shape
    image, estimate, grade, scale = values[band], clean[band], grades[band], per_spread[band]
    for r in range(rows):
        marks = np.uint8(INLIER)
        for c in range(columns):
            marks = np.uint8(marks | grade[r, c])
            residual = (image[r, c] - estimate[r, c]) * scale
            condemned = (grade[r, c] == GAP) | ((grade[r, c] > INLIER) & (abs(residual) > FITS))
            out[r, c] = np.float32(0) if condemned else residual
        if marks == INLIER:
            continue
        # Salt is heard only inside a patch of suspects, which spares nearly all of it.
        above, below = grade[max(r - 1, 0)], grade[min(r + 1, rows - 1)]
        for c in range(columns):
            in_a_patch = (above[c] > INLIER) & (below[c] > INLIER) & (witnesses_of_salt > 0)
            if not ((grade[r, c] == SUSPECT) | ((grade[r, c] == IMPULSE) & in_a_patch)):
                continue
            own = (image[r, c] - estimate[r, c]) * scale
            sign, alike, same = np.float32(1 if own > 0 else -1), -1, -1
            for y in range(max(r - 1, 0), min(r + 2, rows)):
                for x in range(max(c - 1, 0), min(c + 2, columns)):
                    near = sign * (image[y, x] - estimate[y, x]) * scale
                    alike += (near > _ALIKE * sign * own) & (grade[y, x] <= grade[r, c])
                    same += image[y, x] == image[r, c]
            # Noise seldom repeats a value exactly; a stuck or dropped block does.
            needed = _WITNESSES if grade[r, c] == SUSPECT else witnesses_of_salt
            vouched = alike - same >= needed
            if not vouched and grade[r, c] == SUSPECT:
                peak, steepest, beside = sign * own, np.float32(0), np.float32(0)
                for step in (-1, 1):
                    last, b = sign * own, band + step
                    while 0 <= b < bands and last > FITS and abs(b - band) <= _LONGEST_TRACK:
                        if grades[b, r, c] <= SUSPECT:
                            near = sign * (values[b, r, c] - clean[b, r, c]) * per_spread[b]
                            peak, steepest = max(peak, near), max(steepest, abs(near - last))
                            beside, last = max(beside, near), near
                        b += step
                limit = (steepest_peak if own > 0 else _STEEPEST) * peak + _STEP_NOISE
                vouched = beside > _ALIKE * sign * own and steepest < limit
            if vouched:
                out[r, c] = own
