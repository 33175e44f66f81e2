"""3DTNN (Zheng et al.): tensor nuclear norms along all three axes.

    minimise Σ αₖ |X|_TNNₖ + λ₁ |N|² + λ₂ |S|₁   subject to   Y = X + N + S

docs/solvers/3dtnn.md lists the departures from the paper.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike
from napari_hsi_denoise.operators.shrinkage import shrink
from napari_hsi_denoise.operators.tensors.tsvd import (
    MODE_AXES,
    modes_due,
    noise_norm,
    shrink_fibered,
    slice_shape,
)
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.fibered import (
    LARGEST_PENALTY,
    growth_over,
    iterations_over,
    outlier_knee,
    trusted_entries,
    update_by_bands,
)
from napari_hsi_denoise.solvers.method import Iterate, Method, Overview, Problem
from napari_hsi_denoise.solvers.parameters import IterativeParameters, growth_knob, knob

_NOISE_PULL = 1.4
"""The largest singular value of the noise's gradient, relative to what the norms can balance."""
_LOG_NOISE_PULL = 1.1
_ITERATIONS = 11
_SHORTEST_STRIPE = 8
_FAINTEST_STRIPE = 0.3
"""In noise levels."""


def _mode_weight(axis: str, symbol: str, effect: str) -> float:
    return knob(
        f"Weight, {axis}",
        f"Of the norm after a transform along {axis}; the three are scaled to sum to 1. {effect}",
        symbol=symbol,
        low=0.0,
        high=1000.0,
    )


@dataclass(frozen=True, kw_only=True)
class TnnParameters(IterativeParameters):
    variant: str = knob(
        "Variant",
        "'3dlogtnn' penalises the logarithm of the singular values, which spares the large ones: "
        "sharper, but not convex.",
        default="3dtnn",
        choices=("3dtnn", "3dlogtnn"),
    )
    fidelity: float = knob(
        "Fidelity",
        "The cost of dense noise. Lower it for a smoother result.",
        symbol="λ₁",
        low=1e-9,
        high=1e6,
    )
    sparsity: float = knob(
        "Sparsity",
        "The cost of sparse noise. Lower it to remove more impulses, and more detail.",
        symbol="λ₂",
        low=1e-9,
        high=100.0,
    )
    row_weight: float = _mode_weight("rows", "α₁", "Raise it against stripes along rows.")
    column_weight: float = _mode_weight("columns", "α₂", "Raise it against stripes along columns.")
    band_weight: float = _mode_weight("bands", "α₃", "Raise it to simplify each band's picture.")
    log_offset: float = knob(
        "Log offset",
        "For '3dlogtnn': singular values well above this are spared. Raise it to come closer to "
        "'3dtnn', and lower λ₁, λ₂ and β in proportion.",
        symbol="ε",
        low=1e-6,
        high=1e6,
    )
    centre: bool = knob(
        "Keep the mean spectrum",
        "Take the mean spectrum out before solving, so that it is not shrunk with the rest.",
    )
    destripe: bool = knob(
        "Level stripes first",
        "Move the offsets of striped rows and columns to the sparse part. Stripes have low rank, "
        "so the model alone keeps them.",
    )
    penalty: float = knob(
        "Penalty",
        "The first ADMM penalty. Lower it to remove larger outliers, in more iterations.",
        symbol="β",
        low=1e-10,
        high=1e6,
    )
    norm_penalty: float = knob(
        "Penalty on the norms",
        "Each μₖ, relative to αₖβ. Raise it to start from a less smooth cube.",
        symbol="μ/β",
        low=0.01,
        high=100.0,
    )
    growth: float = growth_knob("ρ")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.row_weight == self.column_weight == self.band_weight == 0:
            raise CubeError(
                "row_weight, column_weight and band_weight are all 0; raise at least one of them."
            )

    def alphas(self) -> list[float]:
        weights = self.row_weight, self.column_weight, self.band_weight
        return [weight / sum(weights) for weight in weights]


def estimate(p: TnnParameters, overview: Overview) -> TnnParameters:
    p = p.filled(overview.shape, row_weight=1, column_weight=1, band_weight=0.001)
    return (_from_paper if p.preset == "paper" else _from_cube)(p, overview)


def _from_paper(p: TnnParameters, overview: Overview) -> TnnParameters:
    shape, log = overview.shape, p.variant == "3dlogtnn"
    sparsity = sum(
        alpha / math.sqrt(shape[axis] * max(slice_shape(shape, axis)))
        for alpha, axis in zip(p.alphas(), MODE_AXES, strict=True)
    )
    return p.filled(
        shape,
        fidelity=(0.00005 if log else 0.004) / np.median(overview.noise.sigma),
        sparsity=sparsity * (0.011 if log else 1),
        log_offset=80,
        centre=False,
        destripe=False,
        penalty=1e-4 if log else 1e-2,
        norm_penalty=1,
        growth=1.2,
        iterations=80,
        tolerance=1e-4,
    )


def _from_cube(p: TnnParameters, overview: Overview) -> TnnParameters:
    """Weigh the noise terms so that the norms just about balance the gradient of pure noise."""
    shape, noise = overview.shape, overview.noise
    sigma, impulses = float(np.median(noise.sigma)), float(np.mean(noise.impulse_share))
    balanced = sum(
        alpha / noise_norm(shape, axis) for alpha, axis in zip(p.alphas(), MODE_AXES, strict=True)
    )
    p = p.filled(shape, log_offset=3 * sigma / balanced, centre=True, destripe=True)
    pull = _LOG_NOISE_PULL / p.log_offset if p.variant == "3dlogtnn" else _NOISE_PULL
    knee = outlier_knee(impulses)
    fidelity = pull * balanced / (2 * sigma * _clipped_noise(knee, impulses))
    p = p.filled(shape, fidelity=fidelity, sparsity=2 * fidelity * knee * sigma)
    # The threshold on outliers, λ₂ / β, falls from the range of a band to the knee.
    p = p.filled(shape, penalty=p.sparsity, norm_penalty=2)
    span = 2 * p.fidelity / p.penalty
    p = p.filled(shape, growth=growth_over(span, p.iterations or _ITERATIONS))
    return p.filled(shape, iterations=iterations_over(span, p.growth), tolerance=0)


def _clipped_noise(knee: float, impulses: float) -> float:
    """The root mean square of unit Gaussian noise and a share of impulses, clipped at the knee."""
    tails = math.erfc(knee / math.sqrt(2))
    inside = 1 - tails - knee * math.sqrt(2 / math.pi) * math.exp(-(knee**2) / 2)
    return math.sqrt((1 - impulses) * (inside + tails * knee**2) + impulses * knee**2)


def iterate(problem: Problem, p: TnnParameters) -> Iterator[Iterate]:
    """Algorithm 1; the comments number its lines."""
    Y, trusted, alpha = problem.noisy, trusted_entries(problem), p.alphas()
    offset = p.log_offset if p.variant == "3dlogtnn" else None
    mean = (problem.noise.mean * p.centre).astype(np.float32)[:, None, None]
    columns, rows = _stripes(problem) if p.destripe else (np.zeros_like(mean),) * 2
    Y -= mean + columns + rows
    X, N, S, P, clean, sparse = (np.zeros_like(Y) for _ in range(6))
    M = [np.zeros_like(Y) for _ in alpha]
    Z: dict[int, Floats] = {}
    beta = p.penalty

    def update(at: slice) -> Floats:
        pull = sum(mu[k] * Z[k][at] for k in Z) - sum(Mk[at] for Mk in M)
        new = (pull + beta * (Y[at] - N[at] - S[at]) + P[at]) / (sum(mu[k] for k in Z) + beta)  # 3
        rest = Y[at] - new + P[at] / beta
        N[at] = (rest - S[at]) * (beta / (2 * p.fidelity + beta))  # 4
        S[at] = shrink(rest - N[at], np.float32(p.sparsity / beta) * trusted[at])  # 5
        for k in Z:  # 6
            M[k][at] += mu[k] * (new - Z[k][at])
        P[at] = beta * (rest - N[at] - S[at])
        clean[at], sparse[at] = new + mean[at], S[at] + columns[at] + rows[at]
        return new

    for iteration in range(p.iterations or 1):
        mu = [p.norm_penalty * beta * weight for weight in alpha]
        Z.clear()
        for k in modes_due(alpha, iteration):  # 2
            Z[k] = shrink_fibered(X + M[k] / mu[k], MODE_AXES[k], alpha[k] / mu[k], offset)
        yield Iterate(clean, sparse, update_by_bands(X, update))  # 8
        beta = min(p.growth * beta, LARGEST_PENALTY)  # 7


def _stripes(problem: Problem) -> tuple[Floats, Floats]:
    """The offsets of columns and of rows: what `despike` takes from most of a line."""
    Y, noise = problem.noisy, problem.noise
    sigma = float(np.median(noise.sigma))
    removed = Y - despike(Y, spectral_rank(noise, spare=2), sigma, noise.impulse_share)

    def offsets(axis: int) -> Floats:
        medians = np.stack(parallel_map(partial(np.median, axis=axis, keepdims=True), removed))
        is_line = removed.shape[axis + 1] >= _SHORTEST_STRIPE
        return medians * (is_line & (np.abs(medians) > _FAINTEST_STRIPE * sigma))

    return offsets(0), offsets(1)


METHOD = Method(
    name="3dtnn",
    title="3DTNN",
    summary="Low rank in three directions, by a convex model. For dense noise and impulses.",
    parameters=TnnParameters,
    estimate=estimate,
    iterate=iterate,
    memory=17,
)
