"""The one-click solver. docs/auto.md describes its model and its steps."""

from napari_hsi_denoise.solvers.auto.parameters import AutoParameters
from napari_hsi_denoise.solvers.auto.steps import iterate
from napari_hsi_denoise.solvers.method import Method

METHOD = Method(
    name="auto",
    title="Automatic",
    summary="Measures the noise and removes it, with nothing to set. Start here.",
    parameters=AutoParameters,
    estimate=lambda parameters, _: parameters,
    iterate=iterate,
    memory=6,
    spare_images=104,
    compiled_ahead=True,
)
