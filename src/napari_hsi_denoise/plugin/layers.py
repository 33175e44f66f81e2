"""Between cubes and image layers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_hsi_denoise.cube import Array, Cube, CubeError
from napari_hsi_denoise.formats.finding.axes import guess_band_axis
from napari_hsi_denoise.plugin.viewable import viewable

# Keys of `layer.metadata`.
BACKING = "hsi_backing"
BAND_AXIS = "hsi_band_axis"
RESULT = "hsi_result"
ROLE = "hsi_role"
SOURCE = "hsi_source"
WARNINGS = "hsi_warnings"
_GUESS = "hsi_guessed_band_axis"


@dataclass(frozen=True, eq=False)
class Backing:
    """The stored values behind what a layer draws, and the header that describes them."""

    stored: Array
    """(band, row, column)"""
    drawn: Array
    header: Cube
    origin: tuple[int, int] = (0, 0)
    """Where `stored` begins in the header's scene."""

    @property
    def cube(self) -> Cube:
        return replace(self.header, data=self.stored)


def layer_data(
    stored: Array, header: Cube, band_axis: int = 0, origin: tuple[int, int] = (0, 0)
) -> tuple[Any, dict[str, Any]]:
    """The data and keyword arguments of an image layer that shows `stored`."""
    data = viewable(stored, header.nodata, band_axis)
    multiscale = isinstance(data, list)
    metadata = {
        BACKING: Backing(stored, data[0] if multiscale else data, header, origin),
        BAND_AXIS: band_axis,
        "wavelengths": header.wavelengths,
    }
    # Any limits will do until the first band is shown; without them napari scans the cube.
    return data, {
        "metadata": metadata,
        "multiscale": multiscale,
        "rgb": False,
        "contrast_limits": (0, 1),
    }


def backing_of(data: Any, state: Mapping[str, Any]) -> Backing:
    """For the data and state of any three-dimensional image layer, whoever made or changed it."""
    drawn = data[0] if state.get("multiscale") else data
    metadata = state.get("metadata", {})
    known: Backing | None = metadata.get(BACKING)
    if known and known.drawn is drawn:
        return known
    stored: Array = drawn if isinstance(drawn, np.ndarray | da.Array) else da.from_array(drawn)
    stored = np.moveaxis(stored, _band_axis(drawn, metadata), 0)
    if known and known.stored.shape == stored.shape:
        return replace(known, stored=stored, drawn=drawn)
    return Backing(stored, drawn, Cube(stored, _listed_wavelengths(metadata, len(stored))))


def backing(layer: Layer) -> Backing:
    if reason := why_not_a_cube(layer):
        raise CubeError(reason)
    return backing_of(layer.data, {"multiscale": layer.multiscale, "metadata": layer.metadata})


def cube_of(layer: Layer) -> Cube:
    """The layer's stored values as (band, row, column), with its header."""
    return backing(layer).cube


def why_not_a_cube(layer: Layer | None) -> str | None:
    if not isinstance(layer, Image):
        return "Drop a hyperspectral cube on the window, or open the sample."
    shape = " × ".join(map(str, layer.data.shape))
    if layer.rgb:
        return f"“{layer.name}” is an RGB picture. Choose a cube, with one image for each band."
    if layer.ndim < 3:
        return f"“{layer.name}” is a single image ({shape}). Choose a cube, which has bands too."
    if layer.ndim > 3:
        return (
            f"“{layer.name}” is a {layer.ndim}-D stack ({shape}), and a cube has three axes. "
            "Right-click the layer and choose Split Stack."
        )
    return None


def band_axis_of(layer: Layer) -> int:
    return _band_axis(layer.data[0] if layer.multiscale else layer.data, layer.metadata)


def band_dimension(viewer: ViewerModel, layer: Layer) -> int:
    """The viewer's dimension along which the layer's bands lie."""
    return viewer.dims.ndim - 3 + band_axis_of(layer)


def current_band(viewer: ViewerModel, layer: Layer) -> int:
    axis = band_axis_of(layer)
    band = round(layer.world_to_data(viewer.dims.point)[axis])
    return min(max(band, 0), layer.data.shape[axis] - 1)


def show_band(viewer: ViewerModel, layer: Layer, band: int) -> None:
    """Put the layer's bands on the slider, and move it to `band`."""
    axis, dimension = band_axis_of(layer), band_dimension(viewer, layer)
    if dimension in viewer.dims.order[-2:]:
        others = [each for each in range(viewer.dims.ndim) if each != dimension]
        viewer.dims.order = (*others[:-2], dimension, *others[-2:])
    viewer.dims.set_point(dimension, layer.data_to_world(np.eye(3)[axis] * band)[axis])


def derived_layer(
    source: Layer,
    stored: Array,
    name: str,
    *,
    origin: tuple[int, int] = (0, 0),
    signed: bool = False,
    metadata: Mapping[str, Any] | None = None,
    **appearance: Any,
) -> Image:
    """A layer that lies on `source` from `origin` on, with its axis order and header.

    `stored` has its bands first. If `signed`, it is a difference, so it has no fill or offset.
    """
    parent, axis = backing(source), band_axis_of(source)
    header = replace(parent.header, nodata=None, offset=0.0) if signed else parent.header
    in_scene = (parent.origin[0] + origin[0], parent.origin[1] + origin[1])
    data, options = layer_data(stored, header, axis, in_scene)
    options["metadata"] |= {SOURCE: source.unique_id, **(metadata or {})}
    shift = np.subtract(
        source.data_to_world(np.insert(origin, axis, 0)), source.data_to_world((0, 0, 0))
    )
    return Image(
        data,
        name=name,
        translate=source.translate + np.linalg.solve(source.affine.linear_matrix, shift),
        affine=source.affine.affine_matrix.copy(),
        **{key: getattr(source, key) for key in ("scale", "rotate", "shear", "units")},
        axis_labels=source.axis_labels,
        **(options | appearance),
    )


def _band_axis(data: Array, metadata: dict[str, Any]) -> int:
    if BAND_AXIS in metadata:
        return metadata[BAND_AXIS]
    for axis in (0, 2, 1):
        if _listed_wavelengths(metadata, data.shape[axis]) is not None:
            return axis
    if _GUESS not in metadata:
        metadata[_GUESS] = guess_band_axis(data)
    return metadata[_GUESS]


def _listed_wavelengths(metadata: Mapping[str, Any], bands: int) -> Any:
    listed = np.asarray(metadata.get("wavelengths", ()))
    return listed if listed.shape == (bands,) and listed.dtype.kind in "iuf" else None
