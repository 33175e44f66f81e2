"""The progress bar, Cancel button and message of a widget."""

from magicgui.widgets import Container, ProgressBar, PushButton
from psygnal import Signal

from napari_hsi_denoise.plugin.widgets.job import Job
from napari_hsi_denoise.plugin.widgets.parts import paragraph, row
from napari_hsi_denoise.plugin.widgets.task import Task


class Runner(Container):
    """Shows a task: one that is shared, or else its own, which ends when the widget is let go."""

    busy_changed = Signal()

    def __init__(self, shared: Task | None = None) -> None:
        self._task, self._owns_task = shared or Task(), shared is None
        self.start, self.cancel = self._task.start, self._task.cancel
        self.say, self.attempt = self._task.say, self._task.attempt
        self.bar = ProgressBar(max=100)
        self.cancel_button = PushButton(text="Cancel")
        self.message = paragraph(visible=False)
        self._working = row(self.bar, self.cancel_button, visible=False)
        super().__init__(widgets=[self._working, self.message], labels=False)
        self.margins = (0, 0, 0, 0)
        self.cancel_button.clicked.connect(lambda: self.cancel())
        self._task.reported.connect(self._show)
        self._task.busy_changed.connect(self._on_busy_changed)
        self._show()

    @property
    def job(self) -> Job | None:
        return self._task.job

    def let_go(self) -> None:
        self._task.reported.disconnect(self._show)
        self._task.busy_changed.disconnect(self._on_busy_changed)
        if self._owns_task and self.job:
            self.cancel()

    def _on_busy_changed(self) -> None:
        self._show()
        self.busy_changed.emit()

    def _show(self) -> None:
        self._working.visible = self.job is not None
        if self.job:
            self.bar.value = min(100, round(100 * self.job.progress.fraction))
        if self.message.value != self._task.message:
            self.message.value = self._task.message
            self.message.visible = bool(self._task.message)
