"""The values that a fit looks at, and its verdict on each of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_hsi_denoise.runtime.types import Floats, Mask

FEW_BANDS = 12
"""Up to here the bands have no spare dimension, so neighbouring pixels must predict a value."""


@dataclass(frozen=True)
class Observed:
    """A cube or a sample of patches, as (band, ..., row, column)."""

    cube: Floats
    gaps: Mask | None
    """The entries that are no measurement of the scene, in the cube's shape."""
    saturated: Mask | None = None
    """Those of the gaps whose value is a lower bound."""

    @property
    def values(self) -> Floats:
        """As (band, pixel)."""
        return self.cube.reshape(len(self.cube), -1)

    @property
    def missing(self) -> Mask | None:
        """The gaps as (band, pixel)."""
        return None if self.gaps is None else self.gaps.reshape(len(self.cube), -1)

    @cached_property
    def present(self) -> Mask | None:
        """Which pixels have any data; None if all do."""
        if self.missing is None:
            return None
        absent = np.asarray(self.missing.all(axis=0))
        return ~absent if absent.any() else None

    @property
    def footprint(self) -> Mask:
        """The pixels with data, in the shape of one band."""
        shape = self.cube.shape[1:]
        return np.ones(shape, bool) if self.present is None else self.present.reshape(shape)

    @property
    def few_bands(self) -> bool:
        return len(self.cube) <= FEW_BANDS

    def some_pixels(self, count: int) -> Floats:
        """About `count` with data, evenly spread. An odd stride visits every column."""
        pixels = np.flatnonzero(self.footprint)
        return pixels[:: max(1, len(pixels) // count) | 1]

    def thinned(self, values: Floats, count: int) -> Floats:
        """Those pixels of any (band, pixel), without a copy if all have data."""
        if self.present is None:
            return values[:, :: max(1, values.shape[1] // count) | 1]
        return values.take(self.some_pixels(count), axis=1)


@dataclass(frozen=True)
class Verdicts:
    """The arrays are (band, pixel)."""

    weights: Floats
    """The probability of being an inlier; 0 in gaps."""
    residuals: Floats
    """The value less its prediction from all other entries."""
    spread: Floats
    """The standard deviation of each band's inliers about their predictions."""
    slack: Floats
    """For each pixel, by how much texture multiplies the variance of its residuals."""
    impulses: Floats | None = None
    """The weighted outliers, from a fit that predicts each pixel from its repaired neighbours."""


@dataclass(frozen=True)
class Repaired:
    """A cube with Gaussian-like noise in place of its outliers and gaps."""

    cube: Floats
    gain: Floats
    """The share of each band's own signal that the weights let through."""
    spread: Floats
    """Of the verdicts that it was repaired by."""

    @property
    def values(self) -> Floats:
        return self.cube.reshape(len(self.cube), -1)
