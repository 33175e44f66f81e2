"""Removing stripes that many bands share. The spectra absorb those, so they leave no residual."""

import numpy as np

from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.observed import Repaired
from napari_hsi_denoise.noise.stripes.crossings import Crossings, sampled_rows
from napari_hsi_denoise.noise.stripes.lines import DIRECTIONS, along
from napari_hsi_denoise.noise.stripes.shared import confirmed, gain_pattern, offset_pattern
from napari_hsi_denoise.noise.variance.law import is_scarce
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.destriping import MATERIAL, Destriper
from napari_hsi_denoise.solvers.auto.measuring import Measured
from napari_hsi_denoise.solvers.auto.subspace import Subspace

# The strongest eigenimages settle whether there is a pattern; the others join in if there is.
_LEADING = 12
# With fewer bands, searching rows and columns at once would take more memory than the cube does.
_BANDS_FOR_BOTH = 64


def remove_shared_stripes(
    measured: Measured,
    repaired: Repaired,
    subspace: Subspace,
    moments: Moments,
    destriper: Destriper,
) -> tuple[bool, bool]:
    """Returns whether any were removed, and whether oblique ones were seen, straight or not."""
    if not destriper.directions:
        return False, False
    observed, found, saw_oblique = measured.observed, False, False
    images = subspace.eigenimages(repaired.cube, observed.present)
    directions = [each for each in DIRECTIONS if each in destriper.directions]

    def patterns(direction: str) -> tuple[str, Floats, Floats]:
        present = along(direction, observed.footprint)
        return direction, *_patterns(measured, subspace, along(direction, images), present)

    if "oblique" in destriper.directions:
        oblique = subspace.oblique_stripes(images, moments)
        saw_oblique = oblique.found
        for spectrum, image in oblique.straight():
            spectrum = spectrum * subspace.sigma
            images -= np.multiply.outer((spectrum @ subspace.analysis).astype("f4"), image)
            for band in np.flatnonzero(spectrum).tolist():
                destriper.subtract(band, image * np.float32(spectrum[band]))
            found = True
        del oblique
    at_once = len(observed.cube) >= _BANDS_FOR_BOTH
    for direction, gains, offsets in (parallel_map if at_once else map)(patterns, directions):
        if gains.any() or offsets.any():
            _subtract(measured, destriper, direction, gains, subspace.synthesis @ offsets)
            found = True
    return found, saw_oblique


def _patterns(
    measured: Measured, subspace: Subspace, images: Floats, present: Mask
) -> tuple[Floats, Floats]:
    """The logarithm of each column's gain or, if there is none, its offset in each eigenimage."""
    gains, offsets = np.zeros(images.shape[2]), np.zeros(images.shape[::2])
    rows = sampled_rows(images.shape[1])
    some, below = images[:, rows], images[:, rows.start + 1 :: rows.step]
    leading, next_leading = (np.ascontiguousarray(each[:_LEADING]) for each in (some, below))
    if not (crossings := Crossings.of(leading, next_leading, present[rows])):
        return gains, offsets
    steps, profiles = crossings.offsets(), images.mean(axis=1, dtype=float)
    # A gain is lost among a few photons, and what looks like one there is chance.
    if not is_scarce(measured.photon):
        response = _response(measured, subspace, leading)
        found = gain_pattern(crossings.gains(response), steps)
        found *= confirmed(found * response[:1].mean(axis=1), profiles[:1])[0]
        if found.var() * np.mean(response**2, axis=(1, 2)).max() > MATERIAL:
            return found, offsets
    if offset_pattern(steps, crossings.whitening).any() and (
        crossings := Crossings.of(some, below, present[rows])
    ):
        found = offset_pattern(crossings.offsets(), crossings.whitening)
        found *= confirmed(found, profiles)
        offsets = found if found.var(axis=1).max() > MATERIAL else offsets
    return gains, offsets


def _response(measured: Measured, subspace: Subspace, images: Floats) -> Floats:
    """How a gain in all bands changes the eigenimages, to first order about the mean."""
    at_mean, slope = subspace.mean - measured.zero, np.ones(len(subspace.mean))
    if photon := measured.photon:
        # The stabilised value is twice the root of the counts, of which a gain scales the light.
        root, unlit = np.maximum(subspace.mean / 2, 1), (measured.zero - photon.dark) / photon.gain
        at_mean, slope = root - unlit / root, np.clip(1 + unlit / root**2, 0, 2) / 2
    analysis, synthesis = subspace.analysis[:, : len(images)], subspace.synthesis[:, : len(images)]
    response = np.tensordot(((analysis.T * slope) @ synthesis).astype("f4"), images, 1)
    return response + (at_mean @ analysis).astype("f4")[:, None, None]


def _subtract(
    measured: Measured, destriper: Destriper, direction: str, gains: Floats, offsets: Floats
) -> None:
    photon, shrinkage = measured.photon, along(direction, np.exp(-gains[None]).astype("f4"))

    def subtract(b: int) -> None:
        stripes = along(direction, offsets[b, None].astype("f4"))
        if gains.any():
            values, zero = measured.observed.cube[b], np.float32(measured.zero[b])
            even = zero + shrinkage * ((photon.invert(b, values) if photon else values) - zero)
            stripes = stripes + values - (photon.stabilised(b, even) if photon else even)
        destriper.subtract(b, stripes)

    parallel_map(subtract, range(len(offsets)))
