"""The steps of `auto`, in order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_hsi_denoise.noise.correlation import pixel_correlation
from napari_hsi_denoise.noise.lines import LineCorrector, find_dead_lines
from napari_hsi_denoise.noise.model import NoiseModel
from napari_hsi_denoise.noise.neighbour_fit import robust_fit_for
from napari_hsi_denoise.noise.outliers import first_guess
from napari_hsi_denoise.noise.pattern import column_pattern
from napari_hsi_denoise.noise.robust_fit import RobustFit
from napari_hsi_denoise.operators.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.assembly import assemble
from napari_hsi_denoise.solvers.auto.parameters import EFFORTS, AutoParameters, Effort
from napari_hsi_denoise.solvers.auto.spatial import EigenimageFilter
from napari_hsi_denoise.solvers.auto.subspace import Subspace
from napari_hsi_denoise.solvers.method import Iterate, Problem, Stage


def iterate(problem: Problem, parameters: AutoParameters) -> Iterator[Iterate | Stage]:
    effort, cube, photon = EFFORTS[parameters.quality], problem.noisy, problem.noise.photon
    noise = problem.noise.stabilised or problem.noise
    yield Stage("Finding impulses and stripes", 0.1)
    missing, has_dead_lines = _with_dead_lines(cube, problem.missing)
    if photon:
        photon.stabilise(cube)
    lines = LineCorrector(cube, noise.signal)
    fit = robust_fit_for(cube, missing)
    _separate_outliers(fit, lines, noise, effort)
    correlation = _measure_pixel_correlation(fit)

    subspace = Subspace.of(fit.mean, fit.factors, fit.band_factor)
    if not fit.few_bands:
        signal = np.sqrt((fit.loadings**2).sum(axis=1) + 0.05 * fit.factors.sigma**2)
        subspace = subspace.with_faint_spectra(fit.repaired, fit.present, signal, fit.moments.count)

    yield Stage("Filtering", 0.35)
    spatial = EigenimageFilter(correlation, max(parameters.strength, 1))
    noisy = subspace.eigenimages(fit.repaired, fit.present)
    images = spatial.threshold(noisy, effort.threshold)
    changes = [_change(noisy, images)]
    for done, grouping in enumerate(effort.bayes):
        yield Stage(
            f"Refining, pass {done + 1} of {len(effort.bayes)}",
            0.5 + 0.4 * done / len(effort.bayes),
        )
        subspace, images = subspace.refitted(fit.repaired, fit.present, images)
        subspace, images = _judge_again(fit, lines, noise, subspace, images)
        noisy = subspace.eigenimages(fit.repaired, fit.present)
        images, before = spatial.bayes(noisy, images, grouping), images
        changes.append(_change(before, images))

    yield Stage("Giving back rare signal", 0.9)
    subspace, images = subspace.refitted(fit.repaired, fit.present, images)
    clean, sparse, oblique = assemble(
        fit, subspace, images, lines.removed, photon, parameters.strength
    )
    for change in changes:
        yield Iterate(clean, sparse, change, lines.striped(fit.spread) | has_dead_lines | oblique)


def _with_dead_lines(cube: Floats, missing: Mask | None) -> tuple[Mask | None, Mask]:
    """`missing` with the dead lines added, and the bands that have any."""
    columns, rows = find_dead_lines(cube, missing)
    affected = columns.any(axis=1) | rows.any(axis=1)
    if affected.any():
        dead = columns[:, None, :] | rows[:, :, None]
        missing = dead if missing is None else np.logical_or(dead, missing, out=dead)
    return missing, affected


def _separate_outliers(
    fit: RobustFit, lines: LineCorrector, noise: NoiseModel, effort: Effort
) -> None:
    """From the scene's model to this cube's own, with stripes taken out and outliers repaired."""
    fit.outliers, fit.mean, fit.loadings = noise.outliers, noise.mean, noise.loadings
    fit.band_lags = noise.band_lags
    first_guess(
        fit.values, noise.mean, np.hypot(noise.signal, noise.sigma), noise.outliers, fit.verdicts
    )
    for done in range(effort.stripe_passes):
        fit.judge(1 if done else effort.fit_rounds)
        changed = lines.correct(fit.verdicts, fit.spread, fit.missing)
        if changed:
            fit.recount_outliers(noise.low, noise.high)
        fit.repair()
        fit.refit(2, fit.measure().topped_up(noise.moments))
        if not changed:
            break
    if _remove_shared_stripes(fit, lines):
        for _ in range(2):
            fit.judge(1)
            lines.correct(fit.verdicts, fit.spread, fit.missing)
            fit.recount_outliers(noise.low, noise.high)
            fit.repair()
            fit.refit(2, fit.measure().topped_up(noise.moments))


def _remove_shared_stripes(fit: RobustFit, lines: LineCorrector) -> bool:
    """Those that the spectra absorbed. Returns whether there were any."""
    subspace = Subspace.of(fit.mean, fit.factors, fit.band_factor)
    images = subspace.eigenimages(fit.repaired, fit.present)
    present = (
        np.ones(images.shape[1:], bool)
        if fit.present is None
        else fit.present.reshape(images.shape[1:])
    )
    down = column_pattern(images, present)[:, None, :]
    across = column_pattern(images.swapaxes(1, 2), present.T)[:, :, None]
    found = False
    for pattern in (down, across):
        if pattern.var(axis=(1, 2)).max() > 0.05:
            images -= pattern
            for band, spectrum in enumerate(subspace.synthesis):
                lines.subtract(band, np.tensordot(spectrum, pattern, 1).astype(np.float32))
            found = True
    for spectrum, image in subspace.oblique_stripes(images, fit.moments).straight():
        for band in np.flatnonzero(spectrum):
            lines.subtract(band, image * np.float32(spectrum[band] * subspace.sigma[band]))
        found = True
    return found


def _measure_pixel_correlation(fit: RobustFit) -> Floats | None:
    """From what the spectra leave of a few bands; correlated pixels also count for fewer."""
    if fit.few_bands:
        return None
    bands, rows, columns = fit.cube.shape
    present = (
        np.ones((rows, columns), bool) if fit.present is None else fit.present.reshape(rows, -1)
    )
    top, left = (max(0, int(np.median(at)) - 48) for at in np.nonzero(present))
    crop = np.s_[top : top + 96, left : left + 96]
    pixels = fit.repaired[:, *crop].reshape(bands, -1) - fit.mean[:, None].astype(np.float32)
    some = np.linspace(0, bands - 1, 11).astype(int)
    residuals = pixels[some] - fit.factors.synthesis[some] @ (
        fit.factors.analysis.T.astype("f4") @ pixels
    )
    correlation = pixel_correlation(residuals.reshape(-1, *present[crop].shape) * present[crop])
    if correlation is not None:
        fit.refit(2, replace(fit.moments, count=fit.moments.count / (correlation**2).sum()))
    return correlation


def _judge_again(
    fit: RobustFit, lines: LineCorrector, noise: NoiseModel, subspace: Subspace, images: Floats
) -> tuple[Subspace, Floats]:
    """Weigh the entries against the filtered estimate, which also knows their neighbours."""
    has_stripes = lines.striped(fit.spread).any()
    if fit.gain.min() > 0.99 and not has_stripes:
        return subspace, images
    flat = images.reshape(len(images), -1)
    removed = subspace.eigenimages(fit.repaired, fit.present) - images
    # A Wiener-like filter that removes variance v leaves an error of 1 - v.
    errors = np.clip(1 - np.mean(removed**2, axis=(1, 2)), 0.02, 1)
    spectra = (subspace.synthesis / fit.outliers.spread[:, None]).astype(np.float32)
    variance = np.minimum(spectra**2 @ errors, 0.9)[:, None]

    def predict(part: slice, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return spectra @ flat[:, part], np.repeat(variance, values.shape[1], axis=1)

    fit.mean = subspace.mean
    fit.judge_against(predict)
    if has_stripes:
        lines.correct(fit.verdicts, fit.spread, fit.missing)
    fit.recount_outliers(noise.low, noise.high)
    fit.repair()
    return subspace, images


def _change(before: Floats, after: Floats) -> float:
    return float(np.linalg.norm(after - before) / max(np.linalg.norm(before), 1e-30))
