"""A cube's approximation by low-rank Tucker tensors, one for each cluster of similar blocks."""

from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_hsi_denoise.operators.tensors.clustering import Corners
from napari_hsi_denoise.operators.tensors.tucker import hooi_sweep, truncated_hosvd
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.threads import parallel_map
from napari_hsi_denoise.runtime.types import Floats

_LARGEST_CLUSTER = 64
_STACK_ENTRIES = 2**18
_STACKS_AT_ONCE = 32


class NonlocalTucker:
    """Each cluster is a tensor (channel, block, row, column). Equal ones are solved as a stack."""

    def __init__(
        self,
        noisy: Floats,
        clusters: list[Corners],
        block: tuple[int, int],
        sigma: float,
        criterion: str,
    ) -> None:
        """Ranks and first factors come from `noisy`, (channel, row, column), of level `sigma`."""
        self._block = block
        self._stacks = _stacked(clusters, len(noisy) * block[0] * block[1])
        self._factors = parallel_map(
            lambda corners: truncated_hosvd(self._tensors(noisy, corners), sigma, criterion),
            self._stacks,
        )
        self.coverage = np.zeros((1, *noisy.shape[1:]), np.float32)
        """Σ RₚᵀRₚ: how many blocks hold each pixel."""
        for corners in self._stacks:
            ones = np.ones((corners.shape[1], 1, corners.shape[2], *block), np.float32)
            _add_blocks(ones, corners, self.coverage)

    def summed_approximations(self, images: Floats) -> Floats:
        """Σ RₚᵀLₚ, after one more sweep of HOOI on the clusters of `images`."""

        def approximate(at: int) -> Floats:
            return hooi_sweep(self._tensors(images, self._stacks[at]), self._factors[at])

        total = np.zeros_like(images)
        for first in range(0, len(self._stacks), _STACKS_AT_ONCE):
            some = range(len(self._stacks))[first : first + _STACKS_AT_ONCE]
            for at, blocks in zip(some, parallel_map(approximate, some), strict=True):
                _add_blocks(blocks, self._stacks[at], total)
        return total

    def _tensors(self, images: Floats, corners: Corners) -> Floats:
        windows = sliding_window_view(images, self._block, axis=(1, 2))
        return np.ascontiguousarray(windows[:, corners[0], corners[1]].swapaxes(0, 1))


def _stacked(clusters: list[Corners], block_entries: int) -> list[Corners]:
    """Stacks, (2, cluster, block), of clusters of one size. Very large clusters are divided."""
    pieces = [
        piece
        for cluster in clusters
        for piece in np.array_split(cluster, -(-cluster.shape[1] // _LARGEST_CLUSTER), axis=1)
    ]
    stacks = []
    for size, equals in groupby(sorted(pieces, key=np.shape), key=lambda piece: piece.shape[1]):
        same, most = list(equals), max(1, _STACK_ENTRIES // (size * block_entries))
        stacks += [np.stack(same[at : at + most], axis=1) for at in range(0, len(same), most)]
    return stacks


@kernel
def _add_blocks(blocks: Floats, corners: Corners, total: Floats) -> None:
    clusters, channels, members, height, width = blocks.shape
    for cluster in range(clusters):
        for channel in range(channels):
            for member in range(members):
                top, left = corners[0, cluster, member], corners[1, cluster, member]
                for row in range(height):
                    line = total[channel, top + row, left : left + width]
                    for at in range(width):
                        line[at] += blocks[cluster, channel, member, row, at]
