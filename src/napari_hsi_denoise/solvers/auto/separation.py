"""Taking stripes and outliers out of one cube, starting from the whole scene's model."""

from dataclasses import replace

import numpy as np

from napari_hsi_denoise.noise.fit.few_bands import robust_fit_for
from napari_hsi_denoise.noise.outliers.weights import first_guess
from napari_hsi_denoise.noise.stripes.dead import find_dead_lines
from napari_hsi_denoise.noise.stripes.shared import column_pattern
from napari_hsi_denoise.noise.stripes.straight import LineCorrector
from napari_hsi_denoise.noise.variance.correlation import pixel_correlation
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.subspace import Subspace
from napari_hsi_denoise.solvers.method import Problem

# A pattern below this share of an eigenimage's noise variance is not worth a new fit.
_FAINTEST_PATTERN = 0.05
_CORRELATION_CROP = 96


class Separation:
    """Works in the problem's own array. `fit.repaired` is then left with dense noise only."""

    def __init__(self, problem: Problem) -> None:
        cube, missing = problem.noisy, problem.missing
        columns, rows = find_dead_lines(cube, missing)
        self._has_dead_lines = columns.any(axis=1) | rows.any(axis=1)
        if self._has_dead_lines.any():
            dead = columns[:, None, :] | rows[:, :, None]
            missing = dead if missing is None else np.logical_or(dead, missing, out=dead)
        self.bounds = _bounds(problem)
        self.photon = problem.noise.photon
        if self.photon:
            self.photon.stabilise(cube)
            self.photon.stabilise(self.bounds)

        self._scene = scene = problem.noise.stabilised or problem.noise
        self.fit = fit = robust_fit_for(cube, missing)
        self.lines = LineCorrector(cube, scene.signal, offsets_only=fit.few_bands)
        fit.outliers, fit.mean, fit.loadings = scene.outliers, scene.mean, scene.loadings
        fit.band_lags = scene.band_lags
        deviation = np.hypot(scene.signal, scene.sigma)
        first_guess(fit.values, scene.mean, deviation, scene.outliers, fit.verdicts)

    @property
    def striped(self) -> Mask:
        return self.lines.striped(self.fit.spread) | self._has_dead_lines

    @property
    def subspace(self) -> Subspace:
        return Subspace.of(self.fit.mean, self.fit.factors, self.fit.band_factor)

    def settle(self, rounds: int, most_passes: int) -> None:
        """Judge the entries, correct the lines and refit, until the lines stay put."""
        fit = self.fit
        for done in range(most_passes):
            fit.judge(1 if done else rounds)
            if changed := fit.correct_lines(self.lines):
                fit.recount_outliers()
            fit.repair()
            fit.refit(2, fit.measure().topped_up(self._scene.moments))
            if not changed:
                break

    def remove_shared_stripes(self) -> bool:
        """Those that the spectra absorbed. Returns whether there were any."""
        subspace, present, found = self.subspace, self.fit.footprint, False
        images = subspace.eigenimages(self.fit.repaired, self.fit.present)
        for spectrum, image in subspace.oblique_stripes(images, self.fit.moments).straight():
            spectrum = spectrum * subspace.sigma
            images -= np.multiply.outer((spectrum @ subspace.analysis).astype("f4"), image)
            for band in np.flatnonzero(spectrum).tolist():
                self.lines.subtract(band, image * np.float32(spectrum[band]))
            found = True
        down = column_pattern(images, present)[:, None, :]
        across = column_pattern(images.swapaxes(1, 2), present.T)[:, :, None]
        for pattern in (down, across):
            if pattern.var(axis=(1, 2)).max() > _FAINTEST_PATTERN:
                for band, spectrum in enumerate(subspace.synthesis):
                    self.lines.subtract(band, np.tensordot(spectrum, pattern, 1).astype("f4"))
                found = True
        return found

    def allow_for_pixel_correlation(self) -> Floats | None:
        """Measure it in what the spectra leave of a few bands, and count the pixels for fewer."""
        fit, present = self.fit, self.fit.footprint
        if fit.few_bands:
            return None
        starts = (max(0, int(np.median(at)) - _CORRELATION_CROP // 2) for at in np.nonzero(present))
        crop = tuple(slice(start, start + _CORRELATION_CROP) for start in starts)
        pixels = fit.repaired[:, *crop].reshape(len(fit.mean), -1) - fit.mean[:, None].astype("f4")
        some = np.linspace(0, len(pixels) - 1, 11).astype(int)
        fitted = fit.factors.synthesis[some] @ (fit.factors.analysis.T.astype("f4") @ pixels)
        residuals = (pixels[some] - fitted).reshape(-1, *present[crop].shape)
        correlation = pixel_correlation(residuals * present[crop])
        if correlation is not None:
            fit.refit(2, replace(fit.moments, count=fit.moments.count / (correlation**2).sum()))
        return correlation

    def judge_again(self, subspace: Subspace, images: Floats) -> None:
        """Weigh the entries against the filtered estimate, which also knows their neighbours."""
        fit, has_stripes = self.fit, self.striped.any()
        if fit.gain.min() > 0.99 and not has_stripes:
            return
        removed = subspace.eigenimages(fit.repaired, fit.present) - images
        # A Wiener-like filter that removes variance v leaves an error of 1 - v.
        errors = np.clip(1 - np.mean(removed**2, axis=(1, 2)), 0.02, 1)
        spectra = (subspace.synthesis / fit.outliers.spread[:, None]).astype(np.float32)
        variance = np.minimum(spectra**2 @ errors, 0.9)[:, None]
        flat = images.reshape(len(images), -1)

        def predict(part: slice, values: Floats, _: Floats) -> tuple[Floats, Floats]:
            return spectra @ flat[:, part], np.repeat(variance, values.shape[1], axis=1)

        fit.judge_against(predict)
        # Where the estimate leans much on each entry, its residuals are magnified and overshoot.
        if has_stripes and np.median(variance) < 0.4:
            self.lines.correct(fit.verdicts, fit.spread, fit.missing)
        fit.recount_outliers()
        fit.repair()


def _bounds(problem: Problem) -> Floats:
    """(band, 2): a prediction may restore a saturated value, but beyond these it has run wild."""
    low, high = np.array(parallel_map(lambda band: (band.min(), band.max()), problem.noisy)).T
    low, high = np.minimum(low, problem.noise.low), np.maximum(high, problem.noise.high)
    return np.stack([low - (high - low) / 2, high + (high - low) / 2], axis=1).astype(np.float32)
