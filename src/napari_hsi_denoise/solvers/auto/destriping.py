"""Taking the stripes that the detectors find out of a cube, and keeping account of them."""

from functools import partial

import numpy as np

from napari_hsi_denoise.noise.observed import Verdicts
from napari_hsi_denoise.noise.stripes.lines import DIRECTIONS, Lines, along, lines_of
from napari_hsi_denoise.noise.stripes.partial import find_stretches
from napari_hsi_denoise.noise.stripes.straight import find_line_errors, visible
from napari_hsi_denoise.noise.variance.law import is_scarce
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.measuring import Measured

MATERIAL = 0.05
"""The share of a band's noise variance below which stripes go with the dense noise, unless one of
them is visible. Any real residual has faint lines, and they are as likely to be scene."""

# Stripes with this share of the noise variance show in a band however faint each of them is.
_PERVASIVE = 0.25
# The spectra are fitted anew if stripes held this share of all noise, or as much of so many bands'.
_SHIFTS_THE_FIT, _BANDS_IN_A_FIT = 0.05, 40
# True stripes shrink to this share from pass to pass. What does not is the scene's misfit.
_CONVERGING = 0.4
_BANDS_PER_TASK = 96


class Destriper:
    """Changes the observed cube in place. `changed` marks the bands that lost stripes.

    Lines that run in none of the `directions` are scene. They are only set aside, into `kept`,
    since the filter would otherwise take them for noise. Scarce light needs no such care.
    """

    def __init__(self, measured: Measured, directions: tuple[str, ...]) -> None:
        observed, scene = measured.observed, measured.scene
        self._observed, self.directions = observed, directions
        self._is_scarce, self._stand_ins = is_scarce(measured.photon), measured.stand_ins
        self.reread = measured.reread
        """To be replaced by whoever changes the cube's units."""
        self._mean, self._contrast = scene.mean, scene.contrast
        bands, rows, columns = observed.cube.shape
        self.changed = np.zeros(bands, bool)
        self.kept: dict[int, Floats] = {}
        self._last_change = np.inf
        self._highest_stretch, self._shared_variance = np.zeros((2, bands))
        self._corrected = {
            direction: np.zeros((2, bands, count))
            for direction, count in zip(DIRECTIONS, (columns, rows), strict=True)
        }

    def correct_lines(self, verdicts: Verdicts) -> bool:
        """Also updates the residuals in place. Returns whether that calls for a new fit."""
        observed, taken = self._observed, np.zeros(len(self._mean))
        for direction, lines in lines_of(observed, verdicts, self._mean, self._contrast).items():
            if direction in self.directions or not self._is_scarce:
                size = min(_BANDS_PER_TASK, (len(taken) + 1) // 2)
                correct = partial(self._whole_lines, direction, lines)
                taken += np.concatenate(parallel_slices(correct, len(taken), size))
                # With few bands or photons the residuals hold scene, which passes for stretches.
                if not (observed.few_bands or self._is_scarce):
                    taken += self._stretches(direction, lines)
        change = max(taken.mean(), taken.max() / _BANDS_IN_A_FIT)
        before, self._last_change = self._last_change, change
        return bool(_SHIFTS_THE_FIT < change < _CONVERGING * before)

    def _whole_lines(self, direction: str, lines: Lines, part: slice) -> Floats:
        """Returns the share of each band's noise variance that it took out."""
        lines, contrast = lines.of_bands(part), self._contrast[part, None]
        corrected, bands = self._corrected[direction][:, part], range(len(self._mean))[part]
        errors = find_line_errors(lines, corrected, offsets_only=self._observed.few_bands)
        sizes = np.hypot(errors.offset, errors.gain * contrast)
        taken = np.mean((sizes / lines.spread) ** 2, axis=1)
        wanted = (taken > MATERIAL) | (sizes > visible(lines.spread, contrast)).any(axis=1)
        taken *= wanted | corrected.any(axis=(0, 2))
        for b in np.flatnonzero(taken).tolist():
            offset, gain = errors.offset[b], errors.gain[b]
            corrected[:, b] += offset, gain
            step = (offset - gain * errors.centre[b]).astype("f4")
            if gain.any():
                step = step + gain.astype("f4") * lines.predictions(b)
            lines.values[b] -= step
            lines.residuals[b] -= step
            self._account(direction, bands[b], np.s_[:], step)
        return taken

    def _stretches(self, direction: str, lines: Lines) -> Floats:
        found, spread = find_stretches(lines), lines.spread[:, 0]
        peaks = np.abs(found.heights).max(axis=1, initial=0)
        taken = np.bincount(found.band, (found.heights**2).mean(axis=1), len(spread))
        taken = taken / lines.values.shape[2] / spread**2
        wanted = (taken > MATERIAL)[found.band]
        wanted |= peaks > visible(spread, self._contrast)[found.band]
        band, line, heights = found.band[wanted], found.line[wanted], found.heights[wanted]
        lines.values[band, :, line] -= heights
        lines.residuals[band, :, line] -= heights
        for b in np.unique(band).tolist():
            self._account(direction, b, line[band == b], heights[band == b].T)
        if direction in self.directions:
            np.maximum.at(self._highest_stretch, band, peaks[wanted])
        return taken

    def _account(self, direction: str, band: int, lines: slice | Floats, taken: Floats) -> None:
        """For what was `taken` from some `lines` of a band, as columns."""
        if direction in self.directions:
            self.changed[band] = True
            return
        if band not in self.kept:
            self.kept[band] = np.zeros_like(self._observed.cube[band])
        along(direction, self.kept[band])[:, lines] += taken

    def with_stripes(self, band: int) -> Floats:
        """The band as it was measured."""
        values = self._observed.cube[band]
        if not self.changed[band]:
            return values
        measured = self.reread(band)
        if self._stand_ins is not None:
            np.copyto(measured, values, where=self._stand_ins[band])
        return measured

    def subtract(self, band: int, stripes: Floats) -> None:
        """Take out stripes that many bands share."""
        self._observed.cube[band] -= stripes
        self.changed[band] = True
        self._shared_variance[band] += np.var(stripes)
        self._last_change = np.inf

    def striped(self, spread: Floats) -> Mask:
        """The bands from which visible stripes were taken."""
        variance, sizes = np.zeros(len(spread)), [self._highest_stretch]
        for direction in (each for each in DIRECTIONS if each in self.directions):
            offset, gain = self._corrected[direction]
            sizes.append(np.hypot(offset, gain * self._contrast[:, None]).max(axis=1))
            variance = variance + offset.var(axis=1)
        is_visible = np.max(sizes, axis=0) > visible(spread, self._contrast)
        # A shared pattern was found in all bands together, so it is certain even where faint.
        is_shared = self._shared_variance > MATERIAL * spread**2
        return is_visible | is_shared | (variance > _PERVASIVE * spread**2)
