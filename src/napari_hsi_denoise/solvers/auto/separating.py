"""The second stage: taking stripes and outliers out, starting from the whole scene's fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_hsi_denoise.noise.fit.few_bands import fitter_for
from napari_hsi_denoise.noise.fit.spectral import SpectralFitter
from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.observed import Observed, Repaired, Verdicts
from napari_hsi_denoise.noise.outliers.weights import judge_mixture, weigh_by_value
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.auto.destriping import Destriper
from napari_hsi_denoise.solvers.auto.measuring import Measured
from napari_hsi_denoise.solvers.auto.parameters import Effort
from napari_hsi_denoise.solvers.auto.shared_stripes import remove_shared_stripes
from napari_hsi_denoise.solvers.auto.subspace import Subspace

# A second judgement pays if outliers cost a band this share of its signal, or if this share of
# the bands has stripes.
_COSTLY_OUTLIERS, _MANY_STRIPED = 0.01, 0.1
# Shared gains are sought before shared offsets, and one pattern may hide another.
_SEARCHES = 2
# Bounds on a filtered eigenimage's error and on an entry's, in noise variances.
_LEAST_ERROR, _MOST_ERROR = 0.02, 0.9
# An estimate that leans on each entry by more than this magnifies residuals, so stripes overshoot.
_MOST_LEANING = 0.4


@dataclass(frozen=True)
class Separated:
    observed: Observed
    """Less its stripes, but with its outliers."""
    repaired: Repaired
    """With dense noise only."""
    weights: Floats
    """(band, pixel): the probability of being an inlier."""
    slack: Floats
    fit: Fit
    destriper: Destriper
    saw_oblique: bool = False
    """Whether some spectra were stripes at an angle, of which a ragged part may be left."""

    @cached_property
    def subspace(self) -> Subspace:
        return Subspace.of(self.fit.mean, self.fit.factors, self.fit.band_factor)

    def spent(self) -> Verdicts:
        """Its arrays, for new verdicts to be written into."""
        return Verdicts(self.weights, self.repaired.values, self.repaired.spread, self.slack)


def separate(measured: Measured, effort: Effort, directions: tuple[str, ...]) -> Separated:
    observed, scene = measured.observed, measured.scene
    fitter, shape = fitter_for(observed), observed.values.shape
    weights, residuals = np.empty(shape, np.float32), np.empty(shape, np.float32)
    if not fitter.takes_hits(scene):
        deviation = np.hypot(scene.contrast, scene.sigma)
        weigh_by_value(observed.values, scene.mean, deviation, scene.outliers, out=weights)
    start = Verdicts(weights, residuals, scene.outliers.spread, np.ones(shape[1], np.float32))
    destriper = Destriper(measured, directions)
    passes = effort.stripe_passes
    # With few bands, correcting single lines first would take just enough of a pattern to hide it.
    first_passes = 0 if observed.few_bands else passes
    separated = _settle(fitter, scene, scene, start, destriper, effort.fit_rounds, first_passes)
    saw_oblique = False
    for search in range(_SEARCHES):
        found, is_oblique = remove_shared_stripes(
            measured, separated.repaired, separated.subspace, separated.fit.moments, destriper
        )
        saw_oblique |= is_oblique
        if found or not (search or first_passes):
            fit, verdicts = separated.fit, separated.spent()
            separated = _settle(fitter, scene, fit, verdicts, destriper, 2, passes)
        if not found:
            break
    return replace(separated, saw_oblique=True) if saw_oblique else separated


def _settle(
    fitter: SpectralFitter,
    scene: Fit,
    fit: Fit,
    verdicts: Verdicts,
    destriper: Destriper,
    rounds: int,
    most_passes: int,
) -> Separated:
    """Judge the entries, correct the lines and refit, until the lines stay put.

    With no passes, it judges and refits once and leaves the lines alone.
    """
    observed = fitter.observed
    for done in range(max(most_passes, 1)):
        verdicts, outliers = fitter.judge(fit, 1 if done else rounds, out=verdicts), fit.outliers
        changed = most_passes > 0 and destriper.correct_lines(fitter.line_evidence(fit, verdicts))
        if observed.few_bands and most_passes:  # its lines were judged on other residuals
            verdicts = fitter.judge(fit, 1, out=verdicts)
        if (changed or outliers.dense) and not fitter.takes_hits(fit):
            outliers = outliers.recounted(observed, verdicts, fit.contrast)
        repaired = fitter.repair(verdicts, out=verdicts.residuals)
        moments = fitter.moments(repaired).topped_up(scene.moments)
        fit = fitter.refit(repaired, moments, outliers, fit.band_lags, 1 if done else 2)
        if not changed:
            break
    return Separated(observed, repaired, verdicts.weights, verdicts.slack, fit, destriper)


def separate_again(separated: Separated, subspace: Subspace, images: Floats) -> Separated:
    """Against the filtered estimate, which also knows each entry's neighbours."""
    observed, repaired, fit = separated.observed, separated.repaired, separated.fit
    fitter, striped = fitter_for(observed), separated.destriper.striped(repaired.spread)
    if fitter.takes_hits(fit):
        pays = striped.mean() > _MANY_STRIPED
    else:
        pays = striped.any() or repaired.gain.min() < 1 - _COSTLY_OUTLIERS
    if not pays:
        return separated
    removed = subspace.eigenimages(repaired.cube, observed.present)
    removed -= images
    # A Wiener-like filter that removes variance v leaves an error of 1 - v.
    errors = np.clip(1 - np.mean(np.square(removed, out=removed), axis=(1, 2)), _LEAST_ERROR, 1)
    del removed
    spectra = (subspace.synthesis / fit.outliers.spread[:, None]).astype(np.float32)
    variance = np.minimum(spectra**2 @ errors, _MOST_ERROR)[:, None]
    flat = images.reshape(len(images), -1)

    def predict(part: slice, values: Floats, _: Floats) -> tuple[Floats, Floats]:
        return spectra @ flat[:, part], np.repeat(variance, values.shape[1], axis=1)

    verdicts = judge_mixture(
        observed, fit.mean, fit.contrast, fit.outliers, predict, 1, out=separated.spent()
    )
    if striped.any() and np.median(variance) < _MOST_LEANING:
        separated.destriper.correct_lines(verdicts)
    fit = replace(fit, outliers=fit.outliers.recounted(observed, verdicts, fit.contrast))
    return replace(separated, repaired=fitter.repair(verdicts, out=verdicts.residuals), fit=fit)
