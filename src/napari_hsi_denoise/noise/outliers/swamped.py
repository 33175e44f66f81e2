"""Bands in which impulses outnumber the sound values.

Such a band first passes for one with wide Gaussian noise, in which nothing is far enough out to be
counted. So the opposite start is tried too: that most values are impulses, unrelated to the scene.
"""

from dataclasses import replace

import numpy as np

from napari_hsi_denoise.noise.observed import Observed, Verdicts
from napari_hsi_denoise.noise.outliers.histogram import BINS, OutlierModel
from napari_hsi_denoise.runtime.types import Floats

# Impulses at both ends make the inliers flatter than a Gaussian, whose kurtosis is 3.
_FLAT_KURTOSIS = 2.6
_FIRST_SHARE, _ROUNDS, _MOST_PIXELS = 0.3, 25, 4000
# The new account must correlate so well with the scene, and gain this log-likelihood an entry.
_CORRELATED, _BETTER = 0.5, 0.02


def reconsider_swamped(observed: Observed, model: OutlierModel, verdicts: Verdicts) -> Verdicts:
    """Overwrites the verdicts of the bands that turn out to be mostly impulses."""
    some = observed.some_pixels(_MOST_PIXELS)
    weights, squares = verdicts.weights[:, some], verdicts.residuals[:, some] ** 2
    mass, second, fourth = ((weights * power).sum(axis=1) for power in (1, squares, squares**2))
    spread = verdicts.spread.copy()
    for b in np.flatnonzero(fourth * mass < _FLAT_KURTOSIS * second**2).tolist():
        valid = (
            np.ones(observed.values.shape[1], bool)
            if observed.missing is None
            else ~observed.missing[b]
        )
        values = observed.values[b, valid].astype(float)
        predicted = values - verdicts.residuals[b, valid]
        if found := _as_mostly_impulses(values, predicted, model, b):
            verdicts.weights[b, valid], verdicts.residuals[b, valid], spread[b] = found
    return replace(verdicts, spread=spread)


def _as_mostly_impulses(
    values: Floats, predicted: Floats, model: OutlierModel, band: int
) -> tuple[Floats, Floats, float] | None:
    """Weights, residuals and spread by expectation-maximisation, if they beat a histogram alone."""
    step, least = model.step[band], max(model.least_spread[band], model.step[band] / 2)
    bins = ((values - model.start[band]) / step).clip(0, BINS - 1).astype(np.intp)
    predicted = predicted - predicted.mean()
    if len(values) < 4 * BINS or not predicted.any():
        return None
    # Impulses flatten the first prediction by the share of the sound values.
    fitted = np.median(values[np.abs(values - values.mean()) <= values.std()])
    fitted, spread = fitted + predicted / _FIRST_SHARE, values.std() / 2
    marginal = np.bincount(bins, minlength=BINS)[bins] / len(values) / step
    share, impulses = _FIRST_SHARE, (1 - _FIRST_SHARE) * marginal
    for _ in range(_ROUNDS):
        sound = share * _gaussian(values - fitted, spread)
        weights = sound / (sound + impulses + 1e-30) + 1e-12
        centre, mean = (np.average(a, weights=weights) for a in (predicted, values))
        pull = weights * (predicted - centre)
        fitted = mean + (predicted - centre) * (pull @ values) / (pull @ predicted + 1e-30)
        spread = max(np.sqrt(np.average((values - fitted) ** 2, weights=weights)), least)
        share = weights.mean()
        impulses = np.bincount(bins, 1 - weights, BINS)[bins] / len(values) / step
    residuals = values - predicted - values.mean()
    before = np.maximum(
        np.log(marginal).mean(), np.log(_gaussian(residuals, residuals.std())).mean()
    )
    gained = np.log(share * _gaussian(values - fitted, spread) + impulses + 1e-30).mean() - before
    follows = fitted.std() > _CORRELATED * np.hypot(fitted.std(), spread)
    return (weights, values - fitted, spread) if gained > _BETTER and follows else None


def _gaussian(residuals: Floats, spread: float) -> Floats:
    return np.exp(-0.5 * np.minimum((residuals / spread) ** 2, 100)) / (np.sqrt(2 * np.pi) * spread)
