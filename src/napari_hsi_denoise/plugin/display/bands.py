"""Keeping the slider's label and the contrast in step with the band."""

import weakref
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.colormaps import Colormap

from napari_hsi_denoise.cube import Cube
from napari_hsi_denoise.plugin.display.contrast import (
    Limits,
    band_sample,
    centred_limits,
    clearest_band,
    picture_limits,
)
from napari_hsi_denoise.plugin.layers import (
    BAND_AXIS,
    ROLE,
    SOURCE,
    band_dimension,
    cube_of,
    current_band,
    show_band,
    why_not_a_cube,
)

DIVERGING = Colormap(["#2166ac", "#f2f2f2", "#b2182b"], name="blue-white-red")

_PICTURE_ROLES = ("denoised", "preview")
_NOISE_ROLES = ("sparse", "preview sparse", "removed")
_SHARED = ("contrast_limits", "gamma")


class BandDisplay:
    """Looks after the layers that we opened, made or denoised, and leaves the others alone."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._following = True
        self._viewer = weakref.proxy(viewer)
        self._fitted: dict[Any, tuple[Any, int]] = {}
        self._sharing = False
        viewer.dims.events.point.connect(self.refresh, position="last")
        viewer.dims.events.order.connect(self.refresh, position="last")
        viewer.layers.selection.events.active.connect(self._label_slider)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        viewer.layers.events.removed.connect(self._on_removed, position="last")
        for layer in self._layers():
            self.adopt(layer)

    def adopt(self, layer: Image) -> None:
        for name in _SHARED:
            getattr(layer.events, name).connect(self._share)
        layer.events.visible.connect(self.refresh)
        self._fitted.pop(self._family(layer)[0].unique_id, None)
        self.refresh()

    def follow_contrast(self, following: bool) -> None:
        self._following = following
        self.refresh()

    def refresh(self) -> None:
        self._label_slider()
        for layer in self._layers():
            family = self._family(layer)
            if layer is family[0] and any(member.visible for member in family):
                self._fit_contrast(family)

    def _layers(self) -> list[Image]:
        return [
            layer
            for layer in self._viewer.layers
            if BAND_AXIS in layer.metadata
            and not why_not_a_cube(layer)
            and layer.ndim <= self._viewer.dims.ndim
        ]

    def _family(self, layer: Image) -> list[Image]:
        """The layers that share this one's contrast: an input and its results."""
        by_id = {each.unique_id: each for each in self._layers()}

        def ancestor(member: Image) -> Any:
            if member.metadata.get(ROLE) not in _PICTURE_ROLES:
                return member.unique_id
            source = member.metadata[SOURCE]
            return ancestor(by_id[source]) if source in by_id else source

        return [each for each in by_id.values() if ancestor(each) == ancestor(layer)] or [layer]

    def _fit_contrast(self, family: list[Image]) -> None:
        # Impulses in the input would stretch the limits, so a whole result sets them if it can.
        results = [each for each in family if each.metadata.get(ROLE) == "denoised"]
        model = results[-1] if results else family[0]
        role, band = model.metadata.get(ROLE), current_band(self._viewer, model)
        if role is not None and role not in _PICTURE_ROLES + _NOISE_ROLES:
            return
        fitted = self._fitted.get(family[0].unique_id)
        if fitted == (model.unique_id, band) or (fitted and not self._following):
            return
        self._fitted[family[0].unique_id] = (model.unique_id, band)
        values = band_sample(cube_of(model), band)
        limits = centred_limits(values) if role in _NOISE_ROLES else picture_limits(values)
        self._sharing = True
        try:
            for member in family:
                _set_contrast(member, limits)
        finally:
            self._sharing = False

    def _share(self, event: Any) -> None:
        if self._sharing:
            return
        self._sharing = True
        try:
            for member in self._family(event.source):
                if member is not event.source:
                    setattr(member, event.type, getattr(event.source, event.type))
        finally:
            self._sharing = False

    def _label_slider(self) -> None:
        layers, active = self._layers(), self._viewer.layers.selection.active
        if layers:
            layer = active if active in layers else layers[-1]
            label = band_label(cube_of(layer), current_band(self._viewer, layer))
            self._viewer.dims.set_axis_label(band_dimension(self._viewer, layer), label)

    def _on_inserted(self, event: Any) -> None:
        layer: Layer = event.value
        if layer in self._layers():
            if SOURCE not in layer.metadata:
                show_band(self._viewer, layer, clearest_band(cube_of(layer)))
            self.adopt(layer)
        else:
            self._label_slider()

    def _on_removed(self, event: Any) -> None:
        self._fitted.pop(event.value.unique_id, None)
        self._label_slider()


_displays: dict[int, BandDisplay] = {}


def follow_bands(viewer: ViewerModel) -> BandDisplay:
    """The viewer's one `BandDisplay`, which lives as long as the viewer does."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    if id(viewer) not in _displays:
        _displays[id(viewer)] = BandDisplay(viewer)
        weakref.finalize(viewer, _displays.pop, id(viewer))
    return _displays[id(viewer)]


def band_label(cube: Cube, band: int) -> str:
    label = "band" if cube.wavelengths is None else f"{cube.wavelengths[band]:.0f} nm"
    return f"{label} (bad)" if cube.bad_bands[band] else label


def _set_contrast(layer: Image, limits: Limits) -> None:
    layer.contrast_limits = limits
    room = np.ptp(limits)
    layer.contrast_limits_range = (limits[0] - room, limits[1] + room)
