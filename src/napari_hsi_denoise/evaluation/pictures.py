"""Bands and false-colour views, scaled for display."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Cube
from napari_hsi_denoise.evaluation.values import band_positions, good_bands, read_band
from napari_hsi_denoise.runtime.types import Floats

TRUE_COLOUR_NM = (640, 550, 460)


def step_to_fit(cube: Cube, side: int) -> int:
    return math.ceil(max(cube.shape[1:]) / side)


def display_range(image: Floats) -> tuple[float, float]:
    """Unequal limits that hold all but the darkest and brightest hundredth."""
    present = image[~np.isnan(image)]
    low, high = map(float, np.quantile(present, (0.01, 0.99))) if present.size else (0, 0)
    return (low, high) if low < high else (low - (abs(low) or 1), low + (abs(low) or 1))


def stretch(image: Floats, limits: tuple[float, float]) -> Floats:
    return (np.clip(image, *limits) - limits[0]) / (limits[1] - limits[0])


def nearest_good_band(cube: Cube, position: float) -> int:
    """To a place on the spectral axis, or to a band number if the cube has none."""
    return _nearest(cube, band_positions(cube) - position)


def _nearest(cube: Cube, distances: Floats) -> int:
    return int(np.where(good_bands(cube), np.abs(distances), np.inf).argmin())


def default_colour_bands(cube: Cube) -> list[int]:
    """Red, green and blue if the cube covers them, or else three bands across its range."""
    known = cube.wavelengths
    if known is not None and known.min() <= TRUE_COLOUR_NM[2] and known.max() >= TRUE_COLOUR_NM[0]:
        return [_nearest(cube, known - nanometres) for nanometres in TRUE_COLOUR_NM]
    good = np.flatnonzero(good_bands(cube))
    return [int(good[int(share * len(good))]) for share in (0.8, 0.5, 0.2)]


def false_colour(cubes: Sequence[Cube], bands: Sequence[int], step: int) -> list[NDArray[np.uint8]]:
    """An RGBA picture of each cube, all with the last one's stretch. Missing pixels are clear."""
    views = [[read_band(cube, band)[::step, ::step].copy() for band in bands] for cube in cubes]
    limits = [display_range(channel) for channel in views[-1]]
    pictures = []
    for view in views:
        channels = list(map(stretch, view, limits))
        opaque = ~np.isnan(channels).all(axis=0)
        rgba = np.nan_to_num(np.stack([*channels, opaque], axis=-1))
        pictures.append(np.round(255 * rgba).astype(np.uint8))
    return pictures
