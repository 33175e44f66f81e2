"""From filtered eigenimages to the clean cube and its sparse noise."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.fit.spectral import RobustFit
from napari_hsi_denoise.noise.outliers.histogram import USUAL_DENSITY
from napari_hsi_denoise.noise.outliers.weights import select_residuals
from napari_hsi_denoise.runtime.threads import cross_product, matmul, parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.bumps import find_bumps
from napari_hsi_denoise.solvers.auto.rare import CLIP, find_rare_signal, give_back
from napari_hsi_denoise.solvers.auto.separation import Separation
from napari_hsi_denoise.solvers.auto.subspace import Subspace

# Beside oblique stripes of this many noise levels, what stands out is their ragged edge.
_DROWNING_STRIPES = 3


def assemble(
    separation: Separation, subspace: Subspace, images: Floats, strength: float
) -> tuple[Floats, Floats, Mask]:
    """The clean cube and sparse noise, in the fit's memory, and the obliquely striped bands."""
    fit, stripes, photon = separation.fit, separation.lines.removed, separation.photon
    flat, model = images.reshape(len(images), -1), fit.outliers
    oblique = subspace.oblique_stripes(images, fit.moments).ragged()
    oblique_size = np.zeros(len(oblique))
    if oblique.any():
        covariance = cross_product(flat, flat) / flat.shape[1]
        oblique_size = np.sqrt(((oblique @ covariance) * oblique).sum(axis=1))

    # Stripes fade out over a few bands, and their edge is as ragged there.
    drowned = ndimage.binary_propagation(
        oblique_size > _DROWNING_STRIPES, mask=oblique_size > _DROWNING_STRIPES / 3
    )
    clean = _with_rare_signal(fit, subspace, flat, drowned)
    sparse, limits = fit.verdicts.weights, model.limits

    def split(b: int) -> None:
        values, removed = fit.values[b], stripes[b].ravel()
        if oblique_size[b]:
            pattern = (oblique[b] * subspace.sigma[b]).astype(np.float32) @ flat
            clean[b] -= pattern
            values, removed = values - pattern, removed + pattern
        np.clip(clean[b], *separation.bounds[b], out=clean[b])
        select_residuals(
            values, clean[b], model.start[b], model.step[b], limits[b], True, sparse[b]
        )
        if fit.missing is not None:
            np.copyto(sparse[b], values - clean[b], where=fit.missing[b])
        if photon:
            stored = photon.invert(b, values + removed, denoised=False)
            values = photon.invert(b, values, denoised=False)
            removed = stored - values
            clean[b] = photon.invert(b, clean[b], denoised=True)
            sparse[b] = (values - clean[b]) * (sparse[b] != 0)
        if strength < 1:
            clean[b] += np.float32(1 - strength) * (values - clean[b] - sparse[b])
        sparse[b] += removed

    parallel_map(split, range(len(clean)))
    return clean.reshape(fit.cube.shape), sparse.reshape(fit.cube.shape), oblique_size > 0


def _with_rare_signal(fit: RobustFit, subspace: Subspace, images: Floats, drowned: Mask) -> Floats:
    """The subspace's cube, as (band, pixel), and what it missed outside the `drowned` bands."""
    model, evidence, shape = fit.outliers, fit.verdicts.weights, fit.cube.shape
    bands = range(len(evidence))
    clean = matmul(subspace.synthesis.astype(np.float32), images, out=fit.verdicts.residuals)
    parallel_map(lambda b: np.add(clean[b], np.float32(subspace.mean[b]), out=clean[b]), bands)
    bumps = find_bumps(fit, clean)
    limits = np.where(model.densities > USUAL_DENSITY, model.limits, np.float32(1e30))
    attention = _attention(images)

    def weigh(b: int) -> None:
        own = evidence[b]
        select_residuals(
            fit.values[b], clean[b], model.start[b], model.step[b], limits[b], False, own
        )
        own *= np.float32(0 if drowned[b] else 1 / model.spread[b])
        np.maximum(np.minimum(own, CLIP, out=own), -CLIP, out=own)
        own *= attention
        if fit.missing is not None:
            own[fit.missing[b]] = 0

    parallel_map(weigh, bands)
    evidence.flat[bumps.entries] = bumps.residuals.clip(-CLIP, CLIP)
    found = find_rare_signal(evidence.reshape(shape))
    found.flat[bumps.entries] = True
    found[drowned] = False
    if fit.missing is not None:
        found &= ~fit.missing.reshape(shape)
    give_back(clean.reshape(shape), fit.cube, evidence.reshape(shape), found, bumps, model.spread)
    return clean


def _attention(images: Floats) -> Floats:
    """A faint eigenimage holds only part of a rare feature: where one peaks, look harder."""
    power = np.mean(images**2, axis=1, keepdims=True)
    peaks = (power < 1) & (np.abs(images) > np.maximum(5 * np.sqrt(power), 1.5))
    return np.where(peaks.any(axis=0), np.float32(1.5), np.float32(1))
