"""Choosing what to denoise: the layer, and where there is a choice its variable and band axis."""

from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtWidgets import QComboBox, QFileDialog

from napari_hsi_denoise.plugin.display.bands import follow_bands
from napari_hsi_denoise.plugin.display.contrast import clearest_band
from napari_hsi_denoise.plugin.files import readers
from napari_hsi_denoise.plugin.layers import (
    BACKING,
    BAND_AXIS,
    SOURCE,
    WARNINGS,
    band_axis_of,
    cube_of,
    show_band,
    why_not_a_cube,
)
from napari_hsi_denoise.plugin.widgets.runner import Runner, column, paragraph, row

_ORDINALS = ("first", "second", "last")


class SourcePicker(Container):
    picked = Signal()

    def __init__(self, viewer: ViewerModel, runner: Runner) -> None:
        self._viewer, self._runner = viewer, runner
        self._shown: Image | None = None
        self._variables: list[str] = []
        self._axes: list[tuple[str, int]] = []
        self.layer = ComboBox(label="Layer", choices=self._image_layers)
        self.variable = ComboBox(
            label="Variable",
            choices=lambda _: self._variables,
            tooltip="The file holds several cubes. Choosing another opens it in this one's place.",
        )
        self.band_axis = ComboBox(
            label="Band axis",
            choices=lambda _: self._axes,
            tooltip="The axis along which the wavelength changes. If the picture looks like "
            "streaks, try another.",
        )
        self.hint = paragraph()
        self.open_button = PushButton(text="Open a file…")
        self.sample_button = PushButton(text="Open the sample")
        self._openers = row(self.open_button, self.sample_button)
        choices = column(self.layer, self.variable, self.band_axis, labels=True)
        super().__init__(widgets=[choices, self.hint, self._openers], labels=False)
        self.margins = (0, 0, 0, 0)
        for box in choices:  # or a long name would widen the dock
            box.native.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )

        self.layer.changed.connect(self._describe)
        self.variable.changed.connect(self._on_variable)
        self.band_axis.changed.connect(self._on_band_axis)
        self.open_button.clicked.connect(lambda: runner.attempt(self._ask_for_file))
        self.sample_button.clicked.connect(lambda: self._add(readers.indian_pines()))
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._relist)
        viewer.layers.events.renamed.connect(self._relist)
        cubes = [layer for layer in viewer.layers if _is_input(layer)]
        if cubes:
            active = viewer.layers.selection.active
            self.layer.value = active if active in cubes else cubes[-1]
        self._describe()

    def _image_layers(self, _: Any) -> list[tuple[str, Image]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, Image)]

    def _relist(self) -> None:
        self.layer.reset_choices()
        self._describe()

    def _on_inserted(self, event: Any) -> None:
        self._relist()
        if _is_input(event.value) and not self._runner.job:
            self.layer.value = event.value

    def _describe(self) -> None:
        layer = self.layer.value
        reason = why_not_a_cube(layer)
        self.hint.value = reason or "\n".join(layer.metadata.get(WARNINGS, ()))
        self.hint.visible = bool(self.hint.value)
        self._openers.visible = self.layer.visible = False
        (self._openers if layer is None else self.layer).show()
        self._offer_choices(None if reason or SOURCE in layer.metadata else layer)
        if layer is not self._shown:
            self._shown = layer
            self.picked.emit()

    def _offer_choices(self, layer: Image | None) -> None:
        found = cube_of(layer).metadata if layer is not None else {}
        self._variables, sides, axis = list(found.get("candidates", ())), [], None
        if layer is not None and BACKING not in layer.metadata:
            sides, axis = list(layer.data.shape), band_axis_of(layer)
        elif layer is not None and "band_axis" in found and _axis_in_doubt(layer):
            bands, *sides = cube_of(layer).shape
            axis = found["band_axis"]
            sides.insert(axis, bands)
        self._axes = [(f"{_ORDINALS[at]}: {side} bands", at) for at, side in enumerate(sides)]
        for box, value in ((self.variable, found.get("variable")), (self.band_axis, axis)):
            with box.changed.blocked():
                box.reset_choices()
                if value in box.choices:
                    box.value = value
            box.visible = len(box.choices) > 1

    def _on_variable(self, variable: str) -> None:
        self._reopen(variable=variable)

    def _on_band_axis(self, axis: int) -> None:
        layer = self.layer.value
        if BACKING in layer.metadata:
            self._reopen(variable=cube_of(layer).metadata.get("variable"), band_axis=axis)
            return
        layer.metadata[BAND_AXIS] = axis
        show_band(self._viewer, layer, clearest_band(cube_of(layer)))
        follow_bands(self._viewer).adopt(layer)
        self._viewer.reset_view()

    def _reopen(self, **choice: Any) -> None:
        layer = self.layer.value

        def replace_layer() -> None:
            opened = readers.read_layers(cube_of(layer).metadata["source"], **choice)
            self._viewer.layers.remove(layer)
            self._add(opened)

        self._runner.attempt(replace_layer)
        self._describe()

    def _ask_for_file(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self.native, "Open a cube")
        if path:
            self._add(readers.read_layers(path))

    def _add(self, opened: list[readers.LayerData]) -> None:
        for each in opened:
            self._viewer.add_layer(Layer.create(*each))
        self._viewer.reset_view()


def _axis_in_doubt(layer: Image) -> bool:
    return cube_of(layer).wavelengths is None or bool(layer.metadata.get(WARNINGS))


def _is_input(layer: Layer) -> bool:
    return not why_not_a_cube(layer) and SOURCE not in layer.metadata
