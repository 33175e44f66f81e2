"""The dock: a layer and one button, with everything else folded away."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, Container, PushButton
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.pipeline.run import denoise
from napari_hsi_denoise.pipeline.scene import Window
from napari_hsi_denoise.plugin.denoise.options import OptionsPanel
from napari_hsi_denoise.plugin.denoise.preview import (
    preview_region,
    remove_rectangle,
    start_rectangle,
)
from napari_hsi_denoise.plugin.denoise.results import (
    current_result,
    noisiest_band,
    show_preview,
    show_result,
)
from napari_hsi_denoise.plugin.display.bands import follow_bands
from napari_hsi_denoise.plugin.files.save_dialog import ask_where_to_save
from napari_hsi_denoise.plugin.files.writers import write_layer
from napari_hsi_denoise.plugin.layers import RESULT, cube_of, show_band, why_not_a_cube
from napari_hsi_denoise.plugin.widgets.job import Job
from napari_hsi_denoise.plugin.widgets.runner import Runner, claim_height, column, row
from napari_hsi_denoise.plugin.widgets.source import SourcePicker
from napari_hsi_denoise.solvers import METHODS

_UNFOLDED_HEIGHT = 640


class DenoiseDock(Container):
    only_method: ClassVar[str | None] = None
    """Set by the widget of a single method, which starts with its options showing."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        # napari hands over a proxy, whose layers are not the viewer's own objects.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._in_use: Hashable = None
        self.runner = Runner()
        self.source = SourcePicker(self._viewer, self.runner)
        self.panel = OptionsPanel(
            [self.only_method] if self.only_method else [*METHODS], self.runner
        )
        self.denoise_button = self._button("Denoise", self._denoise, "Process the whole cube.")
        self.noisiest_button = self._button(
            "Noisiest band", self._show_noisiest, "Move the slider to where there was most to do."
        )
        self.save_button = self._button(
            "Save result…", self._save, "With its wavelengths, map, method and parameters."
        )
        self.preview_button = self._button(
            "Preview", self._preview, "Try the settings on the rectangle, or else on the view."
        )
        self.rectangle_button = self._button(
            "Draw a region", self._draw, "Then drag a rectangle over the part to preview."
        )
        self.show_options = CheckBox(text="Options", value=bool(self.only_method))
        self._afterwards = row(self.noisiest_button, self.save_button)
        self._folded = column(row(self.preview_button, self.rectangle_button), self.panel)
        parts = [self.source, self.denoise_button, self.runner, self._afterwards]
        super().__init__(widgets=[*parts, self.show_options, self._folded], labels=False)
        self.native.layout().setStretchFactor(self._folded.native, 1000)
        self.min_width = 320
        self._once_laid_out = QTimer(self.native)
        self._once_laid_out.setSingleShot(True)
        self._once_laid_out.timeout.connect(lambda: claim_height(self.native, _UNFOLDED_HEIGHT))

        self.show_options.changed.connect(self._on_unfolded)
        self.runner.busy_changed.connect(self._update)
        self.source.picked.connect(self._on_picked)
        self._viewer.layers.events.inserted.connect(self._update)
        self._viewer.layers.events.removed.connect(self._on_removed)
        self.panel.follow_contrast.changed.connect(follow_bands(self._viewer).follow_contrast)
        self._on_unfolded()
        self._update()

    def _button(self, text: str, action: Callable[[], str | None], tooltip: str) -> PushButton:
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(lambda: self.runner.attempt(action))
        return button

    def _denoise(self) -> None:
        def show(layer: Image, result: Result) -> str:
            remove_rectangle(self._viewer)
            show_result(self._viewer, layer, result)
            if not result.store:
                return result.summary
            return (
                f"{result.summary}\n\nThe result is on disk, in {result.store}. That folder goes "
                "when its layers are removed or napari quits, so save what you want to keep."
            )

        self._solve(None, show)

    def _preview(self) -> None:
        (rows, columns), name = preview_region(self._viewer, self.source.layer.value)

        def show(layer: Image, result: Result) -> str:
            show_preview(self._viewer, layer, result, (rows.start, columns.start))
            _, height, width = result.denoised.shape
            return f"Preview of {name}, {height} × {width} pixels; took {result.seconds:.1f} s."

        self._solve((rows, columns), show)

    def _solve(self, region: Window | None, show: Callable[[Image, Result], str]) -> None:
        layer = self.source.layer.value
        cube, request = cube_of(layer), self.panel.request()

        def work(job: Job) -> Result:
            return denoise(
                cube, region=region, progress=job.report, cancel=job.cancelled, **request
            )

        def finish(result: Result) -> str:
            self.panel.show_used(result.method, result.parameters)
            return show(layer, result)

        self._start(layer, work, finish)

    def _draw(self) -> str:
        start_rectangle(self._viewer)
        return "Drag a rectangle over the scene, then press Preview."

    def _show_noisiest(self) -> None:
        if (layer := self._result_layer()) is not None:
            show_band(self._viewer, layer, noisiest_band(layer.metadata[RESULT]))

    def _save(self) -> None:
        layer = self._result_layer()
        if layer is None or not (path := ask_where_to_save(self.native, layer)):
            return
        data, state, _ = layer.as_layer_data_tuple()
        dtype = "input" if self.panel.input_type.value else None
        self._start(
            layer,
            lambda job: write_layer(str(path), data, state, dtype=dtype, progress=job.report_saved),
            lambda written: f"Saved {', '.join(Path(f).name for f in written)} in {path.parent}.",
        )

    def _start(self, layer: Image, work: Callable[[Job], Any], end: Callable[[Any], str]) -> None:
        self._in_use = layer.unique_id
        self.runner.start(work, end)

    def _result_layer(self) -> Image | None:
        source = self.source.layer.value
        return None if source is None else current_result(self._viewer, source)

    def _on_unfolded(self) -> None:
        self._folded.visible = self.show_options.value
        if self.show_options.value:
            self._once_laid_out.start()

    def _on_picked(self) -> None:
        self.panel.forget_used()
        if not self.runner.job:
            self.runner.say("")
        self._update()

    def _on_removed(self, event: Any) -> None:
        if event.value.unique_id == self._in_use:
            self.runner.cancel(f"Stopped, since “{event.value.name}” was removed.")
        self._update()

    def _update(self) -> None:
        idle = self.runner.job is None
        self.source.enabled = idle
        for button in (self.denoise_button, self.preview_button, self.rectangle_button):
            button.enabled = idle and not why_not_a_cube(self.source.layer.value)
        self._afterwards.visible = idle and self._result_layer() is not None
