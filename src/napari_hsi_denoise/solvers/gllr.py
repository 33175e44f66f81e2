"""GLLR: global variation and local structure low-rank model (Li, Song, Zhang and Dong).

Equation numbers are the paper's; docs/solvers/gllr.md lists the departures from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike
from napari_hsi_denoise.operators.differences import (
    AXES,
    by_slabs,
    difference,
    difference_adjoint,
    residual_scale,
    solve_differences,
)
from napari_hsi_denoise.operators.leading_spectra import LeadingSpectra, subtract_product
from napari_hsi_denoise.operators.local_minimum import LocalMinimumDifference
from napari_hsi_denoise.operators.shrinkage import shrink
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.method import Iterate, Method, Overview, Problem
from napari_hsi_denoise.solvers.parameters import IterativeParameters, growth_knob, knob

_MU2_SHARE = 0.25
_MOST_GROWTH = 1e8


@dataclass(frozen=True, kw_only=True)
class GLLR(IterativeParameters):
    variant: str = knob(
        "Variant",
        "'ctv-rpca' is the model that GLLR extends: it sets the automatic values so that there is "
        "no local term, no limit on the rank and no dense noise.",
        default="gllr",
        choices=("gllr", "ctv-rpca"),
    )
    rank: int = knob(
        "Spectral rank",
        "The largest rank of the cube's differences. Raise it to keep rare materials, lower it to "
        "remove more noise and stripes.",
        symbol="r₁",
        low=1,
        high=4096,
        cube_limit=lambda shape: shape[0],
    )
    sparsity: float = knob(
        "Sparsity",
        "The cost of leaving the input: λ₁ = c / √pixels. Lower it to remove more noise of every "
        "kind, and more detail.",
        symbol="c",
        low=0.01,
        high=100.0,
    )
    dense_noise: float = knob(
        "Dense noise limit",
        "Errors below this count as dense noise, and those above as sparse. Raise it for a "
        "smoother result; at 0 all noise is sparse.",
        low=0.0,
        high=10.0,
    )
    structure: float = knob(
        "Local structure",
        "The weight of the local minimum differences' low rank. Raise it to flatten smooth areas; "
        "0 leaves it out.",
        symbol="λ₂",
        low=0.0,
        high=100.0,
    )
    structure_rank: int = knob(
        "Local structure rank",
        "The largest rank of the local minimum differences. Lower it to constrain them more.",
        symbol="r₂",
        low=1,
        high=4096,
        cube_limit=lambda shape: shape[0],
    )
    window: int = knob(
        "Local window",
        "The side, in pixels, of the patches that each give one minimum. Raise it to weaken the "
        "local term.",
        low=2,
        high=16,
    )
    penalty: float = knob(
        "Penalty",
        "The first μ₁, times √pixels. Lower it to start from a smoother cube, in more iterations.",
        symbol="μ",
        low=1e-4,
        high=1e7,
    )
    growth: float = growth_knob("ρ")


def estimate(p: GLLR, scene: Overview) -> GLLR:
    if p.variant == "ctv-rpca":
        p = p.filled(scene.shape, rank=scene.shape[0], structure=0, dense_noise=0, sparsity=1)
    if p.preset == "paper":
        length = np.sqrt(np.mean(np.sum(scene.pixels**2, axis=0)))
        p = p.filled(
            scene.shape,
            rank=spectral_rank(scene.noise, spare=0),
            sparsity=5,
            dense_noise=0,
            penalty=1.25 / length,
            growth=1.25,
            iterations=100,
            tolerance=1e-6,
        )
    sigma = float(np.median(scene.noise.sigma))
    p = p.filled(scene.shape, rank=spectral_rank(scene.noise, spare=1))
    return p.filled(
        scene.shape,
        sparsity=1.6,
        dense_noise=sigma,
        structure=0.02,
        structure_rank=p.rank,
        window=3,
        penalty=1 / sigma,
        growth=1.25,
        iterations=10,
        tolerance=0,
    )


def iterate(problem: Problem, p: GLLR) -> Iterator[Iterate]:
    """Minimise Σ‖∇ᵢX‖* + 3λ₁‖S‖₁ + λ₂ Σ‖DᵢX‖* with X + S near Y, by ALM (algorithm 1).

    U, V and U7 are the multipliers of ∇X = H, DX = J and Y = X + S, divided by their penalties.
    H and J are subtracted from U and V as soon as they are known, and the next iteration, which
    takes the new differences anyway, adds those to complete (27).
    """
    Y, per_pixel = problem.noisy, problem.noisy[0].size ** -0.5
    X = despike(Y, p.rank, float(np.median(problem.noise.sigma)), problem.noise.impulse_share)
    S, U7, M, descent = (np.zeros(Y.shape, Y.dtype) for _ in range(4))
    D = [LocalMinimumDifference(Y.shape, axis, p.window) for axis in AXES]
    U, V = np.zeros((len(AXES), *Y.shape), Y.dtype), np.zeros((len(AXES), *D[0].shape), Y.dtype)
    N = np.zeros_like(V[0])
    H = [LeadingSpectra(p.rank) for _ in AXES]
    J = [LeadingSpectra(p.structure_rank) for _ in AXES]
    lambda1, mu1, size = p.sparsity * per_pixel, p.penalty * per_pixel, residual_scale(Y)
    rescale = 0.0  # the multipliers start at zero
    mu3_by_mu2 = 1 if p.structure else 0

    def take_differences(i: int, b: slice) -> None:
        """M = ∇X + U and N = DX + V."""
        gradient = difference(X, i, b)
        U[i, b] += gradient  # (27)
        U[i, b] *= rescale
        np.add(gradient, U[i, b], out=M[b])
        if p.structure:
            minima = D[i].select(gradient, b)
            V[i, b] = (V[i, b] + minima) * rescale  # (27)
            N[b] = minima + V[i, b]

    def right_side_of_X(b: slice) -> Floats:
        """Updates S, and leaves Y less all its noise in M."""
        error, threshold = Y[b] - X[b] + U7[b], 3 * lambda1 / mu1
        S[b] = shrink(error, threshold + p.dense_noise)  # (18)
        error -= S[b]
        error *= p.dense_noise / (threshold + p.dense_noise)
        np.subtract(Y[b] - S[b], error, out=M[b])
        total = (M[b] + U7[b]) * (1 / _MU2_SHARE)
        if p.structure:
            # (26), with μ₃ = μ₂; exact where the selected differences share no pixel.
            total += X[b] - descent[b] * (1 / 3)
            descent[b] = 0
        for i in AXES:
            total -= difference_adjoint(U[i], i, b)  # (24), divided by μ₂
        return total

    def update_U7(b: slice) -> float:
        gap = M[b] - X[b]
        U7[b] = (U7[b] + gap) * rescale  # (27)
        if problem.missing is not None:
            np.copyto(Y[b], X[b], where=problem.missing[b])
        return float(np.vdot(gap, gap))

    while True:
        mu2 = _MU2_SHARE * mu1
        for i in AXES:
            by_slabs(partial(take_differences, i), Y)
            subtract_product(*H[i].shrink(M, 1 / mu2), U[i])  # (16)
            if p.structure:
                subtract_product(*J[i].shrink(N, p.structure / mu2), V[i], N)  # (19)
                D[i].add_adjoint(N, descent)
        solve_differences(right_side_of_X, 1 / _MU2_SHARE + mu3_by_mu2, out=X)  # (25)
        rescale = 1 / p.growth if mu1 < _MOST_GROWTH * p.penalty * per_pixel else 1
        mu1 /= rescale
        yield Iterate(X, S, sum(by_slabs(update_U7, Y)) / size)


METHOD = Method(
    name="gllr",
    title="GLLR",
    summary="Low rank of the cube's differences along all three axes, and of their local minima.",
    parameters=GLLR,
    estimate=estimate,
    iterate=iterate,
    memory=10,
    spare_images=10,
)
