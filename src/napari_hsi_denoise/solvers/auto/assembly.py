"""From filtered eigenimages to the clean cube and its sparse noise."""

import numpy as np

from napari_hsi_denoise.noise.outlier_model import bin_of
from napari_hsi_denoise.noise.photon import PhotonNoise
from napari_hsi_denoise.noise.robust_fit import RobustFit
from napari_hsi_denoise.operators.compiled import kernel
from napari_hsi_denoise.operators.threads import cross_product, matmul, parallel_map
from napari_hsi_denoise.operators.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.rare import CLIP, find_rare_signal, give_back
from napari_hsi_denoise.solvers.auto.subspace import Subspace

# Where outliers are at least this dense, as in salt and pepper, a far value is one of them.
_USUAL_OUTLIER_DENSITY = 5e-4


def assemble(
    fit: RobustFit,
    subspace: Subspace,
    images: Floats,
    stripes: Floats,
    photon: PhotonNoise | None,
    strength: float,
) -> tuple[Floats, Floats, Mask]:
    """The clean cube and sparse noise, in the memory of `fit`, and the obliquely striped bands."""
    bands, shape, model = range(len(fit.cube)), fit.cube.shape, fit.outliers
    flat = images.reshape(len(images), -1)
    clean = matmul(subspace.synthesis.astype(np.float32), flat, out=fit.verdicts.residuals)
    evidence, densities = fit.verdicts.weights, model.densities

    sigma = subspace.sigma[:, None]
    oblique_spectra = subspace.oblique_stripes(images, fit.moments).ragged()
    stripe_size = np.zeros(len(sigma))
    if oblique_spectra.any():
        stripe_size = np.sqrt(
            ((oblique_spectra @ cross_product(flat, flat)) * oblique_spectra).sum(axis=1)
            / flat.shape[1]
        )

    attention = _attention(flat)

    def weigh(b: int) -> None:
        clean[b] += np.float32(subspace.mean[b])
        _evidence(
            fit.values[b],
            clean[b],
            model.spread[b],
            model.start[b],
            model.step[b],
            densities[b],
            evidence[b],
        )
        evidence[b] *= attention
        if fit.missing is not None:
            evidence[b, fit.missing[b]] = 0
        if stripe_size[b] > 3:  # what stands out here is the ragged edge of a stripe
            evidence[b] = 0

    parallel_map(weigh, bands)
    found = find_rare_signal(evidence.reshape(shape))
    give_back(clean.reshape(shape), fit.cube, evidence.reshape(shape), found, model.spread)
    sparse = evidence

    def split(b: int) -> None:
        values, removed = fit.values[b], stripes[b].ravel()
        if stripe_size[b]:
            oblique = (oblique_spectra[b] * sigma[b]).astype(np.float32) @ flat
            clean[b] -= oblique
            values, removed = values - oblique, removed + oblique
        _outlying_part(
            values,
            clean[b],
            model.spread[b],
            model.start[b],
            model.step[b],
            densities[b],
            sparse[b],
        )
        if fit.missing is not None:
            np.copyto(sparse[b], values - clean[b], where=fit.missing[b])
        if photon:
            is_outlier = sparse[b] != 0
            stored = photon.invert(b, values + removed, denoised=False)
            values = photon.invert(b, values, denoised=False)
            removed = stored - values
            clean[b] = photon.invert(b, clean[b], denoised=True)
            sparse[b] = (values - clean[b]) * is_outlier
        if strength < 1:
            clean[b] += np.float32(1 - strength) * (values - clean[b] - sparse[b])
        sparse[b] += removed

    parallel_map(split, bands)
    return clean.reshape(shape), sparse.reshape(shape), stripe_size > 0


def _attention(images: Floats) -> Floats:
    """A faint eigenimage holds only part of a rare feature: where one peaks, look harder."""
    power = np.mean(images**2, axis=1, keepdims=True)
    peaks = (power < 1) & (np.abs(images) > np.maximum(5 * np.sqrt(power), 1.5))
    return np.where(peaks.any(axis=0), np.float32(1.5), np.float32(1))


@kernel
def _evidence(
    values: Floats,
    clean: Floats,
    spread: float,
    start: float,
    step: float,
    densities: Floats,
    out: Floats,
) -> None:
    """The clipped residual in units of spread, or zero for an impulse of a usual value."""
    origin, per_step, per_spread = np.float32(start), np.float32(1 / step), np.float32(1 / spread)
    limits = np.empty(len(densities), np.float32)
    for at in range(len(densities)):
        usual = densities[at] > _USUAL_OUTLIER_DENSITY
        limits[at] = np.sqrt(max(-2 * np.log(densities[at]), 4)) if usual else 1e30
    for p in range(len(values)):
        out[p] = limits[bin_of(values[p], origin, per_step)]
    for p in range(len(values)):
        residual = (values[p] - clean[p]) * per_spread
        out[p] = min(max(residual, -CLIP), CLIP) if abs(residual) < out[p] else np.float32(0)


@kernel
def _outlying_part(
    values: Floats,
    clean: Floats,
    spread: float,
    start: float,
    step: float,
    densities: Floats,
    out: Floats,
) -> None:
    """The whole residual of each entry that is more likely an outlier than not; else zero."""
    origin, per_step = np.float32(start), np.float32(1 / step)
    limits = np.empty(len(densities), np.float32)
    for at in range(len(densities)):
        limits[at] = spread * np.sqrt(max(-2 * np.log(densities[at]), 4))
    for p in range(len(values)):
        out[p] = limits[bin_of(values[p], origin, per_step)]
    for p in range(len(values)):
        residual = values[p] - clean[p]
        out[p] = residual if abs(residual) > out[p] else np.float32(0)
