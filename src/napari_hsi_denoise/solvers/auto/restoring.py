"""The fourth stage: adding to the estimate what the residual still holds of the scene."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.operators.inpainting import predict_wide_gaps
from napari_hsi_denoise.runtime.threads import cross_product, for_each_band, matmul
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.filtering import Filtered
from napari_hsi_denoise.solvers.auto.parameters import STRIPE_DIRECTIONS
from napari_hsi_denoise.solvers.auto.rare.bumps import find_bumps
from napari_hsi_denoise.solvers.auto.rare.peaks import restore_peaks
from napari_hsi_denoise.solvers.auto.rare.pursuit import give_back
from napari_hsi_denoise.solvers.auto.vouching import trusted_residuals

# Beside oblique stripes of this many noise levels, what stands out is their ragged edge. They fade
# out over a few bands, down to one noise level.
_DROWNING_STRIPES = 3
# Noise levels that the tails of real noise, and of a few photons, do not reach.
_UNMISTAKABLE = 8


@dataclass(frozen=True)
class Restored:
    clean: Floats
    """(band, row, column), in the units of the filter."""
    residual: Floats
    """What is left, in noise levels; zero where the value is not trusted."""
    obliquely_striped: Mask
    """Per band."""


def restore(filtered: Filtered) -> Restored:
    """Takes over the memory of the repaired cube and of the weights."""
    separated, subspace, spread = filtered.separated, filtered.subspace, filtered.spread
    observed, destriper, tangent = separated.observed, separated.destriper, filtered.tangent
    shape = observed.cube.shape
    flat = filtered.images.reshape(len(filtered.images), -1)
    oblique, size = _ragged_stripes(filtered)
    drowned = ndimage.binary_propagation(size > _DROWNING_STRIPES, mask=size > 1)
    for b in np.flatnonzero(size).tolist():
        destriper.subtract(b, (oblique[b].astype(np.float32) @ flat).reshape(shape[1:]))

    synthesis = (subspace.synthesis - oblique).astype(np.float32)
    clean = matmul(synthesis, flat, out=separated.repaired.values)
    for_each_band(lambda b: np.add(clean[b], np.float32(subspace.mean[b]), out=clean[b]), clean)
    if separated.fit.outliers.dense and tangent is None:
        bumps = find_bumps(observed, separated.fit, filtered.grades, clean)
        clean.ravel()[bumps.entries] += bumps.heights
    clean, grades, residual = (
        a.reshape(shape) for a in (clean, filtered.grades, separated.weights)
    )

    for b, lines in destriper.kept.items():
        observed.cube[b] += lines
        clean[b] += lines
    if observed.few_bands and observed.gaps is not None:  # neighbours reach only so far
        predict_wide_gaps(clean, observed.gaps)
    trusted_residuals(observed.cube, clean, grades, spread, out=residual)
    residual[drowned] = 0

    def keep_the_rest(b: int) -> None:
        """A trusted value that is still far off has no spectrum or map to share: it stays."""
        far = np.flatnonzero(np.abs(residual[b]) > _UNMISTAKABLE)
        clean[b].ravel()[far] += residual[b].ravel()[far] * np.float32(spread[b])
        residual[b].ravel()[far] = 0

    if tangent:
        tangent.damp(clean, residual)
    stripes = np.array([each in destriper.directions for each in STRIPE_DIRECTIONS["any"]])
    give_back(clean, residual, spread, stripes)
    if tangent is None:
        restore_peaks(clean, residual, spread, synthesis, filtered.images)
    for_each_band(keep_the_rest, clean)
    if tangent:
        tangent.damp(clean, power=-1)
    return Restored(clean, residual, size > 0)


def _ragged_stripes(filtered: Filtered) -> tuple[Floats, Floats]:
    """The part of the spectra that is oblique stripes, and its size in each band's noise levels."""
    subspace, images = filtered.subspace, filtered.images
    stripes = np.zeros_like(subspace.spectra)
    if filtered.separated.saw_oblique:
        stripes = subspace.oblique_stripes(images, filtered.separated.fit.moments).ragged()
    if not stripes.any():
        return stripes, np.zeros(len(stripes))
    flat = images.reshape(len(images), -1)
    covariance = cross_product(flat, flat) / flat.shape[1]
    size = np.sqrt(((stripes @ covariance) * stripes).sum(axis=1))
    return stripes * subspace.sigma[:, None], size
