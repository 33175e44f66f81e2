"""Asking before the window closes on work that would be lost."""

from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QMainWindow, QMessageBox

from napari_hsi_denoise.plugin.viewers import Parent


class QuitGuard(QObject):
    """napari's own list of tasks would not do: its File menu quits without a look at it.

    `viewer.close()` is never held up, since it removes the layers first.
    """

    def __init__(
        self, window: Parent, at_stake: Callable[[], list[str]], stop: Callable[[], None]
    ) -> None:
        super().__init__(window)
        self._at_stake, self._stop = at_stake, stop
        window.installEventFilter(self)
        window.destroyed.connect(self._on_gone)

    def eventFilter(self, window: QObject | None, event: QEvent | None) -> bool:
        if not (event and event.type() == QEvent.Type.Close and isinstance(window, QMainWindow)):
            return False
        losses = self._at_stake()
        if not losses or _confirmed(window, losses):
            return False
        event.ignore()
        return True

    def _on_gone(self) -> None:
        self._stop()


def _confirmed(window: QMainWindow, losses: list[str]) -> bool:
    box = QMessageBox(QMessageBox.Icon.Warning, "HSI Denoise", "", parent=window)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText("\n".join([*losses, "", "Quit, and lose this work?"]))
    box.setStandardButtons(QMessageBox.StandardButton.Discard | QMessageBox.StandardButton.Cancel)
    box.setDefaultButton(QMessageBox.StandardButton.Cancel)
    return box.exec() == QMessageBox.StandardButton.Discard
