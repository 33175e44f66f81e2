"""The bands of a result that deserve a look: the noisiest, and those still in doubt."""

from collections.abc import Sequence

import numpy as np
from magicgui.widgets import PushButton
from napari.components import ViewerModel
from napari.layers import Image

from napari_hsi_denoise.cube import Cube
from napari_hsi_denoise.plugin.display.slider import band_place
from napari_hsi_denoise.plugin.layers import RESULT, cube_of, current_band, show_band

_MOST_RUNS_NAMED = 6


class Findings:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._layer: Image | None = None
        self.noisiest_button = PushButton(
            text="Noisiest band", tooltip="Move the slider to where there was most to do."
        )
        self.doubtful_button = PushButton(text="Next in doubt")
        self.buttons = (self.noisiest_button, self.doubtful_button)
        self.noisiest_button.clicked.connect(self._show_noisiest)
        self.doubtful_button.clicked.connect(self._show_doubtful)

    def present(self, denoised: Image | None) -> None:
        self._layer = denoised
        bands = () if denoised is None else denoised.metadata[RESULT].doubtful_bands
        if bands:
            named = _named(cube_of(denoised), bands)
            self.doubtful_button.tooltip = f"Step through {named}, and look at All removed."
        self.doubtful_button.visible = bool(bands)

    def _show_noisiest(self) -> None:
        if self._layer is not None:
            result = self._layer.metadata[RESULT]
            measured = (result.signal > 0) & ~cube_of(self._layer).bad_bands
            share = np.divide(result.sigma, result.signal, np.zeros(len(measured)), where=measured)
            show_band(self._viewer, self._layer, int(share.argmax()))

    def _show_doubtful(self) -> None:
        if self._layer is not None:
            bands = self._layer.metadata[RESULT].doubtful_bands
            now = current_band(self._viewer, self._layer)
            show_band(self._viewer, self._layer, next((b for b in bands if b > now), bands[0]))


def _named(cube: Cube, bands: Sequence[int]) -> str:
    """Such as "bands 3–5 (430–450 nm), 9 (490 nm)"."""
    runs = np.split(np.array(bands), np.flatnonzero(np.diff(bands) > 1) + 1)
    names = []
    for run in runs[:_MOST_RUNS_NAMED]:
        ends = list(dict.fromkeys((int(run[0]), int(run[-1]))))
        places = [band_place(cube, band) for band in ends] if cube.spectral_axis else []
        span = "–".join([place.split()[0] for place in places[:-1]] + places[-1:])
        names.append("–".join(map(str, ends)) + f" ({span})" * bool(span))
    unnamed = sum(map(len, runs[_MOST_RUNS_NAMED:]))
    return f"band{'s' * (len(bands) > 1)} {', '.join(names)}" + f" and {unnamed} more" * bool(
        unnamed
    )
