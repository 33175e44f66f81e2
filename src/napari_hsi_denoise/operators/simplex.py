"""Nonnegative factors that fit a cube from the outset: a simplex of spectra around its pixels."""

import numpy as np
from scipy.linalg import helmert

from napari_hsi_denoise.operators.leading_spectra import LeadingSpectra, coordinates
from napari_hsi_denoise.runtime.types import Floats

_DETAIL_POWER = 0.6


def enclosing_simplex(cube: Floats, rank: int, sigma: float) -> tuple[Floats, Floats, Floats]:
    """A ≥ 0, X ≥ 0 and an offset for each band such that A X is near `cube` + offset.

    The simplex is longest along the spectra that have the most spatial detail, so that a single
    threshold on X smooths the weak spectra most. `cube`, of noise level `sigma`, is overwritten.
    """
    pixels = cube.reshape(len(cube), -1)
    mean = pixels.mean(axis=1, keepdims=True)
    pixels -= mean
    spectra, _, images = LeadingSpectra(rank).decompose(pixels)
    details = np.array([_detail(image.reshape(cube.shape[1:])) for image in images]) / sigma**2
    # The weakest spectrum is mostly noise, and shows what the outliers have added to that.
    details -= np.clip(details.min(), 2, 4)
    axes = spectra * sigma * np.maximum(details, 0.1) ** (_DETAIL_POWER / 2)
    if rank == len(cube):
        A = np.abs(axes @ spectra.T)
    else:
        corners = axes[:, :-1] @ helmert(rank)
        centre = np.linalg.norm(axes, axis=1, keepdims=True)
        A = corners + centre * max(np.max(-corners / np.maximum(centre, 1e-30)), rank**-0.5)
    fit = np.linalg.solve(A.T @ A + (0.01 * sigma) ** 2 * np.eye(rank), A.T @ spectra)
    X = coordinates(fit.T, images)
    lift = -X.min()
    return A, X + lift, (lift * A.sum(axis=1, keepdims=True) - mean).astype(cube.dtype)


def _detail(image: Floats) -> float:
    """The mean squared difference between neighbours; white noise gives twice its variance."""
    steps = np.concatenate([np.diff(image, axis=axis).ravel() for axis in (0, 1)])
    return float(steps @ steps) / max(len(steps), 1)
