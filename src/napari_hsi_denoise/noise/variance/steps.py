"""Values that come in steps as coarse as the noise."""

import numpy as np

from napari_hsi_denoise.runtime.types import Floats, Mask

_MOST_PATCHES, _FIRST_LOOK = 30, 400
# On a lattice worth the name, each value is taken this many times on average.
_REPEATS = 4
# A value within this share of a step is on the lattice, and at most that share of them are off it.
_ON_LATTICE, _MOST_OFF = 0.02, 0.2


def value_steps(sample: Floats, missing: Mask) -> Floats:
    """Each band's step, or 0, for a sample of (band, patch, row, column)."""
    some = np.s_[:, :_MOST_PATCHES]
    bands = zip(sample[some], missing[some], strict=True)
    return np.array([_step(band[~gaps]) for band, gaps in bands])


def _step(values: Floats) -> float:
    if 2 * len(np.unique(values[:_FIRST_LOOK])) > _FIRST_LOOK:  # spares sorting the rest
        return 0.0
    distinct, counts = np.unique(values, return_counts=True)
    if not 1 < len(distinct) <= len(values) / _REPEATS:
        return 0.0
    gaps = np.diff(distinct.astype(np.float64))
    # The gap beside the commonest value, since impulses may lie off the lattice.
    commonest = counts.argmax()
    step = gaps[max(commonest - 1, 0) : commonest + 1].min()
    steps = (distinct - distinct[commonest]) / step
    on_lattice = np.abs(steps - np.rint(steps)) < _ON_LATTICE
    others = counts.sum() - counts[commonest]
    return float(step) if counts[~on_lattice].sum() <= _MOST_OFF * others else 0.0
