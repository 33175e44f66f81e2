"""Dividing a fit's error into a sparse and a dense part, in one pass over memory."""

import numpy as np

from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.types import Floats, Mask


@kernel
def split_error(
    fit: Floats,
    start: int,
    noisy: Floats,
    ignored: Mask,
    threshold: float,
    damping: float,
    clean: Floats,
    sparse: Floats,
    dense: Floats,
) -> tuple[float, float]:
    """Write `fit`, (band, pixel), and its error to the last three arrays, from column `start` on.

    sparse = shrink(error + damping × sparse, threshold) / (1 + damping), or the whole error where
    `ignored`. `fit` is left holding the dense part. Returns ‖Δclean‖² and ‖clean‖².
    """
    part = slice(start, start + fit.shape[1])
    limit, rho, share = np.float32(threshold), np.float32(damping), np.float32(1 / (1 + damping))
    change = size = 0.0
    for band in range(len(fit)):
        fitted, kept = fit[band], clean[band, part]
        band_change = band_size = np.float32(0)
        for at in range(len(fitted)):
            band_change += (fitted[at] - kept[at]) * (fitted[at] - kept[at])
            band_size += fitted[at] * fitted[at]
            kept[at] = fitted[at]
        change, size = change + float(band_change), size + float(band_size)

        seen, whole = noisy[band, part], ignored[band, part]
        spikes, rest = sparse[band, part], dense[band, part]
        for at in range(len(fitted)):
            error = seen[at] - fitted[at]
            pulled = error + rho * spikes[at]
            shrunk = (pulled - min(max(pulled, -limit), limit)) * share
            spike = error if whole[at] else shrunk
            spikes[at], fitted[at], rest[at] = spike, error - spike, error - spike
    return change, size
