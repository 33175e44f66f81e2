"""Laying a result over its input, to flicker or swipe between the two."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_hsi_denoise.plugin.layers import ROLE, band_axis_of, cube_of, derived_layer

_APPEARANCE = ("contrast_limits", "gamma", "colormap")


class Overlay:
    """Shows only the result, under a temporary copy of the input, until it is closed."""

    def __init__(self, viewer: ViewerModel, source: Image, result: Image) -> None:
        self._viewer, self.source, self.result = viewer, source, result
        self._grid = viewer.canvas.grid.enabled
        self._result_was_visible = result.visible
        self._hidden = [each for each in viewer.layers if each.visible and each is not result]
        viewer.canvas.grid.enabled = False
        for layer in self._hidden:
            layer.visible = False
        result.visible = True
        self.cover = derived_layer(
            source, cube_of(source).data, f"{source.name} (comparing)", metadata={ROLE: "cover"}
        )
        self._levels = list(self.cover.data) if self.cover.multiscale else [self.cover.data]
        self._match_appearance()
        for name in _APPEARANCE:
            getattr(result.events, name).connect(self._match_appearance)
        active = viewer.layers.selection.active
        viewer.add_layer(self.cover)
        viewer.layers.selection.active = active
        if self._grid:
            viewer.reset_view()

    def flip(self) -> None:
        self.cover.opacity = 1 - round(self.cover.opacity)

    def cover_left(self, share: float) -> None:
        """Show the input on this share of the width, and the result on the rest."""
        axis = 1 if band_axis_of(self.source) == 2 else 2
        coarsest = max(1, round(share * self._levels[-1].shape[axis]))
        cut = [
            level[(slice(None),) * axis + (slice(coarsest << finer),)]
            for finer, level in reversed(list(enumerate(reversed(self._levels))))
        ]
        self.cover.data = cut if self.cover.multiscale else cut[0]
        self.cover.opacity = float(share > 0)

    def close(self) -> None:
        for name in _APPEARANCE:
            getattr(self.result.events, name).disconnect(self._match_appearance)
        if self.cover in self._viewer.layers:
            self._viewer.layers.remove(self.cover)
        self.result.visible &= self._result_was_visible
        for layer in self._hidden:
            layer.visible = True
        if self._grid:
            self._viewer.canvas.grid.enabled = True
            self._viewer.reset_view()

    def _match_appearance(self, _: Any = None) -> None:
        for name in _APPEARANCE:
            setattr(self.cover, name, getattr(self.result, name))
