"""TV-NLRTD: total variation and nonlocal low-rank tensor decomposition (Zhang et al.).

Equation numbers are the paper's; docs/solvers/tv-nlrtd.md lists the departures from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike, without_outliers
from napari_hsi_denoise.operators.differences import (
    AXES,
    by_slabs,
    difference,
    difference_adjoint,
    residual_scale,
    solve_differences,
)
from napari_hsi_denoise.operators.leading_spectra import LeadingSpectra, as_matrix, coordinates
from napari_hsi_denoise.operators.shrinkage import shrink
from napari_hsi_denoise.operators.tensors.clustering import cluster_blocks
from napari_hsi_denoise.operators.tensors.nonlocal_tucker import NonlocalTucker
from napari_hsi_denoise.runtime.threads import matmul
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.method import Iterate, Method, Overview, Problem
from napari_hsi_denoise.solvers.parameters import IterativeParameters, knob

_GUIDE_IMAGES = 3
_MOST_GROWTH = 1e4


@dataclass(frozen=True, kw_only=True)
class TVNLRTD(IterativeParameters):
    rank: int = knob(
        "Spectral rank",
        "How many spectra the blocks are built from; each cluster keeps as many as it needs. "
        "Raise it for rare materials, at some cost in time.",
        low=1,
        high=256,
        cube_limit=lambda shape: shape[0],
    )
    smoothness: float = knob(
        "Smoothness",
        "The weight of the total variation. Raise it for a smoother result; 0 leaves it out.",
        symbol="λ₁",
        low=0.0,
        high=10.0,
    )
    sparsity: float = knob(
        "Sparsity",
        "Errors above this count as sparse noise. Lower it to remove more impulses and stripes.",
        symbol="λ₂",
        low=1e-6,
        high=100.0,
    )
    nonlocal_weight: float = knob(
        "Nonlocal weight",
        "The weight of the clusters' low rank. Raise it to remove more noise, in more iterations; "
        "0 leaves it out.",
        symbol="λ₃",
        low=0.0,
        high=100.0,
    )
    penalty: float = knob(
        "Penalty",
        "Raise it for the total variation to act sooner, and all else more slowly.",
        symbol="μ",
        low=1e-4,
        high=1000.0,
    )
    growth: float = knob(
        "Growth",
        "λ₃ and μ are multiplied by this after each iteration. Raise it to finish sooner, less "
        "exactly.",
        low=1.0,
        high=3.0,
    )
    block_size: int = knob(
        "Block size",
        "The side of a block in pixels; blocks overlap by half. Lower it for fine texture.",
        symbol="w",
        low=2,
        high=16,
    )
    cluster_pixels: int = knob(
        "Pixels per cluster",
        "Raise it for fewer and larger clusters, which suit scenes that repeat themselves.",
        low=16,
        high=10_000,
    )
    regroup: int = knob(
        "Regroup every",
        "Iterations between finding the clusters and their ranks anew; 0 keeps the first ones. "
        "Lower it to follow the estimate more closely, in more time.",
        low=0,
        high=1000,
    )
    criterion: str = knob(
        "Rank criterion",
        "Chooses each cluster's four ranks: 'mdl' removes more noise, 'aic' keeps more detail.",
        choices=("mdl", "aic"),
    )
    rank_noise: float = knob(
        "Noise level for ranks",
        "What the criterion takes for noise, as a multiple of the level found. Raise it for lower "
        "ranks and a smoother result.",
        low=0.1,
        high=10.0,
    )


def estimate(p: TVNLRTD, scene: Overview) -> TVNLRTD:
    sigma = float(np.median(scene.noise.sigma))
    shared = {"rank": spectral_rank(scene.noise, spare=1), "criterion": "mdl"}
    if p.preset == "paper":
        return p.filled(
            scene.shape,
            **shared,
            smoothness=0.001,
            sparsity=0.04,
            nonlocal_weight=1,
            penalty=0.01,
            growth=1,
            regroup=1,
            block_size=8,
            cluster_pixels=100,
            rank_noise=1,
            iterations=100,
            tolerance=1e-6,
        )
    return p.filled(
        scene.shape,
        **shared,
        smoothness=0.12 * sigma,
        sparsity=sigma,
        nonlocal_weight=1,
        penalty=1.5,
        growth=1.25,
        regroup=0,
        block_size=6,
        cluster_pixels=100,
        rank_noise=1,
        iterations=10,
        tolerance=0,
    )


def iterate(problem: Problem, p: TVNLRTD) -> Iterator[Iterate]:
    """Minimise ½‖Y − X − S‖² + λ₁‖DX‖₁ + λ₂‖S‖₁ + λ₃ Σ‖RₚX − Lₚ‖² by ADMM (algorithm 1)."""
    Y, sigma = problem.noisy, float(np.median(problem.noise.sigma))
    X = despike(Y, p.rank, sigma, problem.noise.impulse_share)
    Z, S, Q2, nonlocal_sum = (np.zeros_like(Y) for _ in range(4))
    Q1 = np.zeros((len(AXES), *Y.shape), Y.dtype)
    spectra, tucker = _group(X, X, sigma, p)
    size, grown = residual_scale(Y), 1.0

    def update_L() -> None:
        """(18), on the coordinates of X in `spectra`; `nonlocal_sum` is Σ RₚᵀLₚ."""
        images = coordinates(spectra, X).reshape(-1, *Y.shape[1:])
        matmul(spectra, as_matrix(tucker.summed_approximations(images)), as_matrix(nonlocal_sum))

    def start_from_L(b: slice) -> None:
        Z[b] = X[b] = nonlocal_sum[b] / tucker.coverage  # (7)
        S[b] = shrink(Y[b] - X[b], p.sparsity)

    def update_F(b: slice) -> None:
        # F is only ever needed as F + Q₁, which takes the place of Q₁ until (23).
        for axis in AXES:
            Q1[axis, b] += shrink(difference(Z, axis, b) - Q1[axis, b], p.smoothness / mu)  # (15)

    def right_side_of_Z(b: slice) -> Floats:
        return sum((difference_adjoint(Q1[axis], axis, b) for axis in AXES), X[b] - Q2[b])  # (17)

    def update_X_S_Q(b: slice) -> float:
        pull = Y[b] - S[b] + mu * (Z[b] + Q2[b]) + lambda3 * nonlocal_sum[b]
        change = pull / weights - X[b]  # (20)
        X[b] += change
        if problem.missing is not None:
            np.copyto(Y[b], X[b], where=problem.missing[b])
        S[b] = shrink(Y[b] - X[b], p.sparsity)  # (22)
        for axis in AXES:
            Q1[axis, b] -= difference(Z, axis, b)  # (23)
        Q1[:, b] *= 1 / growth
        Q2[b] = (Q2[b] - (X[b] - Z[b])) / growth
        return float(np.vdot(change, change))

    update_L()
    by_slabs(start_from_L, Y)
    for k in count():
        mu, lambda3 = p.penalty * grown, p.nonlocal_weight * grown
        growth = p.growth if grown < _MOST_GROWTH else 1
        by_slabs(update_F, Y)
        solve_differences(right_side_of_Z, 1, out=Z)
        if k and p.regroup and k % p.regroup == 0:
            spectra, tucker = _group(X, without_outliers(Y, X, sigma), sigma, p)
        weights = mu + 1 + lambda3 * tucker.coverage
        update_L()
        yield Iterate(X, S, sum(by_slabs(update_X_S_Q, Y)) / size)
        grown *= growth


def _group(X: Floats, noisy: Floats, sigma: float, p: TVNLRTD) -> tuple[Floats, NonlocalTucker]:
    """Cluster the blocks of X. Spectra and ranks come from `noisy`, which has no outliers."""
    spectra, _, images = LeadingSpectra(p.rank).decompose(noisy)
    guide = coordinates(spectra[:, :_GUIDE_IMAGES], X).reshape(-1, *X.shape[1:])
    block = min(p.block_size, X.shape[1]), min(p.block_size, X.shape[2])
    clusters = cluster_blocks(guide, block, p.block_size // 2, p.cluster_pixels)
    images = images.reshape(-1, *X.shape[1:])
    return spectra, NonlocalTucker(images, clusters, block, p.rank_noise * sigma, p.criterion)


METHOD = Method(
    name="tv-nlrtd",
    title="TV-NLRTD",
    summary="Low-rank tensors of similar blocks, with total variation in space and spectrum.",
    parameters=TVNLRTD,
    estimate=estimate,
    iterate=iterate,
    memory=11,
    spare_images=24,
)
