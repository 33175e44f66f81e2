"""Small widgets and layouts."""

from typing import Any

from magicgui.widgets import Container, Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFrame, QScrollArea, QSizePolicy, QWidget

_LONGEST_NAME = 40


def paragraph(text: str = "", **options: Any) -> Label:
    """A label that wraps, can be copied from, and never takes a file's text for markup."""
    label = Label(value=text, **options)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    label.native.setWordWrap(True)
    label.native.setMinimumWidth(1)  # or a long path would widen the dock
    return label


def column(*widgets: Any, labels: bool = False, **options: Any) -> Container:
    box = Container(widgets=widgets, labels=labels, **options)
    box.margins = (0, 0, 0, 0)
    return box


def row(*widgets: Any, **options: Any) -> Container:
    return column(*widgets, layout="horizontal", **options)


def shortened(names: list[str]) -> list[str]:
    """A box would cut off the end of a long name, which is what tells a result from its input.

    Names that differ only in the middle stay whole.
    """
    short = [
        name if len(name) <= _LONGEST_NAME else f"{name[:12]}…{name[13 - _LONGEST_NAME :]}"
        for name in names
    ]
    return [cut if short.count(cut) == 1 else name for cut, name in zip(short, names, strict=True)]


def keep_narrow(box: QComboBox) -> None:
    """Or a long name among its choices would widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    area.setMinimumHeight(30)
    return area
