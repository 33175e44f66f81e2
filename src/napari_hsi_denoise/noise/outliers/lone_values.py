"""How common impulses can be, going by the values that stand clear of all their neighbours.

Thin lines and fine texture depart from a prediction as impulses do, but they do not stand alone.
Impulses strike anywhere, so they can be counted where there is no doubt about them.
"""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.outliers.histogram import BINS, SMOOTHING, OutlierModel
from napari_hsi_denoise.operators.ring import ring
from napari_hsi_denoise.runtime.types import Floats, Mask

# A lone value clears its neighbours by so many of their interquartile ranges, and noise levels.
_CLEAR_OF_RANGE, _CLEAR_OF_NOISE = 3, 2
# Another band shows the same point if it gets this share of the way there.
_SHOWS = 0.3
# A rate is discounted where fewer pixels than this could have shown it.
_FEWEST_EXPOSED = 20
# Impulses that touch are not lone, so there are more than were counted.
_ALLOWANCE = 1.3
# A value counts as hidden if under a percent or so of the pixels could show it.
_STEEPNESS = 120


def impulse_ceiling(cube: Floats, missing: Mask | None, model: OutlierModel) -> Floats:
    """(band, bin): the largest share of entries that can be impulses with a value in the bin."""
    bands = len(cube)
    values = cube.reshape(bands, -1)
    around = np.sort(ring(cube), axis=0).reshape(8, bands, -1)
    margin = np.maximum(
        _CLEAR_OF_RANGE * (around[5] - around[2]), _CLEAR_OF_NOISE * model.spread[:, None]
    )
    # Mirroring leaves a border pixel fewer neighbours to stand clear of.
    inner = np.zeros(cube.shape, bool)
    inner[..., *(slice(1, -1) if side > 4 else slice(None) for side in cube.shape[-2:])] = True
    counted = inner.reshape(values.shape) & (True if missing is None else ~missing)

    seen, exposed = np.zeros((2, bands, BINS))
    for sign, extreme in ((1, around[-1]), (-1, around[0])):
        excess = sign * (values - extreme) / margin
        # A star or a glint stands out in the other bands too.
        others = (excess > _SHOWS).sum(axis=0) - (excess > _SHOWS)
        for b, judged in enumerate(counted & (2 * others < max(bands - 1, 1))):
            lone = (values[b, judged & (excess[b] > 1)] - model.start[b]) / model.step[b]
            seen[b] += np.bincount(lone.clip(0, BINS - 1).astype(int), minlength=BINS)
            limits = np.sort((sign * extreme[b] + margin[b])[judged])
            centres = model.start[b] + model.step[b] * (np.arange(BINS) + 0.5)
            exposed[b] += np.searchsorted(limits, sign * centres)
    rate = ndimage.convolve1d(seen / (exposed + _FEWEST_EXPOSED), SMOOTHING, axis=1)
    # Values that would stand alone almost nowhere may be as common as those that do.
    hidden = 1 - exposed / np.maximum(counted.sum(axis=1, keepdims=True), 1)
    return _ALLOWANCE * rate + rate.sum(axis=1, keepdims=True) * hidden**_STEEPNESS
