"""The progress bar, Cancel button and message of a widget, with the job that they show."""

import logging
from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, Label, ProgressBar, PushButton
from psygnal import Signal
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.plugin.widgets.job import Job

_POLL_MILLISECONDS = 40


def paragraph(text: str = "", **options: Any) -> Label:
    """A label that wraps, can be copied from, and never takes a file's text for markup."""
    label = Label(value=text, **options)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    label.native.setWordWrap(True)
    label.native.setMinimumWidth(1)  # or a long path would widen the dock
    return label


def column(*widgets: Any, **options: Any) -> Container:
    box = Container(widgets=widgets, **({"labels": False} | options))
    box.margins = (0, 0, 0, 0)
    return box


def row(*widgets: Any, **options: Any) -> Container:
    return column(*widgets, layout="horizontal", **options)


def claim_height(docked: QWidget, height: int) -> None:
    """If it has less than this, take what the other docks in the column can spare."""
    window, frame = docked.window(), docked.parent()
    if not isinstance(window, QMainWindow) or not isinstance(frame, QDockWidget):
        return
    if frame.height() < height:
        area = window.dockWidgetArea(frame)
        docks = [
            dock for dock in window.findChildren(QDockWidget) if window.dockWidgetArea(dock) == area
        ]
        heights = [height if dock is frame else 1 for dock in docks]
        window.resizeDocks(docks, heights, Qt.Orientation.Vertical)


class Runner(Container):
    """Runs one job at a time. A cancelled job is left to end by itself, so nothing waits for it."""

    busy_changed = Signal()

    def __init__(self) -> None:
        self.job: Job | None = None
        self._finish: Callable[[Any], str] | None = None
        self.bar = ProgressBar(max=100)
        self.cancel_button = PushButton(text="Cancel")
        self.message = paragraph(visible=False)
        self._working = row(self.bar, self.cancel_button, visible=False)
        super().__init__(widgets=[self._working, self.message], labels=False)
        self.margins = (0, 0, 0, 0)
        self.cancel_button.clicked.connect(lambda: self.cancel())
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)

    def start(self, work: Callable[[Job], Any], finish: Callable[[Any], str]) -> None:
        """`finish` gets the outcome of `work` on the main thread, and returns what to say."""
        self.job, self._finish = Job(work), finish
        flag = self.job.cancelled
        self._on_destroyed = self.native.destroyed.connect(lambda: flag.set())
        self._show_progress(self.job)
        self._working.show()
        self._timer.start(_POLL_MILLISECONDS)
        self.busy_changed.emit()

    def cancel(self, message: str = "Cancelled.") -> None:
        if self.job:
            self.job.cancelled.set()
            self._release()
            self.say(message)

    def say(self, message: str) -> None:
        self.message.value = message
        self.message.visible = bool(message)

    def attempt(self, action: Callable[[], str | None]) -> None:
        """Do `action`, and show what it returns or why it failed."""
        try:
            message = action()
        except (CubeError, OSError) as error:
            message = str(error)
        except MemoryError:
            message = "There is not enough memory. Lower the memory budget under Options."
        except Exception as error:
            logging.getLogger(__name__).exception("Unexpected failure")
            message = f"Something went wrong ({type(error).__name__}): {error}"
        if message is not None:
            self.say(message)

    def _poll(self) -> None:
        job, finish = self.job, self._finish
        if job and finish and job.outcome.done():
            self._release()
            self.attempt(lambda: finish(job.outcome.result()))
        elif job:
            self._show_progress(job)

    def _show_progress(self, job: Job) -> None:
        self.bar.value = min(100, round(100 * job.progress.fraction))
        self.say(f"{job.progress.stage}…")

    def _release(self) -> None:
        self.job = self._finish = None
        self._timer.stop()
        self.native.disconnect(self._on_destroyed)
        self._working.hide()
        self.busy_changed.emit()
