"""Values at the top of a detector's range, which say only that the signal is at least so high."""

import numpy as np

from napari_hsi_denoise.operators.ring import ring
from napari_hsi_denoise.runtime.threads import for_each_slab, parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask

_FEWEST_ENTRIES = 4
# Subtracting a background smears a plateau over up to this share of the band's range.
_PLATEAU_WIDTH = 0.002
# A plateau is this many times as crowded as the next few widths below it. Noise thins out instead.
_CROWDING, _WIDTHS_BELOW = 5, 4
# Hits may exceed the plateau, in up to this share of the entries.
_HITS = 0.002
# Of the plateau's entries that chance would leave alone, this share must touch another. Salt, which
# also piles up at the top, falls anywhere.
_CLUSTERED = 0.25
_FIRST_LOOK, _MOST_SORTED = 2000, 20_000


def find_saturated(cube: Floats, missing: Mask | None) -> Mask | None:
    """The entries of (band, ..., row, column) on a plateau at the top of their band, if any."""

    def plateau(band: int) -> Mask | None:
        return _plateau(cube[band], None if missing is None else ~missing[band])

    flat = cube.reshape(len(cube), -1)
    crowded = for_each_slab(lambda part: _crowded_at_the_top(flat[part]), flat)
    suspects = np.flatnonzero(np.concatenate(crowded)).tolist()
    found = zip(suspects, parallel_map(plateau, suspects), strict=True)
    plateaus = {band: entries for band, entries in found if entries is not None}
    clustered = [band for band in plateaus if _clusters(plateaus, band)]
    if not clustered:
        return None
    saturated = np.zeros(cube.shape, bool)
    for band in clustered:
        saturated[band] = plateaus[band] & _in_company(plateaus, band)
    return saturated


def _crowded_at_the_top(values: Floats) -> Mask:
    """A first look, which spares most bands the second."""
    ordered = np.sort(values[:, :: max(1, values.shape[1] // _FIRST_LOOK) | 1], axis=1)
    top, rank = values.max(axis=1), int(_HITS * ordered.shape[1])
    width = _PLATEAU_WIDTH * (top - ordered[:, rank])
    near_top = np.flatnonzero(values >= (top - width)[:, None])
    at_top = np.bincount(near_top // values.shape[1], minlength=len(values))
    below_hits = ordered[:, -1 - rank] - ordered[:, max(-1 - 3 * rank, -ordered.shape[1])] <= width
    return (at_top >= _FEWEST_ENTRIES) | (below_hits & (rank > 0))


def _plateau(image: Floats, valid: Mask | None) -> Mask | None:
    values = image.ravel() if valid is None else image[valid]
    if len(values) < 4 * _FEWEST_ENTRIES:
        return None
    some = values[:: max(1, len(values) // _MOST_SORTED) | 1]
    rank = int(_HITS * len(some))
    ordered = np.sort(some)
    for top in dict.fromkeys((values.max(), ordered[-1 - rank])):
        below = ordered[: np.searchsorted(ordered, top)]
        if len(below) < 2:
            continue
        steps = np.diff(below[-200:])
        step = steps[steps > 0].min(initial=top - below[-1])
        width = np.float32(max(_PLATEAU_WIDTH * (top - ordered[rank]), step / 2))
        edges = top - width * np.array([1 + 2 * _WIDTHS_BELOW, 1], np.float32)
        first, last = np.searchsorted(ordered, edges)
        crowd = np.count_nonzero(values == top) + (len(below) - last) * len(values) / len(some)
        usual = (last - first) / _WIDTHS_BELOW * len(values) / len(some)
        if crowd >= _FEWEST_ENTRIES + _CROWDING * usual and _is_lively(some[some < edges[1]]):
            found = (image >= edges[1]) & (image <= top + width)
            found = found if valid is None else found & valid
            # Noise would make them differ, as it does the pixels of a bright, flat object.
            if 2 * len(np.unique(image[found])) <= np.count_nonzero(found):
                return found
    return None


def _is_lively(values: Floats) -> bool:
    """Where most values repeat anyway, as without noise or light, a plateau says nothing."""
    return bool(2 * np.count_nonzero(np.diff(values)) > len(values))


def _in_company(plateaus: dict[int, Mask], band: int) -> Mask:
    """A lone value at the top may be a hit, and is left to be judged as any other."""
    near = [plateaus[other] for other in (band - 1, band + 1) if other in plateaus]
    return np.any([*ring(plateaus[band]), *near], axis=0)


def _clusters(plateaus: dict[int, Mask], band: int) -> bool:
    own = plateaus[band]
    pairs = [(own[..., 1:], own[..., :-1]), (own[..., 1:, :], own[..., :-1, :])]
    pairs += [(own, plateaus[near]) for near in (band - 1, band + 1) if near in plateaus]
    for first, second in pairs:
        if (count := np.count_nonzero(first)) >= _FEWEST_ENTRIES:
            chance = np.count_nonzero(second) / second.size
            if np.count_nonzero(first & second) / count > chance + _CLUSTERED * (1 - chance):
                return True
    return False
