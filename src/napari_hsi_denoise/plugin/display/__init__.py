"""What the canvas and the sliders show of a cube."""

from napari.components import ViewerModel

from napari_hsi_denoise.plugin.display.marks import Marks
from napari_hsi_denoise.plugin.display.stage import Stage
from napari_hsi_denoise.plugin.viewers import canvas_widget, one_per_viewer


class Display:
    def __init__(self, viewer: ViewerModel) -> None:
        self.stage = Stage(viewer)
        self.marks = Marks()
        if canvas := canvas_widget(viewer):  # only then is there sure to be a Qt
            from napari_hsi_denoise.plugin.display.gl_context import ContextKeeper
            from napari_hsi_denoise.plugin.display.painter import MarksPainter

            self.painter = MarksPainter(canvas, viewer, self.stage, self.marks)
            self._context = ContextKeeper(canvas, viewer)


display_of = one_per_viewer(Display)
