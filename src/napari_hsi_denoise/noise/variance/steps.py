"""Values that come in steps as coarse as the noise, such as low photon counts."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from napari_hsi_denoise.runtime.types import Floats, Mask

_BINS, _FREQUENCIES = 512, 4096


def value_steps(sample: Floats, missing: Mask) -> Floats:
    """Each band's step, or 0, for a sample of (band, patch, row, column)."""

    def known(band: int, patches: int) -> Floats:
        return sample[band, :patches][~missing[band, :patches]]

    bands = range(len(sample))
    steps = np.array([_exact_step(known(b, 30)) for b in bands])

    @cache
    def period(band: int) -> tuple[float, bool]:
        values = known(band, 50)
        step = _blurred_step(values)
        return step, step > 0 and _are_counts(values, step)

    # A band's histogram may have regular peaks by chance, so several must look like counts.
    if np.mean([period(b)[1] for b in bands[:: -(-len(bands) // 9)]]) < 0.3:
        return steps
    periods, counted = np.array([period(b) for b in bands]).T
    return np.where((steps == 0) | ((periods > 1.5 * steps) & (counted > 0)), periods, steps)


def _exact_step(values: Floats) -> float:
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


def _blurred_step(values: Floats) -> float:
    """The period of the histogram, or 0: read-out noise blurs the lattice of photon counts."""
    if len(values) < 200:
        return 0.0
    low, high = np.quantile(values, [0.001, 0.999]).astype(float)
    counts = np.histogram(values.astype(float), _BINS, (low, high))[0]
    strength = np.abs(fft.rfft(counts, _FREQUENCIES))[: _FREQUENCIES // 4] / len(values)
    rises = strength > np.minimum.accumulate(strength) + 0.01
    rises &= strength > max(0.2, 5 / np.sqrt(len(values)))
    peaks = np.flatnonzero(rises & (strength == ndimage.maximum_filter1d(strength, 3)))
    if not len(peaks):
        return 0.0
    fundamental = peaks[strength[peaks] > 0.8 * strength[peaks].max()][0]
    return (high - low) / _BINS * _FREQUENCIES / fundamental


def _are_counts(values: Floats, step: float) -> bool:
    """Unlike salt, counts tail off step by step. Unlike materials, they change at every pixel."""
    positions = values / step - np.angle(np.exp(2j * np.pi * values / step).mean()) / (2 * np.pi)
    levels = np.rint(positions).clip(-1000, 1000).astype(int) + 1000
    counts = np.bincount(levels, minlength=2003).astype(float)
    three = counts.argmax() + np.arange(3)
    commonest, following, tail = counts[three]
    sharpness = np.bincount(levels, np.cos(2 * np.pi * positions), 2003)[three]
    by_chance = 1 - (counts**2).sum() / len(levels) ** 2
    return bool(
        tail >= max(5, following**2 / (4 * commonest))
        and (sharpness > 0.3 * counts[three] + 1.7 * np.sqrt(counts[three])).all()
        and np.mean(np.diff(levels) != 0) > 0.6 * by_chance
    )
