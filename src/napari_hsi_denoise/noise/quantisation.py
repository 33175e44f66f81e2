"""Values that come in steps as coarse as the noise, such as low photon counts."""

import numpy as np

from napari_hsi_denoise.operators.types import Floats


def value_step(values: Floats) -> float:
    """The spacing of the lattice that most of `values` lie on, or 0 if there is none."""
    if len(np.unique(values[:400])) > 200:  # spares sorting the rest
        return 0.0
    distinct, counts = np.unique(values, return_counts=True)
    if not 1 < len(distinct) <= len(values) / 4:
        return 0.0
    gaps = np.diff(distinct.astype(np.float64))
    # The gap beside the commonest value, since impulses may lie off the lattice.
    commonest = counts.argmax()
    step = gaps[max(commonest - 1, 0) : commonest + 1].min()
    steps = (distinct - distinct[commonest]) / step
    on_lattice = np.abs(steps - np.rint(steps)) < 0.02
    others = counts.sum() - counts[commonest]
    return float(step) if counts[~on_lattice].sum() <= 0.2 * others else 0.0
