import sys

import pytest

from napari_hsi_denoise import CubeError
from napari_hsi_denoise.plugin.launch import launch


def test_without_qt_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "qtpy.QtCore", None)
    with pytest.raises(CubeError, match="pip install"):
        launch()
