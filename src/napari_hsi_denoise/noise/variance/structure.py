"""Telling scene from noise and stripes in residual images, by how their pixels go together."""

import numpy as np

from napari_hsi_denoise.runtime.types import Floats

_SIGNIFICANT = 4.5
"""Standard errors of the mean of the four correlations."""
# Stripes resemble themselves along one direction only; a scene has this share of that in all.
_ISOTROPIC = 0.4
# Wide stripes look like scene from close by. This many times as far, they go on where scene fades.
_FAR = 3
_MOST_PIXELS = 2**14


def scene_shares(residuals: Floats, correlation: Floats | None) -> Floats:
    """The share of each image's variance that nearby pixels have in common in every direction.

    It is 0 where chance, stripes or the noise's own `correlation` could explain it.
    """
    lag, shares = 1 if correlation is None else len(correlation) // 2, np.zeros(len(residuals))
    if min(residuals.shape[1:]) <= 2 * _FAR * lag:
        return shares
    pairs, energy = _pairs(residuals, lag)
    near = np.array([np.einsum("bij,bij->b", *pair) for pair in pairs]) / energy
    is_isotropic = near.min(axis=0) > np.maximum(_ISOTROPIC * near.max(axis=0), 0)
    for b in np.flatnonzero(is_isotropic).tolist():
        share, (own, other) = near[:, b].mean(), pairs[-1]
        # Where the variance is uneven a few pixels decide, so the error is measured too.
        if share > _SIGNIFICANT * np.linalg.norm(own[b] * other[b]) / energy[b] / 2:
            far_pairs, far_energy = _pairs(residuals[b, None], _FAR * lag)
            far = np.array([np.vdot(*pair) for pair in far_pairs]) / far_energy
            shares[b] = min(share, 1) * (np.ptp(far) < (1 - _ISOTROPIC) * share)
    return shares


def _pairs(images: Floats, lag: int) -> tuple[list[tuple[Floats, Floats]], Floats]:
    """Views that pair pixels across, down and along both diagonals; and each image's energy."""
    step = max(1, images[0].size // _MOST_PIXELS)
    upper, lower = images[:, :-lag:step], images[:, lag::step]
    own, ahead, behind = upper[..., lag:-lag], np.s_[..., 2 * lag :], np.s_[..., : -2 * lag]
    others = upper[ahead], lower[..., lag:-lag], lower[ahead], lower[behind]
    return [(own, other) for other in others], np.einsum("bij,bij->b", own, own) + 1e-30
