"""What the docks ask to have drawn over the canvas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from napari.layers import Image
from numpy.typing import ArrayLike
from psygnal import Signal


class Pin(NamedTuple):
    layer: Image
    pixel: tuple[int, int]
    colour: str


class Outline(NamedTuple):
    layer: Image
    pixels: ArrayLike
    """The rows and columns of its corners."""


class Divider(NamedTuple):
    """An upright line through a layer, with another picture on either side."""

    layer: Image
    column: float
    left: Image
    right: Image
    move: Callable[[float], None]
    """Called with the column to which it is dragged."""


@dataclass(eq=False)
class Marks:
    pins: Sequence[Pin] = ()
    outline: Outline | None = None
    divider: Divider | None = None
    notice: str = ""

    changed = Signal()

    def set(self, **marks: Any) -> None:
        vars(self).update(marks)
        self.changed.emit()
