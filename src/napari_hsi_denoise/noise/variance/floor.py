"""The lowest value of each band, and whether it is that of no photon."""

from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.variance.blocks import TINY
from napari_hsi_denoise.noise.variance.line import Line
from napari_hsi_denoise.runtime.types import Floats, Mask

# So many empty entries, with so many of the lit ones beside one, are photons even with no rise to
# show, provided that the brightest class has this share of the variance that photons would give.
_OFTEN_EMPTY, _ISOLATED, _AS_NOISY = 0.04, 0.03, 0.4
# A photon is one step, but seems up to two where even the lowest entry caught some.
_STEPS_PER_PHOTON = 0.75, 2


@dataclass(frozen=True)
class Floor:
    """Each band's lowest value, which may be that of no photon."""

    value: Floats
    share: Floats
    """Of the entries that have it."""
    isolated: Floats
    """The share of the other entries that come next to one that has it."""
    faintest: Floats
    """The next value's height above it."""
    light: Floats
    """The band's mean height above it."""


def floor_of(sample: Floats, missing: Mask) -> Floor:
    values, valid = (a.reshape(len(sample), -1) for a in (sample, ~missing))
    lowest = (values if valid.all() else np.where(valid, values, values.max())).min(axis=1)
    heights = values - lowest[:, None]
    heights[~valid] = 0
    lit, empty = heights > 0, valid & (heights == 0)
    entries, lit_entries = (np.maximum(np.count_nonzero(a, axis=1), 1) for a in (valid, lit))
    return Floor(
        value=lowest.astype(float),
        share=np.count_nonzero(empty, axis=1) / entries,
        isolated=np.count_nonzero(lit[:, 1:] & empty[:, :-1], axis=1) / lit_entries,
        faintest=np.where(lit, heights, np.inf).min(axis=1).astype(float),
        light=heights.sum(axis=1).astype(float) / entries + TINY,
    )


def counted_gain(line: Line, floor: Floor) -> Floats:
    """The variance over the mean, if the floor is the dark level."""
    apart = floor.value + floor.light - line.level
    return np.maximum(line.variance + np.maximum(line.slope, 0) * apart, 0) / floor.light


def are_whole_counts(line: Line, floor: Floor) -> Mask:
    """Whether the step above the floor is the photon that the band's variance implies."""
    steps = counted_gain(line, floor) / floor.faintest
    return (steps > _STEPS_PER_PHOTON[0]) & (steps < _STEPS_PER_PHOTON[1])


def are_few_photons(line: Line, floor: Floor) -> bool:
    """Salt on a dark field is scattered too, but leaves the bright parts quiet."""
    expected = counted_gain(line, floor) * (line.brightest - floor.value)
    is_noisy = line.at(line.brightest) > _AS_NOISY * expected
    is_scattered = (floor.share > _OFTEN_EMPTY) & (floor.isolated > _ISOLATED)
    return bool(np.mean((is_scattered | are_whole_counts(line, floor)) & is_noisy) > 0.5)
