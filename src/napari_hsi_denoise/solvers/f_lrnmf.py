"""F-LRNMF: framelet-regularised low-rank nonnegative matrix factorisation (Chen et al., 2018).

Equation numbers are the paper's; docs/solvers/f-lrnmf.md lists the departures from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_hsi_denoise.noise.hysime import spectral_rank
from napari_hsi_denoise.operators.despike import despike
from napari_hsi_denoise.operators.differences import by_slabs
from napari_hsi_denoise.operators.error_split import split_error
from napari_hsi_denoise.operators.framelet import FILTERS, framelet, framelet_adjoint
from napari_hsi_denoise.operators.leading_spectra import as_matrix, by_pixels, coordinates, gram
from napari_hsi_denoise.operators.simplex import enclosing_simplex
from napari_hsi_denoise.runtime.threads import matmul, parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.method import Iterate, Method, Overview, Problem
from napari_hsi_denoise.solvers.parameters import IterativeParameters, knob


@dataclass(frozen=True, kw_only=True)
class FLRNMF(IterativeParameters):
    rank: int = knob(
        "Spectral rank",
        "How many spectra the cube is built from. Raise it to keep rare materials, lower it to "
        "remove more noise and stripes.",
        symbol="r",
        low=1,
        high=256,
        cube_limit=lambda shape: min(shape[0], shape[1] * shape[2]),
    )
    sparsity: float = knob(
        "Sparsity",
        "Errors above this count as sparse noise. Lower it to remove more impulses and stripes.",
        symbol="λ₁",
        low=1e-6,
        high=100.0,
    )
    gross_error: float = knob(
        "Gross error limit",
        "Entries this far from the simplex start go to the sparse noise whole, so that they do not "
        "bias the fit. Raise it to trust more of the input; 0 trusts all.",
        low=0.0,
        high=100.0,
    )
    smoothness: float = knob(
        "Smoothness",
        "The weight of the framelet term. Raise it for a smoother result; 0 leaves it out.",
        symbol="λ₂",
        low=0.0,
        high=100.0,
    )
    proximal: float = knob(
        "Damping",
        "Holds each iterate near the one before. Raise it for smaller, steadier steps.",
        symbol="ρ",
        low=0.0,
        high=100.0,
    )
    penalty: float = knob(
        "Penalty",
        "Raise it for the framelet and nonnegativity to act sooner, and the fit more slowly.",
        symbol="β",
        low=1e-12,
        high=1e5,
    )
    start: str = knob(
        "First factors",
        "'simplex' fits them to the cube and then holds their scale; 'random' draws them as the "
        "paper does, and needs the paper's weights and iterations.",
        choices=("simplex", "random"),
    )


def estimate(p: FLRNMF, scene: Overview) -> FLRNMF:
    sigma = float(np.median(scene.noise.sigma))
    if (p.start or ("random" if p.preset == "paper" else "simplex")) == "random":
        return p.filled(
            scene.shape,
            start="random",
            rank=spectral_rank(scene.noise, spare=0),
            sparsity=0.05,
            gross_error=0,
            smoothness=0.3,
            proximal=0.1,
            penalty=200 * (p.smoothness or 0.3),
            iterations=120,
            tolerance=1e-8,
        )
    return p.filled(
        scene.shape,
        start="simplex",
        rank=spectral_rank(scene.noise, spare=2),
        sparsity=sigma,
        gross_error=3 * sigma,
        smoothness=0.35 * sigma**2,
        proximal=0.01 * sigma**2,
        penalty=0.6 * sigma**2,
        iterations=12,
        tolerance=0,
    )


def iterate(problem: Problem, p: FLRNMF) -> Iterator[Iterate]:
    """Minimise ½‖Y − AX − S‖² + λ₁‖S‖₁ + λ₂‖WX‖₁ over A, X ≥ 0 by BSUM (algorithm 1).

    The multipliers are held divided by β. (19) and (24) are solved for the step from the last
    iterate, driven by the error E = Y − AX − S, which single precision holds accurately.
    """
    shape, rho, beta, identity = problem.noisy.shape, p.proximal, p.penalty, np.eye(p.rank)
    A, X, offset, ignored = _first_factors(problem, p)
    Y = as_matrix(problem.noisy)
    L, S, E = (np.zeros(Y.shape, Y.dtype) for _ in range(3))
    P = np.zeros_like(A)
    Lambda1, Lambda2 = np.zeros((p.rank, FILTERS, *shape[1:]), Y.dtype), np.zeros_like(X)
    # `pull` is Wᵀ(U − Λ₁) + V − Λ₂ − 2X. The paper starts C, U and V at zero.
    C, pull = (np.zeros_like(A), -2 * X) if p.start == "random" else (A, np.zeros_like(X))

    def update_U_V(j: int) -> None:
        """The rest of (24) for one abundance map, whose low-pass band is not shrunk."""
        U = framelet(X[j].reshape(shape[1:]))
        U += Lambda1[j]
        np.clip(U[1:], -p.smoothness / beta, p.smoothness / beta, out=Lambda1[j, 1:])
        U -= Lambda1[j]
        V = np.maximum(X[j] + Lambda2[j], 0)
        Lambda2[j] += X[j] - V
        U -= Lambda1[j]
        pull[j] = framelet_adjoint(U).ravel() + V - Lambda2[j] - 2 * X[j]

    def update_S(part: slice, lambda1: float = p.sparsity) -> tuple[Floats, float, float]:
        """Returns these pixels' shares of E Xᵀ, ‖ΔL‖² and ‖L‖²."""
        block = A.astype(Y.dtype) @ X[:, part]
        block -= offset
        change, size = split_error(block, part.start, Y, ignored, lambda1, rho, L, S, E)  # (26)
        return block @ X[:, part].T, change, size

    # Random factors fit nothing, so S must start at zero and not take up their error.
    first_S = partial(update_S, lambda1=1e30) if p.start == "random" else update_S
    error_by_X: Floats | int = sum(share for share, _, _ in by_pixels(first_S, Y))
    while True:
        step = (error_by_X + beta * (C - P - A)) @ np.linalg.inv(
            gram(X) + (rho + beta) * identity
        )  # (19)
        if p.start == "simplex":
            # Within its own span A would only grow as X shrinks, until the framelet had no effect.
            step -= A @ np.linalg.lstsq(A, step)[0]
        A = A + step
        C = np.maximum(A + P, 0)
        P += A - C

        inverse = np.linalg.inv(A.T @ A + (rho + 2 * beta) * identity)
        X += (
            coordinates(A @ inverse, E)
            - matmul((inverse @ A.T @ step).astype(X.dtype), X)
            + matmul((beta * inverse).astype(X.dtype), pull)
        )  # (24)
        parallel_map(update_U_V, range(p.rank))

        error_by_X, change, size = map(sum, zip(*by_pixels(update_S, Y), strict=True))
        yield Iterate(L.reshape(shape), S.reshape(shape), change / (size or 1))


def _first_factors(problem: Problem, p: FLRNMF) -> tuple[Floats, Floats, Floats, Mask]:
    """A, X, each band's offset (AX is the clean cube plus that), and the entries not to fit."""
    Y = problem.noisy
    ignored = np.zeros(Y.shape, bool) if problem.missing is None else problem.missing.copy()
    if p.start == "random":
        rng = np.random.default_rng(0)
        A, X = rng.random((len(Y), p.rank)), rng.random((p.rank, Y[0].size), np.float32)
        return A, X, np.zeros((len(Y), 1), np.float32), as_matrix(ignored)
    sigma = float(np.median(problem.noise.sigma))
    repaired = despike(Y, p.rank, sigma, problem.noise.impulse_share)

    def ignore_gross_errors(b: slice) -> None:
        ignored[b] |= np.abs(Y[b] - repaired[b]) > p.gross_error

    if p.gross_error:
        by_slabs(ignore_gross_errors, Y)
    return *enclosing_simplex(repaired, p.rank, sigma), as_matrix(ignored)


METHOD = Method(
    name="f-lrnmf",
    title="F-LRNMF",
    summary="A few nonnegative spectra and their abundance maps, smoothed by a framelet. Fast.",
    parameters=FLRNMF,
    estimate=estimate,
    iterate=iterate,
    memory=8,
    spare_images=60,
)
