"""What many tiles or planes found, told as one."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.runtime.types import Mask


def mean_history(histories: Sequence[list[float]]) -> list[float]:
    """A window that stopped early counts with its last residual."""
    solved = [history for history in histories if history]
    longest = max(map(len, solved), default=0)
    return [float(np.mean([each[: at + 1][-1] for each in solved])) for at in range(longest)]


def often_striped(counts: NDArray[np.int_], solved: int, planes: int, crossed: int = 1) -> Mask:
    """The bands with stripes in so many of the `solved` windows that false alarms don't add up.

    One stripe runs through `crossed` tiles of a plane. Half of those must have found it.
    """
    return counts >= max(1, min(crossed * math.isqrt(planes), math.isqrt(solved)) / 2)
