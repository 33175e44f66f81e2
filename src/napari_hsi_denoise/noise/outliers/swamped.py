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
# The predictions of these neighbouring bands stand for the scene.
_NEIGHBOURS = np.array([-4, -1, 1, 4])
_FIRST_SHARE, _ROUNDS, _MOST_PIXELS = 0.3, 25, 4000
# The new account must correlate so well with the scene, and gain this log-likelihood an entry.
_CORRELATED, _BETTER = 0.5, 0.02
# Supposed impulses whose neighbours go with them this much are a feature of the band.
_CLUSTERED = 0.15


def reconsider_swamped(observed: Observed, model: OutlierModel, verdicts: Verdicts) -> Verdicts:
    """Overwrites the verdicts of the bands that turn out to be mostly impulses."""
    weights, residuals = (
        observed.thinned(a, _MOST_PIXELS) for a in (verdicts.weights, verdicts.residuals)
    )
    powers = residuals / verdicts.spread[:, None].astype("f4")
    second, fourth = (np.vecdot(weights, np.square(powers, out=powers)) for _ in range(2))
    is_flat = fourth * weights.sum(axis=1, dtype=float) < _FLAT_KURTOSIS * second.astype(float) ** 2
    spread = verdicts.spread.copy()
    for b in np.flatnonzero(is_flat).tolist():
        valid = (
            np.ones(observed.values.shape[1], bool)
            if observed.missing is None
            else ~observed.missing[b]
        )
        values = observed.values[b, valid].astype(float)
        near = np.setdiff1d(np.clip(b + _NEIGHBOURS, 0, len(spread) - 1), b)
        predictors = (observed.values[near] - verdicts.residuals[near])[:, valid]
        if found := _as_mostly_impulses(values, predictors, model, b):
            verdicts.weights[b, valid], verdicts.residuals[b, valid], spread[b] = found
    return replace(verdicts, spread=spread)


def _as_mostly_impulses(
    values: Floats, predictors: Floats, model: OutlierModel, band: int
) -> tuple[Floats, Floats, float] | None:
    """Weights, residuals and spread by expectation-maximisation, if they beat a histogram alone."""
    step, least = model.step[band], max(model.least_spread[band], model.step[band] / 2)
    bins = ((values - model.start[band]) / step).clip(0, BINS - 1).astype(np.intp)
    if len(values) < 4 * BINS or values.min() == values.max():
        return None
    design = np.vstack([np.ones(len(values)), predictors - predictors.mean(axis=1, keepdims=True)])

    def regressed(weights: Floats) -> Floats:
        weighted = design * weights
        return np.linalg.lstsq(weighted @ design.T, weighted @ values, rcond=1e-6)[0] @ design

    # Impulses flatten a plain regression by the share of the sound values.
    predicted = regressed(np.ones(len(values))) - values.mean()
    fitted = np.median(values[np.abs(values - values.mean()) <= values.std()])
    fitted, spread = fitted + predicted / _FIRST_SHARE, values.std() / 2
    marginal = np.bincount(bins, minlength=BINS)[bins] / len(values) / step
    share, impulses = _FIRST_SHARE, (1 - _FIRST_SHARE) * marginal
    for _ in range(_ROUNDS):
        sound = share * _gaussian(values - fitted, spread)
        weights = sound / (sound + impulses + 1e-30) + 1e-12
        fitted = regressed(weights)
        spread = max(np.sqrt(np.average((values - fitted) ** 2, weights=weights)), least)
        share = weights.mean()
        impulses = np.bincount(bins, 1 - weights, BINS)[bins] / len(values) / step
    residuals = values - predicted - values.mean()
    before = np.maximum(
        np.log(marginal).mean(), np.log(_gaussian(residuals, residuals.std())).mean()
    )
    gained = np.log(share * _gaussian(values - fitted, spread) + impulses + 1e-30).mean() - before
    follows = fitted.std() > _CORRELATED * np.hypot(fitted.std(), spread)
    unsound = weights - share
    are_scattered = unsound[1:] @ unsound[:-1] < _CLUSTERED * (unsound @ unsound)
    is_better = gained > _BETTER and follows and are_scattered
    return (weights, values - fitted, spread) if is_better else None


def _gaussian(residuals: Floats, spread: float) -> Floats:
    return np.exp(-0.5 * np.minimum((residuals / spread) ** 2, 100)) / (np.sqrt(2 * np.pi) * spread)
