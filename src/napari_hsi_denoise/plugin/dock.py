"""The dock: a layer and one button."""

from typing import Any

from magicgui.widgets import Container, PushButton
from napari.components import ViewerModel

from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.pipeline.run import denoise
from napari_hsi_denoise.plugin.display import follow_bands
from napari_hsi_denoise.plugin.layers import cube_of, why_not_a_cube
from napari_hsi_denoise.plugin.results import show_result
from napari_hsi_denoise.plugin.runner import Runner
from napari_hsi_denoise.plugin.source import SourcePicker


class DenoiseDock(Container):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        # napari hands over a proxy, whose layers are not the viewer's own objects.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        follow_bands(self._viewer)
        self.runner = Runner()
        self.source = SourcePicker(self._viewer, self.runner)
        self.denoise_button = PushButton(text="Denoise")
        super().__init__(widgets=[self.source, self.denoise_button, self.runner], labels=False)
        self.min_width = 300
        self.denoise_button.clicked.connect(lambda: self.runner.attempt(self._denoise))
        self.runner.busy_changed.connect(self._update_buttons)
        self.source.picked.connect(self._update_buttons)
        self._viewer.layers.events.removed.connect(self._on_removed)
        self._update_buttons()

    def _denoise(self) -> None:
        layer = self.source.layer.value
        cube = cube_of(layer)

        def finish(result: Result) -> str:
            show_result(self._viewer, layer, result)
            return result.summary

        self.runner.start(
            lambda job: denoise(cube, progress=job.report, cancel=job.cancelled), finish
        )
        self._in_use = layer.unique_id

    def _on_removed(self, event: Any) -> None:
        if self.runner.job and event.value.unique_id == self._in_use:
            self.runner.cancel(f"Stopped, since “{event.value.name}” was removed.")

    def _update_buttons(self) -> None:
        idle = self.runner.job is None
        self.source.enabled = idle
        self.denoise_button.enabled = idle and not why_not_a_cube(self.source.layer.value)
