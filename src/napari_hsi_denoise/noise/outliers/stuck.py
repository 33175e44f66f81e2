"""Impulses that take one exact value, as lost or flipped data do. They show at any density."""

import math

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.runtime.threads import for_each_slab
from napari_hsi_denoise.runtime.types import Floats, Mask

_MOST_SORTED = 4000
# A stuck value takes at least this share of the entries, and so many of them.
_LEAST_SHARE, _FEWEST = 0.005, 12
# It is this many times as common as any of the next few values on either side.
_CROWDING, _NEXT_VALUES = 8, 3
# Noise that was clipped piles up too, but with this share of the pile just inside it.
_CLIPPED = 0.25
# Of the entries that chance would leave alone, at most this share may touch another in one
# direction. More, and they are a flat area or a dead line.
_CLUSTERED = 0.15
# Its neighbours' mean lies within this share of the band's deviation, plus so many errors, of the
# band's own. Empty counts gather where it is dark, and clipped values where it is bright.
_BLIND, _ERRORS = 0.08, 3.5


def find_stuck(cube: Floats, missing: Mask | None) -> Mask | None:
    """The entries of (band, ..., row, column) that are salt or pepper of an exact value, if any."""

    def in_band(band: int) -> list[Mask]:
        image = cube[band]
        valid = np.ones(image.shape, bool) if missing is None else ~missing[band]
        values = image.ravel() if missing is None else image[valid]
        some = values[:: max(1, len(values) // _MOST_SORTED) | 1]
        piles = ((image == value) & valid for value in _piles(some))
        return [pile for pile in piles if _is_scattered(pile) and _is_blind(pile, image, valid)]

    flat = cube.reshape(len(cube), -1)
    some = flat[:, :: max(1, flat.shape[1] // _MOST_SORTED) | 1]
    piled = for_each_slab(lambda part: part.start + _bands_with_piles(some[part]), some)
    suspects = np.concatenate(piled).tolist()
    found = [in_band(band) for band in suspects]
    if not any(found):
        return None
    stuck = np.zeros(cube.shape, bool)
    for band, piles in zip(suspects, found, strict=True):
        for pile in piles:
            stuck[band] |= pile
    return stuck


def _bands_with_piles(values: Floats) -> NDArray[np.intp]:
    """A first look at many bands at once, for a value far commoner than those beside it."""
    ordered = np.sort(values, axis=1)
    fewest = math.ceil(max(_FEWEST, _LEAST_SHARE * ordered.shape[1]) / 2)
    repeating = np.flatnonzero((ordered[:, fewest - 1 :] == ordered[:, : 1 - fewest]).any(axis=1))
    if not len(repeating):
        return repeating
    ordered = ordered[repeating]
    starts = np.flatnonzero(np.r_[True, ordered.ravel()[1:] != ordered.ravel()[:-1], True])
    counts, bands = np.diff(starts), starts[:-1] // ordered.shape[1]
    common = np.flatnonzero(counts >= fewest)
    steps = np.r_[-_NEXT_VALUES:0, 1 : _NEXT_VALUES + 1][:, None]
    near = np.clip(common + steps, 0, len(counts) - 1)
    around = (counts[near] * (bands[near] == bands[common]) * (near != common)).max(axis=0)
    crowded = common[counts[common] > _CROWDING / 2 * around]
    return repeating[np.unique(bands[crowded])]


def _piles(values: Floats) -> list[float]:
    levels, counts = np.unique(values, return_counts=True)
    commonest = np.flatnonzero(counts >= max(_FEWEST, _LEAST_SHARE * len(values)))
    commonest = commonest[np.argsort(-counts[commonest])[:2]]
    if not len(commonest) or len(levels) <= 2 * _NEXT_VALUES:
        return []

    def is_crowded(at: int) -> bool:
        before, after = counts[max(at - _NEXT_VALUES, 0) : at], counts[at + 1 :][:_NEXT_VALUES]
        return bool(counts[at] > _CROWDING * max(before.max(initial=0), after.max(initial=0)))

    if not (crowded := [at for at in commonest.tolist() if is_crowded(at)]):
        return []
    others = values[~np.isin(values, levels[commonest])]
    noise = np.median(np.abs(np.diff(others)))

    def is_clipped(at: int) -> bool:
        inside = np.count_nonzero(np.abs(others - levels[at]) <= noise)
        return at in (0, len(levels) - 1) and bool(inside > _CLIPPED * counts[at])

    return [levels[at] for at in crowded if noise > 0 and not is_clipped(at)]


def _is_scattered(pile: Mask) -> bool:
    count = np.count_nonzero(pile)
    chance = count / pile.size
    touching = pile[..., 1:] & pile[..., :-1], pile[..., 1:, :] & pile[..., :-1, :]
    most = count * (chance + _CLUSTERED * (1 - chance))
    return all(np.count_nonzero(pairs) < most for pairs in touching)


def _is_blind(pile: Mask, image: Floats, valid: Mask) -> bool:
    """Whether it strikes without regard to the scene."""
    pile, values, others = pile.ravel(), image.ravel(), (valid & ~pile).ravel()
    # The next value that is measured, since among dense impulses the very next is seldom so.
    measured = values[others]
    beside = measured[np.minimum(np.cumsum(others)[pile], len(measured) - 1)]
    # A run of impulses counts the same neighbour again and again.
    error = np.sqrt(2 / min(len(beside), len(measured)))
    return bool(abs(beside.mean() - measured.mean()) <= (_BLIND + _ERRORS * error) * measured.std())
