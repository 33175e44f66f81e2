"""Filtering eigenimages together, a bundle of neighbouring strengths at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.operators.nonlocal_filter.block_matching import GUIDE_CHANNELS, Grouping
from napari_hsi_denoise.operators.nonlocal_filter.patch_filter import bayes_groups, threshold_groups
from napari_hsi_denoise.runtime.types import Floats

# The Bayes step costs the cube of the number of eigenimages that it takes at once.
_MOST_AT_ONCE, _MOST_LATER = 14, 8
# A pilot is smoother than the truth, which a lower noise variance makes up for.
_CAUTION = 0.85


@dataclass(frozen=True)
class EigenimageFilter:
    """For (eigenimage, row, column) with noise of unit variance."""

    correlation: Floats | None
    strength: float

    def plan(self, noisy: Floats, effort: object) -> None:
        return None

    def threshold(self, noisy: Floats, plan: None, grouping: Grouping) -> Floats:
        guide = self._channels_last(noisy[:GUIDE_CHANNELS])
        return self._by_bundle(
            lambda images: threshold_groups(images, guide, grouping, self.correlation), noisy
        )

    def bayes(self, noisy: Floats, pilot: Floats, plan: None, grouping: Grouping) -> Floats:
        guide = self._channels_last(pilot[:GUIDE_CHANNELS])
        return self._by_bundle(
            lambda images, pilots: bayes_groups(
                images, pilots, guide, grouping, self.correlation, _CAUTION
            ),
            noisy,
            pilot,
        )

    def _channels_last(self, images: Floats) -> Floats:
        return np.divide(np.moveaxis(images, 0, -1), np.float32(self.strength), order="C")

    def _by_bundle(self, denoise: Callable[..., Floats], *stacks: Floats) -> Floats:
        filtered = np.empty_like(stacks[0])
        count = len(filtered)
        # Past the first bundle there is less to share.
        later = -(-(count - _MOST_AT_ONCE) // _MOST_LATER)
        first = count if later < 1 else min(_MOST_AT_ONCE, count - 4)
        edges = [0, *np.linspace(first, count, max(later, 0) + 1).round().astype(int)]
        for bundle in map(slice, edges, edges[1:]):
            images = denoise(*(self._channels_last(stack[bundle]) for stack in stacks))
            np.multiply(np.moveaxis(images, -1, 0), np.float32(self.strength), out=filtered[bundle])
        return filtered
