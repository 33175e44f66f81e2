"""Make the pictures in docs/images by using the plugin on Indian Pines.

On Linux without a screen: xvfb-run -s "-screen 0 1440x900x24" python docs/make_screenshots.py
"""

import os
import tempfile
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # the default theme and layout, whatever the user's are

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

from napari_hsi_denoise import write
from napari_hsi_denoise.plugin.files.sample import NOISY_BAND, indian_pines

PLUGIN = "napari-hsi-denoise"
IMAGES = Path(__file__).parent / "images"


def wait(busy=lambda: False):
    """Keep the window alive for a second, and then for as long as `busy()`."""
    loop = QEventLoop()
    while True:
        QTimer.singleShot(1000, loop.quit)
        loop.exec()
        if not busy():
            return


def capture(viewer, name):
    wait()
    picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(
        IMAGES / f"{name}.png", optimize=True
    )


def press(button, dock):
    getattr(button, "native", button).click()
    wait(lambda: dock.runner.job)


def walk_through(viewer, scene):
    dock = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")[1]
    viewer.open(scene, plugin=PLUGIN)
    viewer.dims.set_current_step(0, NOISY_BAND)
    capture(viewer, "opened")

    dock.show_options.value = True
    dock.panel.method.value = "f-lrnmf"
    press(dock.rectangle_button, dock)
    viewer.layers.selection.active.add_rectangles([[35, 20], [105, 100]])
    press(dock.preview_button, dock)
    capture(viewer, "preview")

    dock.panel.method.value = "auto"
    dock.show_options.value = False
    press(dock.preview_button, dock)  # so that the time shown next leaves out compiling
    press(dock.denoise_button, dock)
    capture(viewer, "denoised")

    compare = viewer.window.add_plugin_dock_widget(PLUGIN, "Compare")[1]
    wait()
    press(compare.views.removed_button, compare)
    compare.tabs.setCurrentWidget(compare.noise)
    viewer.reset_view()
    capture(viewer, "compare")


def main():
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        scene = Path(folder) / "indian_pines.hdr"
        write(scene, indian_pines(), dtype="input")
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        walk_through(viewer, scene)
        viewer.close()


if __name__ == "__main__":
    main()
