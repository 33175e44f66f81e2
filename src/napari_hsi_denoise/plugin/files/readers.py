"""napari's readers and samples."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import show_warning

from napari_hsi_denoise import formats
from napari_hsi_denoise.cube import Cube, CubeWarning
from napari_hsi_denoise.plugin.display.bands import follow_bands
from napari_hsi_denoise.plugin.display.contrast import band_sample, clearest_band, picture_limits
from napari_hsi_denoise.plugin.files import sample
from napari_hsi_denoise.plugin.layers import WARNINGS, layer_data

LayerData = tuple[Any, dict[str, Any], str]


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    paths = [path] if isinstance(path, str | Path) else path
    return read_layers if all(map(formats.can_read, paths)) else None


def read_layers(
    path: str | Path | list[str], *, variable: str | None = None, band_axis: int | None = None
) -> list[LayerData]:
    """One layer for each path. What the reader warns of is shown, and kept for the dock."""
    if isinstance(path, list):
        return [layer for each in path for layer in read_layers(each)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CubeWarning)
        cube = formats.read(path, variable=variable, band_axis=band_axis)
    messages = [
        str(each.message).replace(str(path), Path(path).name)
        for each in caught
        if issubclass(each.category, CubeWarning)
    ]
    for message in messages:
        show_warning(message)
    return [_cube_layer(cube, Path(path).resolve().stem, {WARNINGS: messages})]


def indian_pines() -> list[LayerData]:
    return [_cube_layer(sample.indian_pines(), "Indian Pines", {"credit": sample.CREDIT})]


def indian_pines_labels() -> list[LayerData]:
    options = {"name": "Indian Pines land cover", "metadata": {"credit": sample.CREDIT}}
    return [(sample.indian_pines_labels(), options, "labels")]


def _cube_layer(cube: Cube, name: str, metadata: dict[str, Any]) -> LayerData:
    data, options = layer_data(cube.data, cube)
    options["metadata"] |= metadata
    options["name"] = name
    options["contrast_limits"] = picture_limits(band_sample(cube, clearest_band(cube)))
    # A reader is not told which viewer it serves; a file is dropped on the current one.
    if viewer := napari.current_viewer():
        follow_bands(viewer)
    return data, options, "image"
