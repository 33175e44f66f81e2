"""napari's writers."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.io import imsave

from napari_hsi_denoise import formats
from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats.saving.atomic import replacing
from napari_hsi_denoise.plugin.layers import BAND_AXIS, RESULT, backing_of


def write_layer(path: str, data: Any, meta: dict[str, Any], **options: Any) -> list[str]:
    """Save a cube with its header, or any other image as it is. `options` go to `write`."""
    metadata = meta.get("metadata", {})
    image = data[0] if meta.get("multiscale") else data
    is_cube = len(image.shape) == 3 and not meta.get("rgb")
    if not (is_cube and (BAND_AXIS in metadata or "wavelengths" in metadata)):
        if Path(path).suffix.lower() in (".tif", ".tiff", ".npy"):
            return _write_plain(Path(path), np.asarray(image))
        options["dtype"] = image.dtype
    if is_cube:
        backing, result = backing_of(data, meta), metadata.get(RESULT)
        written = formats.write(
            path,
            backing.stored,
            like=backing.header,
            origin=backing.origin,
            processing=result.record if result else None,
            **options,
        )
    else:
        written = formats.write(path, _as_bands(image, meta), **options)
    return [str(each) for each in written]


def write_layer_in_input_type(
    path: str, data: Any, meta: dict[str, Any], **options: Any
) -> list[str]:
    return write_layer(path, data, meta, dtype="input", **options)


def _write_plain(path: Path, image: np.ndarray) -> list[str]:
    """As napari's own writer would, since napari may pick ours for these extensions."""
    with replacing(path) as temporary:
        if path.suffix.lower() == ".npy":
            with temporary.open("wb") as stream:
                np.save(stream, image)
        else:
            imsave(str(temporary), image)
    return [str(path)]


def _as_bands(image: Any, meta: dict[str, Any]) -> np.ndarray:
    if len(image.shape) > 3:
        raise CubeError(
            f"{meta.get('name', 'The layer')} has {len(image.shape)} axes and a cube has three; "
            "save it as .tif or .npy."
        )
    return np.moveaxis(np.atleast_3d(np.asarray(image)), -1, 0)
