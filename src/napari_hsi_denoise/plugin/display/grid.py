"""napari's grid, with labels and shapes lying on a picture instead of in cells of their own."""

import math
from collections.abc import Sequence

from napari.components import ViewerModel
from napari.components.grid import GridCanvas
from napari.layers import Image, Layer

from napari_hsi_denoise.plugin.display.camera import CAPTION_PIXELS
from napari_hsi_denoise.plugin.layers import ROLE, SOURCE

_GAP_PIXELS = 4


def is_overlay(layer: Layer) -> bool:
    """Whether it is meant to be seen on top of a picture."""
    if not isinstance(layer, Image):
        return True
    return layer.opacity < 1 and not {ROLE, SOURCE} & set(layer.metadata)


def pictures_on_show(viewer: ViewerModel) -> list[Image]:
    return [layer for layer in viewer.layers if layer.visible and not is_overlay(layer)]


class _PanelGrid(GridCanvas):
    """napari has no setting for this. If it renames the method, overlays get cells again."""

    def _viewbox_groups(self, layers: Sequence[Layer]) -> tuple[dict[int, int], list[int]]:
        cell_of, occupied = super()._viewbox_groups(layers)
        panels = [at for at, layer in enumerate(layers) if layer.visible and not is_overlay(layer)]
        if self.stride != 1 or not panels:
            return cell_of, occupied
        return {at: panels[0] if is_overlay(layers[at]) else at for at in cell_of}, panels


class BorrowedGrid:
    """The viewer's grid, set up for our panels until it is given back."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer, self._grid = viewer, viewer.canvas.grid
        self._before = {name: getattr(self._grid, name) for name in ("stride", "shape", "spacing")}
        self._grid.enabled = False
        object.__setattr__(self._grid, "__class__", _PanelGrid)

    def lay_out(self, count: int, height: float, width: float) -> None:
        """In the columns that show a scene of this size largest, counting empty cells against."""
        canvas_height, canvas_width = self._viewer.canvas.size

        def merit(across: int) -> float:
            down = math.ceil(count / across)
            zoom = min(
                canvas_width / across / width,
                max(canvas_height / down - 2 * CAPTION_PIXELS, 1) / height,
            )
            return zoom * count / (across * down)

        columns = max(range(count, 0, -1), key=merit)
        shape = math.ceil(count / columns), columns
        self._grid.update({"stride": 1, "shape": shape, "spacing": _GAP_PIXELS})
        self._grid.enabled = True

    def free_rows(self) -> None:
        """From now on, napari adds and drops rows as pictures are shown and hidden."""
        self._grid.shape = -1, self._grid.shape[1]

    def give_back(self) -> None:
        self._grid.enabled = False
        object.__setattr__(self._grid, "__class__", GridCanvas)
        self._grid.update(self._before)
