"""A viewer's window, and what is kept once for each viewer."""

import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from napari.components import ViewerModel

if TYPE_CHECKING:  # the reader serves viewers without a window, where there may be no Qt
    from qtpy.QtWidgets import QMainWindow, QWidget

Kept = TypeVar("Kept")
Parent = Any
"""A Qt widget. PyQt's stubs would have it be of its child's own type."""


def unwrapped(viewer: ViewerModel) -> ViewerModel:
    """The viewer behind a weak reference, or behind the proxy that napari hands to widgets."""
    return getattr(viewer, "__wrapped__", viewer).reset_view.__self__


def one_per_viewer(make: Callable[[ViewerModel], Kept]) -> Callable[[ViewerModel], Kept]:
    """What is made lasts as long as the viewer, and is given only a weak reference to it."""
    made: dict[int, Kept] = {}

    def get(viewer: ViewerModel) -> Kept:
        viewer = unwrapped(viewer)
        key = id(viewer)
        if key not in made:
            made[key] = make(weakref.proxy(viewer))
            weakref.finalize(viewer, made.pop, key)
        return made[key]

    return get


def main_window(viewer: ViewerModel) -> "QMainWindow | None":
    """None for a viewer that has no window. napari offers no public way to it."""
    return getattr(getattr(viewer, "window", None), "_qt_window", None)


def canvas_widget(viewer: ViewerModel) -> "QWidget | None":
    return next(iter(central_widgets(viewer, "QOpenGLWidget")), None)


def central_widgets(viewer: ViewerModel, kind: str) -> "list[QWidget]":
    """Those of this Qt class in the middle of the window, where the canvas and sliders are."""
    window = main_window(viewer)
    centre = window and window.centralWidget()
    if centre is None:
        return []
    from qtpy.QtWidgets import QWidget

    return [child for child in centre.findChildren(QWidget) if child.inherits(kind)]
