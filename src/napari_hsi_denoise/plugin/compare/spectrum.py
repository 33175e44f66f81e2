"""The spectrum under the cursor, and those of pinned pixels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QLabel

from napari_hsi_denoise.evaluation.charts import Curve, band_chart, colour, coloured
from napari_hsi_denoise.evaluation.values import read_spectrum
from napari_hsi_denoise.plugin.compare.choosing import Subject
from napari_hsi_denoise.plugin.compare.page import ChartPage
from napari_hsi_denoise.plugin.layers import band_axis_of, cube_of
from napari_hsi_denoise.plugin.widgets.runner import Runner
from napari_hsi_denoise.runtime.types import Floats

Pixel = tuple[int, int]

MOST_PINS = 4
_CLICK_SLOP = 4
"""Screen pixels that the mouse may move during a click."""


class SpectrumPage(ChartPage):
    def __init__(self, viewer: ViewerModel, runner: Runner) -> None:
        super().__init__(viewer, runner)
        self.pixel: Pixel | None = None
        self.pins: list[Pixel] = []
        self._spectra: dict[Pixel, dict[str, Floats]] = {}
        self.clear_button = self.button("Clear pins", "Forget the pinned pixels.", self._clear)
        self.add_row(QLabel("Click the image to pin a pixel."), self.clear_button, stretched=0)
        self.rows.addWidget(self.stack, 1)

    def present(self, subject: Subject | None) -> None:
        old, new = (each and cube_of(each.source).shape for each in (self.subject, subject))
        if old != new:
            self.pixel, self.pins = None, []
        self._spectra = {}
        super().present(subject)

    def fill(self, subject: Subject) -> None:
        cubes, known, pins = subject.cubes, self._spectra, list(self.pins)
        _, rows, columns = cube_of(subject.source).shape
        pixel = self.pixel or (rows // 2, columns // 2)
        self.clear_button.setEnabled(bool(pins))

        def read() -> dict[Pixel, dict[str, Floats]]:
            return {
                at: known.get(at) or {name: read_spectrum(c, *at) for name, c in cubes.items()}
                for at in (pixel, *pins)
            }

        def deliver(spectra: dict[Pixel, dict[str, Floats]]) -> None:
            self._spectra = spectra
            curves = coloured(spectra[pixel])
            shown = subject.labels[subject.layers.index(subject.chosen or subject.source)]
            for index, pin in enumerate(pins, len(cubes)):
                for name in dict.fromkeys((shown, subject.labels[0])):
                    label = f"{pin[0]}, {pin[1]}" + f" {name}" * (name != shown)
                    curves.append(Curve(label, spectra[pin][name], colour(index), name != shown))
            title = f"Row {pixel[0]}, column {pixel[1]}"
            self.show_chart(band_chart(cube_of(subject.source), title, "Value", curves))

        self.reads.ask(read, deliver)

    def showEvent(self, event: object) -> None:
        self.viewer.cursor.events.position.connect(self._on_cursor)
        if self._on_press not in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.append(self._on_press)
        super().showEvent(event)

    def hideEvent(self, event: object) -> None:
        self.viewer.cursor.events.position.disconnect(self._on_cursor)
        if self._on_press in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._on_press)

    def _pixel_under_cursor(self) -> Pixel | None:
        position = self.viewer.cursor.position
        if self.subject is None or len(position) < 3 or self.viewer.dims.ndisplay != 2:
            return None
        layer = self.subject.source
        indices = np.delete(layer.world_to_data(position), band_axis_of(layer))
        row, column = (int(index) for index in np.floor(indices + 0.5))
        _, rows, columns = cube_of(layer).shape
        return (row, column) if 0 <= row < rows and 0 <= column < columns else None

    def _on_cursor(self) -> None:
        pixel = self._pixel_under_cursor()
        if pixel and pixel != self.pixel:
            self.pixel = pixel
            self.refresh()

    def _on_press(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        active, start = viewer.layers.selection.active, np.array(event.pos)
        drawing = active is not None and not isinstance(active, Image) and active.mode != "pan_zoom"
        if drawing or event.button != 1:
            return
        pixel = self._pixel_under_cursor()
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _CLICK_SLOP:
                return
            yield
        if pixel:
            others = [pin for pin in self.pins if pin != pixel]
            self.pins = others if pixel in self.pins else [*others, pixel][-MOST_PINS:]
            self.refresh()

    def _clear(self) -> None:
        self.pins = []
        self.refresh()
