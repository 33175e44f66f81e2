"""The level and the detail of 2 x 2 blocks, from which a variance law is measured."""

from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.moments import (
    Moments,
    leading_eigenvectors,
    noise_edge,
    unexplained_by_neighbours,
)
from napari_hsi_denoise.operators.ring import ring_mean
from napari_hsi_denoise.runtime.types import Floats, Mask

_MOST_TEXTURES = 32
# Bright blocks hold most of the noise, so the blocks count for this share of their number.
_BRIGHT_SHARE = 0.15
# The quantiles of brightness that part the blocks into classes. The top ones are narrow, since a
# few percent of a scene may hold most of its light.
CLASS_EDGES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.96])
_POOLED = 3
"""The weight of all bands' brightness in a band's classes, against its own."""
# A dropped spectrum leaves a band at least this share of its noise.
_LEAST_FREE = 0.1
# Beyond this multiple of a high quantile of the squares, a block holds a hit.
_GROSS_MULTIPLE = 8
TINY = 1e-30


@dataclass(frozen=True)
class Blocks:
    """Each is (band, block)."""

    level: Floats
    surroundings: Floats
    """The level of the blocks around, whose noise is independent of the block's."""
    details: Floats
    """Across, down and diagonal, on a first axis; each has the variance of one entry."""
    valid: Mask


def blocks_of(sample: Floats, missing: Mask) -> Blocks:
    if min(sample.shape[2:]) < 2:  # a line scan: four pixels in a row stand in for a block
        length = sample[0, 0].size // 4 * 4
        sample, missing = (
            a.reshape(*a.shape[:2], -1)[..., :length].reshape(*a.shape[:2], length // 2, 2)
            for a in (sample, missing)
        )
    rows, columns = (side // 2 * 2 for side in sample.shape[2:])
    # With the patches on the last axis, NumPy's inner loops are long.
    sample, missing = (np.ascontiguousarray(np.moveaxis(a, 1, -1)) for a in (sample, missing))
    corners = [np.s_[:, r:rows:2, c:columns:2] for r in (0, 1) for c in (0, 1)]
    a, b, c, d = (sample[corner] for corner in corners)
    upper, lower, upper_step, lower_step = a + b, c + d, a - b, c - d
    level = (upper + lower) / 4
    details = np.stack([upper_step + lower_step, upper - lower, upper_step - lower_step]) / 2
    valid = ~np.any([missing[corner] for corner in corners], axis=0)
    around = level
    if level.size:
        places = np.eye(level[0, ..., 0].size, dtype=np.float32).reshape(-1, *level.shape[1:3])
        shares = ring_mean(places).reshape(len(places), -1)
        around = shares.T @ level.reshape(len(level), len(places), -1)
    flat = (len(sample), -1)
    return Blocks(
        level.reshape(flat), around.reshape(flat), details.reshape(3, *flat), valid.reshape(flat)
    )


def gross(squares: Floats, quantile: float) -> Mask:
    """Far beyond the other blocks that vary at all, as a cosmic ray is."""
    ordered, blocks = np.sort(squares, axis=1), squares.shape[1]
    above = (1 - quantile) * np.count_nonzero(ordered, axis=1)
    limit = ordered[np.arange(len(ordered)), blocks - 1 - above.astype(int)]
    return squares > _GROSS_MULTIPLE * limit[:, None]


def unshared(details: Floats, typical: Floats) -> Floats:
    """`details` less the spectra that stand out in `typical`, with each band's variance kept."""
    bands, blocks = typical.shape
    most = min(_MOST_TEXTURES, bands // 2, blocks // 8)
    if not most:
        return details
    covariance = Moments.of(typical).covariance
    level = unexplained_by_neighbours(covariance, 1)
    strengths, spectra = leading_eigenvectors(covariance, most, level)
    spectra = spectra[:, strengths > noise_edge(bands, blocks * _BRIGHT_SHARE)]
    free = np.maximum(1 - (spectra**2).sum(axis=1), _LEAST_FREE)
    analysis, synthesis = (spectra / level[:, None]).T, spectra * level[:, None]
    shared = synthesis.astype(np.float32) @ (analysis.astype(np.float32) @ details)
    return (details - shared) / np.sqrt(free[:, None]).astype(np.float32)


def classes_of(blocks: Blocks) -> tuple[Floats, Floats]:
    """Each band's blocks from dark surroundings to bright, and where the classes start."""
    around = blocks.surroundings - blocks.surroundings.mean(axis=1, keepdims=True)
    around /= np.sqrt(np.mean(around**2, axis=1, keepdims=True)) + TINY
    # A band with few photons cannot tell dark from bright alone, but all bands together can.
    common = around.mean(axis=0)
    likeness = around @ common / (common @ common + TINY)
    order = np.argsort(around + _POOLED * likeness[:, None] * common, axis=1)
    return order, np.unique((CLASS_EDGES * order.shape[1]).astype(int))
