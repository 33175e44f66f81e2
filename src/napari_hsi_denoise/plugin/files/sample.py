"""The Indian Pines scene that ships with the package. Loading it needs no Qt."""

from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.cube import Cube

NOISY_BAND = 143
"""At the edge of a water-absorption band, where denoising shows at a glance."""

CREDIT = (
    "AVIRIS scene Indian Pines, by Baumgardner, Biehl and Landgrebe, Purdue University, "
    "doi:10.4231/R7RX991C, CC BY 3.0"
)


def indian_pines() -> Cube:
    return Cube(_load("cube"), wavelengths=_load("wavelengths"), metadata={"description": CREDIT})


def indian_pines_labels() -> NDArray[np.uint8]:
    """The land-cover class of each pixel, from 1 to 16; 0 is unlabelled."""
    return _load("labels")


def _load(name: str) -> NDArray[Any]:
    archive = files("napari_hsi_denoise.plugin") / "data" / "indian_pines.npz"
    with archive.open("rb") as stream, np.load(stream) as arrays:
        return arrays[name]
