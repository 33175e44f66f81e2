import gc
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QFileDialog
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import Cube, Progress, denoise
from napari_hsi_denoise.plugin.denoise.dock import DenoiseDock
from napari_hsi_denoise.plugin.display.bands import follow_bands
from napari_hsi_denoise.plugin.layers import layer_data


@pytest.fixture(scope="session")
def window(qapp):
    """One real viewer serves every test, since opening one takes seconds."""
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1280, 720)
    follow_bands(viewer)
    gc.freeze()  # napari collects garbage whenever a layer is removed
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(request, qtbot):
    """The window, or for a test marked `windowless` napari's much quicker model of one."""
    if request.node.get_closest_marker("windowless"):
        model = ViewerModel()
        follow_bands(model)
        yield model
        return
    window = request.getfixturevalue("window")
    yield window
    window.canvas.grid.enabled = False
    window.layers.clear()
    for widget in list(window.window.dock_widgets.values()):
        window.window.remove_dock_widget(getattr(widget, "native", widget))


@pytest.fixture
def dock(viewer):
    if not hasattr(viewer, "window"):
        return DenoiseDock(viewer)
    return viewer.window.add_plugin_dock_widget("napari-hsi-denoise", "Denoise")[1]


@pytest.fixture
def layer(viewer):
    """A noisy `clean_cube()` named "scene", with wavelengths, as our reader would open it."""
    cube = Cube(with_noise(clean_cube(), impulses=0.02), wavelengths=400 + 10 * np.arange(30))
    data, options = layer_data(cube.data, cube)
    return viewer.add_layer(Layer.create(data, {**options, "name": "scene"}, "image"))


@pytest.fixture
def run(qtbot):
    def press_and_wait(dock, button=None):
        """Press a button, Denoise by default, and return the message that the dock ends with."""
        (button or dock.denoise_button).native.click()
        qtbot.waitUntil(lambda: dock.runner.job is None, timeout=180_000)
        return dock.runner.message.value

    return press_and_wait


@pytest.fixture
def choose_file(monkeypatch):
    def answer_dialogs(path, file_type=""):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), file_type))

    return answer_dialogs


@pytest.fixture
def stalled(monkeypatch):
    """Makes the dock's `denoise` hang without heeding Cancel, as compiling does, until released."""
    stall = SimpleNamespace(release=threading.Event())

    def late_denoise(*arguments, progress, **options):
        progress(Progress("Compiling", 0.25))
        stall.release.wait(60)
        return denoise(*arguments, progress=progress, **options)

    monkeypatch.setattr("napari_hsi_denoise.plugin.denoise.dock.denoise", late_denoise)
    yield stall
    stall.release.set()
