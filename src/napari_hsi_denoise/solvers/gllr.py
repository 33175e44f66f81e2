"""GLLR: global variation and local structure low-rank model (Li, Song, Zhang and Dong).

Equation numbers are the paper's; docs/solvers/gllr.md lists the departures from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike
from napari_hsi_denoise.operators.differences import by_slabs, residual_scale, solve_differences
from napari_hsi_denoise.operators.shrinkage import split_huber
from napari_hsi_denoise.operators.splitting import LowRankDifferences, LowRankMinima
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
    damping: float = knob(
        "Damping",
        "Ties each iterate to the one before, through the local term's variable q. Raise it for a "
        "smoother result, in more iterations; at 0 the local term has no effect.",
        symbol="μ₃/μ₁",
        low=0.0,
        high=1000.0,
    )
    exact_svd: bool = knob(
        "Exact SVD",
        "Decompose the differences in full at every iteration. Switch it off to follow only the "
        "leading spectra, which is faster with many bands.",
    )


def estimate(p: GLLR, scene: Overview) -> GLLR:
    if p.variant == "ctv-rpca":
        p = p.filled(scene.shape, rank=scene.shape[0], structure=0, dense_noise=0, sparsity=1)
    p = (_from_paper if p.preset == "paper" else _from_cube)(p, scene)
    return p.filled(scene.shape, structure_rank=p.rank, window=2, growth=1.25)


def _from_paper(p: GLLR, scene: Overview) -> GLLR:
    length = np.sqrt(np.mean(np.sum(scene.pixels() ** 2, axis=0)))
    p = p.filled(scene.shape, structure=0.02)
    return p.filled(
        scene.shape,
        rank=spectral_rank(scene.noise, spare=0),
        sparsity=5,
        dense_noise=0,
        damping=4 if p.structure else 0,
        exact_svd=True,
        penalty=1.25 / length,
        iterations=100,
        tolerance=1e-6,
    )


def _from_cube(p: GLLR, scene: Overview) -> GLLR:
    sigma = float(np.median(scene.noise.sigma))
    return p.filled(
        scene.shape,
        rank=spectral_rank(scene.noise, spare=1),
        sparsity=1.6,
        dense_noise=sigma,
        structure=0,
        damping=_MU2_SHARE if p.structure else 0,
        exact_svd=False,
        penalty=1 / sigma,
        iterations=10,
        tolerance=0,
    )


def iterate(problem: Problem, p: GLLR) -> Iterator[Iterate]:
    """Minimise Σ‖∇ᵢX‖* + 3λ₁‖S‖₁ + λ₂ Σ‖DᵢX‖* subject to Y = X + S + N, by ALM (algorithm 1).

    H and J carry their own multipliers; U7 is Γ₇ / μ₁. The updates take runs of bands, `b`.
    """
    Y, per_pixel = problem.noisy, problem.noisy[0].size ** -0.5
    X = despike(Y, p.rank, float(np.median(problem.noise.sigma)), problem.noise.impulse_share)
    S, N, U7 = (np.zeros(Y.shape, Y.dtype) for _ in range(3))
    H = LowRankDifferences(Y.shape, p.rank, p.exact_svd)
    J = LowRankMinima(X, p.window, p.structure_rank, p.exact_svd) if p.structure else None
    lambda1, mu1, size = p.sparsity * per_pixel, p.penalty * per_pixel, residual_scale(Y)
    largest_mu1 = _MOST_GROWTH * mu1

    def update_S_N(b: slice) -> None:
        error, threshold = Y[b] - X[b] + U7[b], 3 * lambda1 / mu1
        S[b], N[b] = split_huber(error, threshold, p.dense_noise)

    def update_X(q: Floats) -> None:
        def right_side(b: slice) -> Floats:
            """Of (24), divided by μ₂."""
            data = mu1 / mu2 * (Y[b] - S[b] - N[b] + U7[b])
            return H.add_pull(b, data + mu3 / mu2 * q[b] if mu3 else data)

        solve_differences(right_side, (mu1 + mu3) / mu2, out=X)

    def update_U7(b: slice) -> float:
        gap = Y[b] - X[b] - S[b] - N[b]
        U7[b] = (U7[b] + gap) / rho
        if problem.missing is not None:
            np.copyto(Y[b], X[b], where=problem.missing[b])
        return float(np.vdot(gap, gap))

    while True:
        mu2, mu3 = _MU2_SHARE * mu1, p.damping * mu1
        rho = p.growth if mu1 < largest_mu1 else 1
        H.shrink(X, 1 / mu2)  # (16)
        if J:
            J.shrink(p.structure / mu2)  # (19)
        by_slabs(update_S_N, Y)  # (18)
        update_X(q=J.nearest(X, mu3 / mu2) if J else X)  # (26), (25)
        H.update_multiplier(X, rho)  # (27)
        if J:
            J.update_multiplier(X, rho)
        gap = sum(by_slabs(update_U7, Y))
        mu1 *= rho
        yield Iterate(X, S, gap / size)


METHOD = Method(
    name="gllr",
    title="GLLR",
    summary="Low rank of the cube's differences along all three axes, and of their local minima.",
    parameters=GLLR,
    estimate=estimate,
    iterate=iterate,
    memory=12,
    spare_images=10,
)
