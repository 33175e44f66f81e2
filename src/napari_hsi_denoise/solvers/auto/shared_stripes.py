"""Removing stripes that many bands share. The spectra absorb those, so they leave no residual."""

import numpy as np

from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.observed import Repaired
from napari_hsi_denoise.noise.stripes.lines import along
from napari_hsi_denoise.noise.stripes.shared import column_pattern
from napari_hsi_denoise.solvers.auto.destriping import MATERIAL, Destriper
from napari_hsi_denoise.solvers.auto.measuring import Measured
from napari_hsi_denoise.solvers.auto.subspace import Subspace


def remove_shared_stripes(
    measured: Measured, repaired: Repaired, fit: Fit, destriper: Destriper
) -> bool:
    """Returns whether there were any."""
    if not destriper.directions:
        return False
    observed, found = measured.observed, False
    subspace = Subspace.of(fit.mean, fit.factors, fit.band_factor)
    images = subspace.eigenimages(repaired.cube, observed.present)
    if "oblique" in destriper.directions:
        for spectrum, image in subspace.oblique_stripes(images, fit.moments).straight():
            spectrum = spectrum * subspace.sigma
            images -= np.multiply.outer((spectrum @ subspace.analysis).astype("f4"), image)
            for band in np.flatnonzero(spectrum).tolist():
                destriper.subtract(band, image * np.float32(spectrum[band]))
            found = True
    for direction in ("columns", "rows"):
        if direction not in destriper.directions:
            continue
        pattern = column_pattern(along(direction, images), along(direction, observed.footprint))
        if pattern.var(axis=1).max() > MATERIAL:
            for band, offsets in enumerate((subspace.synthesis @ pattern).astype("f4")):
                destriper.subtract(band, along(direction, offsets[None]))
            found = True
    return found
