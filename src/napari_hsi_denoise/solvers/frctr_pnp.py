"""FRCTR-PnP (Liu et al., 2021): a bound on the fibered rank, and a plug-and-play prior.

    minimise |S|₁ + λ Φ(X)   subject to   |Y - X - S|² <= ε,   fibered rank of X <= (r₁, r₂, r₃)

Numbers in brackets are the paper's equations; docs/solvers/frctr-pnp.md lists the departures.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike
from napari_hsi_denoise.operators.shrinkage import split_huber
from napari_hsi_denoise.operators.tensors.tsvd import MODE_AXES, truncate_fibered
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers import priors
from napari_hsi_denoise.solvers.fibered import (
    LARGEST_PENALTY,
    growth_over,
    iterations_over,
    outlier_knee,
    trusted_entries,
    update_by_bands,
)
from napari_hsi_denoise.solvers.method import Iterate, Method, Overview, Problem
from napari_hsi_denoise.solvers.parameters import IterativeParameters, Parameters, growth_knob, knob

# The authors state λ for bands that run from 0 to this.
_PEAK = 255
_PRIOR_SHARE = 0.65
_LAST_PENALTY = 2.2
_ITERATIONS = 8
# The paper's two cubes, Pavia and Washington DC Mall, and the ranks that it prints for them.
_PRINTED_BANDS, _PRINTED_RANKS = (80, 191), (4, 8)
_PRINTED_SIDES, _PRINTED_SPATIAL_RANKS = (200, 256), (110, 180)


def _oversampling(label: str, symbol: str) -> int:
    return knob(
        label,
        "Random directions tried beyond the rank. Raise it for a more exact t-SVD, more slowly.",
        symbol=symbol,
        low=0,
        high=5000,
    )


@dataclass(frozen=True, kw_only=True)
class FrctrParameters(IterativeParameters):
    prior: str | priors.Denoiser = knob(  # noqa: RUF009
        "Prior",
        "The denoiser that restores detail: our 'block-matching' filter, the slow 'bm3d' package, "
        "total variation ('tv'), or 'none' for plain FRCTR.",
        default="block-matching",
        symbol="Φ",
        choices=(*priors.PRIORS, "none"),
        accepts_callable=True,
    )
    prior_on: str = knob(
        "Apply prior to",
        "A few 'eigenimages', or all 'bands' one by one as in the paper, which is far slower.",
        default="eigenimages",
        choices=("eigenimages", "bands"),
    )
    eigenimages: int = knob(
        "Eigenimages",
        "How many the prior keeps. Raise it to keep rarer spectra, more slowly.",
        low=1,
        high=5000,
        cube_limit=lambda shape: shape[0],
    )
    smoothing: float = knob(
        "Smoothing",
        "The weight of the prior. Raise it for a smoother result.",
        symbol="λ",
        low=0.0,
        high=1e7,
    )
    rank: int = knob(
        "Spectral rank",
        "The rank after a transform along rows. Raise it to keep more spectra, and more noise.",
        symbol="r₁",
        low=1,
        high=5000,
        cube_limit=lambda shape: min(shape[0], shape[2]),
    )
    column_rank: int = knob(
        "Spectral rank, columns",
        "The same after a transform along columns. Raise it to keep more spectra, and more noise.",
        symbol="r₂",
        low=1,
        high=5000,
        cube_limit=lambda shape: min(shape[0], shape[1]),
    )
    spatial_rank: int = knob(
        "Spatial rank",
        "The rank after a transform along bands. Lower it for simpler pictures, with less texture.",
        symbol="r₃",
        low=1,
        high=100_000,
        cube_limit=lambda shape: min(shape[1], shape[2]),
    )
    oversampling: int = _oversampling("Oversampling", "p₁")
    column_oversampling: int = _oversampling("Oversampling, columns", "p₂")
    spatial_oversampling: int = _oversampling("Oversampling, spatial", "p₃")
    dense_noise: float = knob(
        "Dense noise limit",
        "Residuals up to this size, on bands scaled to about [0, 1], count as dense noise. Lower "
        "it to remove more impulses; at 0 all noise counts as sparse, as in the paper.",
        symbol="t",
        low=0.0,
        high=1000.0,
    )
    start: str = knob(
        "Start from",
        "The cube roughly 'despiked', or the 'noisy' cube itself, which needs more iterations.",
        choices=("despiked", "noisy"),
    )
    penalty: float = knob(
        "Penalty",
        "The first ADMM penalty. Lower it to remove larger outliers, in more iterations.",
        symbol="β",
        low=1e-6,
        high=1e6,
    )
    spatial_weight: float = knob(
        "Spatial rank weight",
        "The penalty on the spatial rank, relative to the others. Raise it to enforce that rank; "
        "0 leaves it out.",
        symbol="β₃/β",
        low=0.0,
        high=100.0,
    )
    growth: float = growth_knob("δ")


def estimate(p: FrctrParameters, overview: Overview) -> Parameters:
    if p.prior == "bm3d":
        priors.load_bm3d()
    p = (_from_paper if p.preset == "paper" else _from_cube)(p, overview)
    p = p.filled(overview.shape, oversampling=30, spatial_oversampling=50)
    return p.filled(overview.shape, column_oversampling=p.oversampling)


def _from_paper(p: FrctrParameters, overview: Overview) -> FrctrParameters:
    alone, bands, side = p.prior == "none", overview.shape[0], min(overview.shape[1:])
    rank = p.rank or round(np.interp(bands, _PRINTED_BANDS, _PRINTED_RANKS))
    spatial_shares = np.divide(_PRINTED_SPATIAL_RANKS, _PRINTED_SIDES)
    return p.filled(
        overview.shape,
        eigenimages=10,
        smoothing=250 if p.prior_on == "bands" else 3000,
        rank=rank,
        column_rank=rank,
        spatial_rank=side * np.interp(side, _PRINTED_SIDES, spatial_shares),
        dense_noise=0,
        start="noisy",
        penalty=1e-3 if alone else 0.1,
        spatial_weight=10 if alone else 0.01,
        growth=1.3 if alone else 1.5,
        iterations=100,
        tolerance=1e-3,
    )


def _from_cube(p: FrctrParameters, overview: Overview) -> FrctrParameters:
    """At β = 1 / t the prior and the data weigh the same, and the prior is told the true noise."""
    shape, noise = overview.shape, overview.noise
    sigma, impulses = float(np.median(noise.sigma)), float(np.mean(noise.impulse_share))
    p = p.filled(shape, dense_noise=outlier_knee(impulses) * sigma, start="despiked")
    knee = max(p.dense_noise, sigma / 2)
    # Outliers still in the start need a threshold, 1 / β, that falls from the range of a band.
    p = p.filled(shape, penalty=0.9 / knee if p.start == "despiked" else 1)
    span = _LAST_PENALTY / knee / p.penalty
    p = p.filled(shape, growth=growth_over(span, p.iterations or _ITERATIONS))
    rank = p.rank or spectral_rank(noise, spare=0 if p.prior == "none" else 1)
    # Bounding the spatial rank only costs detail, so it is left out unless it is asked for.
    side = min(shape[1:])
    p = p.filled(shape, spatial_rank=side * (max(0.6, 1 - 4 * sigma) if p.spatial_weight else 1))
    return p.filled(
        shape,
        eigenimages=max(noise.rank, rank),
        smoothing=_PRIOR_SHARE * (_PEAK * sigma) ** 2 / knee,
        rank=rank,
        column_rank=rank,
        spatial_weight=float(p.spatial_rank < side),
        iterations=iterations_over(span, p.growth),
        tolerance=0,
    )


def iterate(problem: Problem, p: FrctrParameters) -> Iterator[Iterate]:
    """Algorithm 3. The prior's L, P₅ and β₅ are held as a fourth F, P and β."""
    Y, trusted, random = problem.noisy, trusted_entries(problem), np.random.default_rng(0)
    ranks = p.rank, p.column_rank, p.spatial_rank
    oversampling = p.oversampling, p.column_oversampling, p.spatial_oversampling
    prior = _prior(p)
    weights = 1.0, 1.0, p.spatial_weight, float(prior is not None)
    sigma = float(np.median(problem.noise.sigma))
    X = (
        despike(Y, p.rank, sigma, problem.noise.impulse_share)
        if p.start == "despiked"
        else Y.copy()
    )
    S, P4 = np.zeros_like(Y), np.zeros_like(Y)
    P = {k: np.zeros_like(Y) for k, weight in enumerate(weights) if weight}
    F: dict[int, Floats] = {}
    beta = p.penalty

    def update(at: slice) -> Floats:
        error = Y[at] - X[at] + P4[at] / beta
        S[at], N = split_huber(error, 1 / beta, p.dense_noise, trusted[at])  # (24)
        data = Y[at] - S[at] - N
        pull = beta * data + P4[at] + sum(beta * weights[k] * F[k][at] - P[k][at] for k in P)
        new = pull / (beta * (1 + sum(weights)))  # (27)
        for k in P:  # (28)
            P[k][at] += beta * weights[k] * (new - F[k][at])
        P4[at] += beta * (data - new)
        return new

    while True:
        F.clear()
        for k, axis in enumerate(MODE_AXES):
            if weights[k]:  # (19)
                target = X + P[k] / (beta * weights[k])
                F[k] = truncate_fibered(target, axis, ranks[k], oversampling[k], random)
        if prior:  # (22)
            F[3] = prior(X + P[3] / beta, (p.smoothing / beta) ** 0.5 / _PEAK)
        yield Iterate(X, S, update_by_bands(X, update))
        beta = min(p.growth * beta, LARGEST_PENALTY)


def _prior(p: FrctrParameters) -> priors.Denoiser | None:
    if p.prior == "none" or not p.smoothing:
        return None
    denoiser = priors.checked_prior(p.prior) if callable(p.prior) else priors.PRIORS[p.prior]
    if p.prior_on == "bands":
        return partial(priors.on_bands, denoiser)
    return partial(priors.on_eigenimages, denoiser, count=p.eigenimages)


METHOD = Method(
    name="frctr-pnp",
    title="FRCTR-PnP",
    summary="Bounds the rank in three directions and restores detail with a pluggable denoiser.",
    parameters=FrctrParameters,
    estimate=estimate,
    iterate=iterate,
    memory=16,
    spare_images=20,
)
