"""Choosing the layers to compare."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QComboBox

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.evaluation.values import check_same_shape
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.plugin.layers import BAND_AXIS, RESULT, ROLE, cube_of, why_not_a_cube

REFERENCE = "hsi_reference"
"""Key of `layer.metadata`: the `unique_id` of the clean layer that noise was added to."""


def scene_layers(viewer: ViewerModel) -> list[Image]:
    """The cubes that show a whole scene, as opposed to its noise or a preview."""
    return [
        layer
        for layer in viewer.layers
        if not why_not_a_cube(layer) and layer.metadata.get(ROLE) in (None, "denoised")
    ]


class LayerBox(QComboBox):
    """Keeps its choice while layers are added, removed and renamed."""

    def __init__(self, tooltip: str, placeholder: str = "") -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self.setPlaceholderText(placeholder)
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._layers: list[Image] = []

    @property
    def layer(self) -> Image | None:
        return self._layers[self.currentIndex()] if self.currentIndex() >= 0 else None

    def offer(self, layers: Sequence[Image], *preferred: Image | None) -> None:
        """List `layers` and, with no signal, choose the first of `preferred` that is among them."""
        with QSignalBlocker(self):
            self._layers = list(layers)
            self.clear()
            self.addItems([layer.name for layer in layers])
            found = [self._layers.index(each) for each in preferred if each in self._layers]
            self.setCurrentIndex(found[0] if found else -1)


@dataclass(frozen=True)
class Subject:
    """An input, every result of it that has its shape, and the result that the user chose."""

    source: Image
    results: tuple[Image, ...] = ()
    chosen: Image | None = None

    @property
    def layers(self) -> tuple[Image, ...]:
        return self.source, *self.results

    @property
    def labels(self) -> list[str]:
        """Of `layers`; short, since a result's name repeats its input's."""
        prefix = f"{self.source.name} "
        short = ["input", *(layer.name.removeprefix(prefix) for layer in self.results)]
        return short if len(set(short)) == len(short) else [layer.name for layer in self.layers]

    @property
    def cubes(self) -> dict[str, Cube]:
        return dict(zip(self.labels, map(cube_of, self.layers), strict=True))

    @property
    def run(self) -> Result | None:
        """What `denoise` returned, if the chosen result was made in this viewer."""
        return None if self.chosen is None else self.chosen.metadata.get(RESULT)

    def pair(self) -> tuple[Image, Image]:
        if self.chosen is None:
            raise CubeError("Denoise the input first, or choose a layer as its result.")
        return self.source, self.chosen


def check_layers_match(first: Image, second: Image) -> None:
    """If only the first's band axis is known, a second of the same shape is given it."""
    if BAND_AXIS in first.metadata and first.data.shape == second.data.shape:
        second.metadata.setdefault(BAND_AXIS, first.metadata[BAND_AXIS])
    check_same_shape(cube_of(first), cube_of(second), (f"“{first.name}”", f"“{second.name}”"))
