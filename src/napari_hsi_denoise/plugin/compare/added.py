"""The layers that the dock adds: removed noise, the lost-signal map and false colour."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_hsi_denoise.cube import Array
from napari_hsi_denoise.plugin.denoise.results import arrange_grid
from napari_hsi_denoise.plugin.layers import ROLE, SOURCE, band_axis_of


def flat_layer(source: Image, picture: Array, step: int, role: str, **appearance: Any) -> Image:
    """A picture of every `step`th row and column, lying on `source` whichever band is shown."""
    axis = band_axis_of(source)
    origin = np.array(source.data_to_world((0, 0, 0)))
    affine = np.eye(4)
    affine[:3, :3] = np.transpose([source.data_to_world(unit) - origin for unit in np.eye(3)])
    affine[:3, 3] = origin
    affine[:3, :3] *= np.insert((step, step), axis, 1)
    if axis == 0:
        kept = slice(1, None)
    else:  # napari aligns a flat layer with the last two axes, so this one repeats instead
        kept, shape = slice(None), np.insert(picture.shape, axis, source.data.shape[axis])
        picture = np.broadcast_to(np.expand_dims(picture, axis), shape)
    return Image(
        picture,
        name=f"{source.name} {role}",
        affine=affine[kept, kept],
        units=source.units[kept],
        axis_labels=source.axis_labels[kept],
        metadata={ROLE: role, SOURCE: source.unique_id},
        **appearance,
    )


def show_only(viewer: ViewerModel, scene: Image, layers: list[Image]) -> None:
    """Put `layers` side by side. A new one takes the place of an earlier one of its kind."""

    def kind(layer: Image) -> tuple[Any, Any]:
        return layer.metadata.get(ROLE), layer.metadata.get(SOURCE)

    new = [layer for layer in layers if layer not in viewer.layers]
    viewer.canvas.grid.enabled = False  # or each change would rebuild the grid
    for layer in list(viewer.layers):
        if ROLE in layer.metadata and kind(layer) in map(kind, new):
            viewer.layers.remove(layer)
        else:
            layer.visible = layer in layers
    viewer.layers.extend(new)
    for layer in layers:
        layer.name_overlay.font_size = 8
        layer.name_overlay.visible = True
    arrange_grid(viewer, scene)
