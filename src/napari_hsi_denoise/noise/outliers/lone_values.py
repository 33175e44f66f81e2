"""How common impulses can be, going by the values that stand clear of all their neighbours.

Thin lines and fine texture depart from a prediction as impulses do, but they do not stand alone.
Impulses strike anywhere, so they can be counted where there is no doubt about them.
"""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.outliers.histogram import BINS, OutlierModel
from napari_hsi_denoise.operators.ring import ring
from napari_hsi_denoise.runtime.types import Floats, Mask


def impulse_ceiling(cube: Floats, missing: Mask | None, model: OutlierModel) -> Floats:
    """(band, bin): the largest share of entries that can be impulses with a value in the bin."""
    bands = len(cube)
    values = cube.reshape(bands, -1)
    around = np.sort(ring(cube), axis=0).reshape(8, bands, -1)
    margin = np.maximum(3 * (around[5] - around[2]), 2 * model.spread[:, None])
    # Mirroring leaves a border pixel fewer neighbours to stand clear of.
    inner = np.zeros(cube.shape, bool)
    inner[..., *(slice(1, -1) if side > 4 else slice(None) for side in cube.shape[-2:])] = True
    counted = inner.reshape(values.shape) & (True if missing is None else ~missing)

    seen, exposed = np.zeros((2, bands, BINS))
    for sign, extreme in ((1, around[-1]), (-1, around[0])):
        excess = sign * (values - extreme) / margin
        # A star or a glint stands out in the other bands too.
        others = (excess > 0.3).sum(axis=0) - (excess > 0.3)
        for b, judged in enumerate(counted & (2 * others < max(bands - 1, 1))):
            lone = (values[b, judged & (excess[b] > 1)] - model.start[b]) / model.step[b]
            seen[b] += np.bincount(lone.clip(0, BINS - 1).astype(int), minlength=BINS)
            limits = np.sort((sign * extreme[b] + margin[b])[judged])
            centres = model.start[b] + model.step[b] * (np.arange(BINS) + 0.5)
            exposed[b] += np.searchsorted(limits, sign * centres)
    rate = ndimage.convolve1d(seen / (exposed + 20), [0.15, 0.7, 0.15], axis=1)
    # Values that would stand alone almost nowhere may be as common as those that do.
    hidden = 1 - exposed / np.maximum(counted.sum(axis=1, keepdims=True), 1)
    return 1.3 * rate + rate.sum(axis=1, keepdims=True) * hidden**120
