"""Small widgets and layouts."""

from typing import Any

from magicgui.widgets import Container, Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFrame, QScrollArea, QSizePolicy, QWidget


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
