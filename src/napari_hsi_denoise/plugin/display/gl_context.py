"""Keeping napari from crashing when panels are removed one after another."""

from napari.components import ViewerModel
from napari.utils.events import disconnect_events
from qtpy.QtCore import QObject

from napari_hsi_denoise.plugin.viewers import Parent


class ContextKeeper(QObject):
    """Makes the canvas's OpenGL context the current one whenever a layer is about to go.

    napari 0.9 then sends its waiting commands to whichever context is current. If a grid was
    rebuilt since the last frame, its buffers are lost, and the next frame is a segmentation fault.
    """

    def __init__(self, canvas: Parent, viewer: ViewerModel) -> None:
        super().__init__(canvas)
        self._canvas, self._events = canvas, viewer.layers.events
        self._events.removing.connect(self._make_current)
        canvas.destroyed.connect(self._let_go)

    def _make_current(self) -> None:
        self._canvas.makeCurrent()

    def _let_go(self) -> None:
        disconnect_events(self._events, self)
