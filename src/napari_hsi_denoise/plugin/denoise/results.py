"""Placing a result in the viewer."""

import math

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.plugin.denoise.stores import discard_with_its_layers
from napari_hsi_denoise.plugin.display.bands import DIVERGING, follow_bands
from napari_hsi_denoise.plugin.layers import (
    BAND_AXIS,
    RESULT,
    ROLE,
    SOURCE,
    band_axis_of,
    cube_of,
    current_band,
    derived_layer,
    show_band,
)

_ENDINGS = {
    "denoised": "denoised",
    "sparse": "sparse noise",
    "preview": "preview",
    "preview sparse": "preview sparse noise",
}


def show_result(viewer: ViewerModel, source: Image, result: Result) -> None:
    """Add the two layers beside the input. Earlier results are kept, hidden, unless the same."""
    viewer.canvas.grid.enabled = False  # napari would rebuild it at every change below
    for earlier in results_of(viewer, source):
        role, made_by = earlier.metadata[ROLE], earlier.metadata[RESULT]
        renamed = not earlier.name.endswith(_ENDINGS[role])
        if role.startswith("preview") or (made_by.record == result.record and not renamed):
            viewer.layers.remove(earlier)
            continue
        earlier.visible = False
        if not renamed:
            earlier.name += f" ({made_by.method})"
    _add_pair(viewer, source, result, ("denoised", "sparse"), (0, 0))
    for layer in viewer.layers:
        if layer is source or layer.metadata.get(RESULT) is result:
            layer.name_overlay.font_size = 8
            layer.name_overlay.visible = True
    arrange_grid(viewer, source)


def show_preview(
    viewer: ViewerModel, source: Image, result: Result, origin: tuple[int, int]
) -> None:
    """Lay a denoised crop over the input, in place of the last one."""
    camera = viewer.scene.camera
    centre, zoom = camera.center, camera.zoom
    viewer.canvas.grid.enabled = False
    for earlier in results_of(viewer, source):
        if earlier.metadata[ROLE].startswith("preview"):
            viewer.layers.remove(earlier)
        else:
            earlier.visible = False
    outline = _add_pair(viewer, source, result, ("preview", "preview sparse"), origin).bounding_box
    outline.update({"points": False, "line_color": "orange", "visible": True})
    camera.center, camera.zoom = centre, zoom


def results_of(viewer: ViewerModel, source: Image) -> list[Image]:
    return [
        layer
        for layer in viewer.layers
        if layer.metadata.get(SOURCE) == source.unique_id and layer.metadata.get(ROLE) in _ENDINGS
    ]


def current_result(viewer: ViewerModel, source: Image) -> Image | None:
    """The source's denoised layer: the selected one, or else the newest."""
    denoised = [each for each in results_of(viewer, source) if each.metadata[ROLE] == "denoised"]
    active = viewer.layers.selection.active
    return active if active in denoised else next(iter(denoised), None)


def noisiest_band(result: Result) -> int:
    nothing = np.zeros(len(result.sigma))
    return int(np.divide(result.sigma, result.signal, nothing, where=result.signal > 0).argmax())


def _add_pair(
    viewer: ViewerModel,
    source: Image,
    result: Result,
    roles: tuple[str, str],
    origin: tuple[int, int],
) -> Image:
    source.metadata[BAND_AXIS] = band_axis_of(source)
    source.visible = True
    show_band(viewer, source, current_band(viewer, source))
    follow_bands(viewer).adopt(source)
    denoised = derived_layer(
        source,
        result.denoised,
        f"{source.name} {_ENDINGS[roles[0]]}",
        origin=origin,
        metadata={RESULT: result, ROLE: roles[0]},
        colormap=source.colormap,
        gamma=source.gamma,
    )
    sparse = derived_layer(
        source,
        result.sparse,
        f"{source.name} {_ENDINGS[roles[1]]}",
        origin=origin,
        signed=True,
        metadata={RESULT: result, ROLE: roles[1]},
        colormap=DIVERGING,
        visible=roles[1] == "sparse",
    )
    above = viewer.layers.index(source) + 1
    viewer.layers.insert(above, denoised)
    viewer.layers.insert(above + 1, sparse)
    viewer.layers.selection.active = denoised
    discard_with_its_layers(viewer, result)
    return denoised


def arrange_grid(viewer: ViewerModel, source: Image) -> None:
    """In the number of columns that shows the scene largest, with a leaning to one row."""
    _, rows, columns = cube_of(source).shape
    height, width = viewer.canvas.size
    count = sum(layer.visible for layer in viewer.layers)

    def zoom(across: int) -> float:
        down = math.ceil(count / across)
        return min(width / across / columns, height / down / rows) * (1.25 if down == 1 else 1)

    grid = viewer.canvas.grid
    grid.stride, grid.shape = 1, (-1, max(range(1, count + 1), key=zoom))
    grid.enabled = True
    viewer.reset_view()
