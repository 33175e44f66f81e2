"""Our docks in napari's window: in tabs, wide enough for a spectrum, and told when closed."""

from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QTabWidget

from napari_hsi_denoise.plugin.viewers import Parent

_SHARE_OF_WINDOW = 0.35
_WIDEST = 640
_TALL_ENOUGH = 560
_SIDES = (Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea)


class Docking(QObject):
    closed = Signal()
    in_sight = Signal(bool)
    """It leaves sight when it is hidden, or behind another tab."""

    def __init__(self, widget: Parent, title: str) -> None:
        super().__init__(widget)
        self._title = title
        self._frame: QDockWidget | None = None
        self._placed = False
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.timeout.connect(self._claim_room)
        widget.installEventFilter(self)

    def eventFilter(self, widget: QObject | None, event: QEvent | None) -> bool:
        if widget and event and event.type() == QEvent.Type.ParentChange:
            parent = widget.parent()
            if isinstance(parent, QDockWidget):
                self._frame = parent
                parent.dockLocationChanged.connect(self._join_ours)
                parent.visibilityChanged.connect(self._on_visibility)
                parent.destroyed.connect(self._on_closed)
            elif self._frame is not None:
                self._on_closed()
                # napari leaves it to the garbage collector, which may run on a worker's thread.
                widget.deleteLater()
        return False

    def _on_visibility(self, visible: bool) -> None:
        if self._frame is not None:
            self.in_sight.emit(visible)

    def _on_closed(self) -> None:
        if self._frame is not None:
            self._frame = None
            self.closed.emit()

    def _place(self) -> tuple[QMainWindow, QDockWidget] | None:
        frame = self._frame
        window = frame.parent() if frame else None
        return (window, frame) if frame and isinstance(window, QMainWindow) else None

    def _join_ours(self) -> None:
        if self._placed or not (place := self._place()):
            return
        self._placed, (window, frame) = True, place
        frame.setWindowTitle(self._title)  # of its tab
        ours = [each for each in _neighbours(window, frame) if each.findChild(Docking)]
        if ours:
            window.setTabPosition(window.dockWidgetArea(frame), QTabWidget.TabPosition.North)
            window.tabifyDockWidget(ours[-1], frame)
            frame.show()
            frame.raise_()
        self._settling.start(0)

    def _claim_room(self) -> None:
        if not (place := self._place()):
            return
        window, frame = place
        frame.raise_()
        if window.dockWidgetArea(frame) not in _SIDES:
            return
        others = [each for each in _neighbours(window, frame) if not each.findChild(Docking)]
        width = min(round(_SHARE_OF_WINDOW * window.width()), _WIDEST)
        if frame.width() < width:
            window.resizeDocks([frame], [width], Qt.Orientation.Horizontal)
        if others and frame.height() < _TALL_ENOUGH:
            heights = [_TALL_ENOUGH, *[1] * len(others)]
            window.resizeDocks([frame, *others], heights, Qt.Orientation.Vertical)


def _neighbours(window: QMainWindow, frame: QDockWidget) -> list[QDockWidget]:
    area = window.dockWidgetArea(frame)
    return [
        dock
        for dock in window.findChildren(QDockWidget)
        if dock is not frame and window.dockWidgetArea(dock) == area and not dock.isFloating()
    ]
