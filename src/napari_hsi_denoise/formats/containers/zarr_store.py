"""Zarr folders: plain arrays, xarray's groups and OME-Zarr."""

import base64
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.containers import conventions
from napari_hsi_denoise.formats.finding.variables import Container, Variable
from napari_hsi_denoise.formats.saving.atomic import hold
from napari_hsi_denoise.formats.saving.output import Output
from napari_hsi_denoise.lazy import Window, Windows

MARKERS = ("zarr.json", ".zarray", ".zgroup")
_CHUNK_SIDE = 1024


def is_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in MARKERS)


class StoredWindows(Windows):
    """Keeps reading the same array when its store is saved over."""

    def __init__(self, path: Path, name: str, array: Any) -> None:
        super().__init__(array.shape, array.dtype, array.chunks)
        self.folder, self.name, self.array = hold(path), name, array
        self.opened_at = self.folder.path

    def read(self, window: Window) -> NDArray[Any]:
        import zarr

        with faults.reading(self.folder.path):
            if self.opened_at != self.folder.path:
                self.array = zarr.open_array(self.folder.path / self.name, mode="r")
                self.opened_at = self.folder.path
            return np.asarray(self.array[window])


def open_zarr(path: Path) -> Container:
    import zarr

    root = zarr.open(path.resolve(), mode="r")
    container = Container(path, {}, dict(root.attrs))
    members = root.members(max_depth=None) if isinstance(root, zarr.Group) else ()
    nodes = {"": root, **dict(sorted(members))}
    for name, node in nodes.items():
        if isinstance(node, zarr.Array):
            attributes = _attributes(node)
            names = getattr(node.metadata, "dimension_names", None) or ()
            names = tuple(map(str, names)) or conventions.dimension_names(attributes, node.ndim)
            opener = partial(StoredWindows, path, name, node)
            container.add(Variable(name, node.shape, node.dtype, opener, names, attributes))
    for name, node in nodes.items():
        _apply_ome(container, f"{name}/".lstrip("/"), dict(node.attrs))
    return container


def _attributes(array: Any) -> dict[str, Any]:
    """The attributes, with the fill from where xarray keeps it in each version of the format."""
    attributes = dict(array.attrs)
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):
        (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(fill))
    elif "_ARRAY_DIMENSIONS" in attributes and fill is None and array.metadata.fill_value:
        attributes["_FillValue"] = array.metadata.fill_value
    return attributes


def _apply_ome(container: Container, group: str, attributes: dict[str, Any]) -> None:
    """Name the axes and channels of each full-resolution image, and forget its smaller levels."""
    ome = attributes.get("ome", attributes)
    for pyramid in ome.get("multiscales", []) if isinstance(ome, dict) else []:
        levels = pyramid.get("datasets") if isinstance(pyramid, dict) else None
        if levels and (image := container.variables.get(group + levels[0]["path"])):
            for level in levels[1:]:
                container.variables.pop(group + level["path"], None)
            count = len(image.shape)
            image.dimensions = conventions.dimension_names(pyramid, count) or tuple(
                "tczyx"[-count:]
            )
            image.preferred = "labels/" not in group
            labels = [channel.get("label") for channel in ome.get("omero", {}).get("channels", [])]
            if labels and all(labels):
                image.fields["band names"] = labels


def write(output: Output, path: Path) -> None:
    import zarr
    from zarr.codecs import BloscCodec

    group = zarr.open_group(path, mode="w")
    attributes = conventions.cube_attributes(output)
    fill = output.cube.nodata
    if fill is not None:  # as xarray spells it, since JSON has no NaN
        packed = base64.b64encode(struct.pack("<d", fill)).decode()
        attributes["_FillValue"] = packed if output.dtype.kind == "f" else fill
    # Chunks that divide the blocks, give or take a row, are each written once.
    sides = [-(-side // -(-side // _CHUNK_SIDE)) for side in output.block_shape()[1:]]
    cube = group.create_array(
        conventions.CUBE,
        shape=output.cube.shape,
        dtype=output.dtype,
        chunks=(1, *sides),
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
        dimension_names=conventions.DIMENSIONS,
        attributes=attributes,
    )
    for window, block in output.blocks():
        cube[window] = block
        del block  # or it would stay beside the next one
    for name, (values, dimension, details) in conventions.companions(output).items():
        names = [dimension] if dimension else []
        group.create_array(name, data=values, dimension_names=names, attributes=details)
