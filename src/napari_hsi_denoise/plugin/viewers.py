"""A viewer's window, and what is kept once for each viewer."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from napari.components import ViewerModel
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


def main_window(viewer: ViewerModel) -> QMainWindow | None:
    """None for a viewer that has no window. napari offers no public way to it."""
    return getattr(getattr(viewer, "window", None), "_qt_window", None)


def canvas_widget(viewer: ViewerModel) -> QWidget | None:
    window = main_window(viewer)
    children = window.findChildren(QWidget) if window else []
    return next((child for child in children if child.inherits("QOpenGLWidget")), None)
