"""TV-NLRTD: total variation and nonlocal low-rank tensor decomposition (Zhang et al.).

Equation numbers are the paper's; docs/solvers/tv-nlrtd.md lists the departures from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike, without_outliers
from napari_hsi_denoise.operators.differences import by_slabs, residual_scale, solve_differences
from napari_hsi_denoise.operators.leading_spectra import LeadingSpectra, as_matrix, coordinates
from napari_hsi_denoise.operators.shrinkage import shrink
from napari_hsi_denoise.operators.splitting import SparseDifferences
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
        "The side of a block in pixels; blocks overlap by about half. Lower it for fine texture.",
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
    p = p.filled(
        scene.shape, rank=spectral_rank(scene.noise, spare=1), nonlocal_weight=1, rank_noise=1
    )
    if p.preset == "paper":
        return p.filled(
            scene.shape,
            smoothness=0.001,
            sparsity=0.04,
            penalty=0.01,
            growth=1,
            regroup=1,
            block_size=8,
            cluster_pixels=100,
            criterion="mdl",
            iterations=100,
            tolerance=1e-6,
        )
    return p.filled(
        scene.shape,
        smoothness=0.12 * sigma,
        sparsity=1.3 * sigma,
        penalty=3,
        growth=1.2,
        regroup=0,
        block_size=5,
        cluster_pixels=200,
        criterion="aic",
        iterations=12,
        tolerance=0,
    )


def iterate(problem: Problem, p: TVNLRTD) -> Iterator[Iterate]:
    """Minimise ½‖Y − X − S‖² + λ₁‖DX‖₁ + λ₂‖S‖₁ + λ₃ Σ‖RₚX − Lₚ‖² by ADMM (algorithm 1).

    F carries its own multiplier, −Q₁. The updates take runs of bands, `b`.
    """
    Y, sigma = problem.noisy, float(np.median(problem.noise.sigma))
    X = despike(Y, p.rank, sigma, problem.noise.impulse_share)
    Z, S, Q2, summed_L = (np.zeros_like(Y) for _ in range(4))
    F, L = SparseDifferences(Y.shape), _Clusters(X, X, sigma, p)
    mu, lambda3, size = p.penalty, p.nonlocal_weight, residual_scale(Y)

    def start_from_L(b: slice) -> None:
        Z[b] = X[b] = summed_L[b] / L.coverage  # (7)

    def right_side_of_Z(b: slice) -> Floats:
        return F.add_pull(b, X[b] - Q2[b])

    def update_X(b: slice) -> float:
        pull = Y[b] - S[b] + mu * (Z[b] + Q2[b]) + lambda3 * summed_L[b]
        change = pull / (mu + 1 + lambda3 * L.coverage) - X[b]
        X[b] += change
        return float(np.vdot(change, change))

    def update_S(b: slice) -> None:
        if problem.missing is not None:
            np.copyto(Y[b], X[b], where=problem.missing[b])
        S[b] = shrink(Y[b] - X[b], p.sparsity)

    def update_Q2(b: slice) -> None:
        Q2[b] = (Q2[b] - (X[b] - Z[b])) / growth

    L.approximate(X, out=summed_L)
    by_slabs(start_from_L, Y)
    by_slabs(update_S, Y)
    for k in count():
        growth = p.growth if mu < _MOST_GROWTH * p.penalty else 1
        F.shrink(Z, p.smoothness / mu)  # (15)
        solve_differences(right_side_of_Z, 1, out=Z)  # (17)
        if k and p.regroup and k % p.regroup == 0:
            L = _Clusters(X, without_outliers(Y, X, sigma), sigma, p)
        L.approximate(X, out=summed_L)  # (18)
        change = sum(by_slabs(update_X, Y))  # (20)
        by_slabs(update_S, Y)  # (22)
        F.update_multiplier(Z, growth)  # (23)
        by_slabs(update_Q2, Y)
        mu, lambda3 = growth * mu, growth * lambda3
        yield Iterate(X, S, change / size)


class _Clusters:
    """The tensors Lₚ, held in the coordinates of a few spectra."""

    def __init__(self, X: Floats, noisy: Floats, sigma: float, p: TVNLRTD) -> None:
        """Cluster the blocks of X. Spectra and ranks come from `noisy`, which has no outliers."""
        self._spectra, _, images = LeadingSpectra(p.rank).decompose(noisy)
        guide = coordinates(self._spectra[:, :_GUIDE_IMAGES], X).reshape(-1, *X.shape[1:])
        block = min(p.block_size, X.shape[1]), min(p.block_size, X.shape[2])
        clusters = cluster_blocks(guide, block, p.block_size // 2, p.cluster_pixels)
        images = images.reshape(-1, *X.shape[1:])
        self._tucker = NonlocalTucker(images, clusters, block, p.rank_noise * sigma, p.criterion)
        self.coverage = self._tucker.coverage
        """Σ RₚᵀRₚ"""

    def approximate(self, X: Floats, out: Floats) -> None:
        """Fit each Lₚ to RₚX, and write Σ RₚᵀLₚ to `out`."""
        images = coordinates(self._spectra, X).reshape(-1, *X.shape[1:])
        matmul(self._spectra, as_matrix(self._tucker.summed_approximations(images)), as_matrix(out))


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
