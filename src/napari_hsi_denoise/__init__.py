"""Remove mixed noise from hyperspectral cubes. Importing this loads neither Qt nor napari."""

from napari_hsi_denoise.axes import PixelSize, PlaneAxis, SpectralAxis
from napari_hsi_denoise.cube import Cube, CubeError, CubeWarning
from napari_hsi_denoise.evaluation.metrics import Metrics, compare
from napari_hsi_denoise.evaluation.presets import NOISE_CASES
from napari_hsi_denoise.evaluation.simulation import add_noise
from napari_hsi_denoise.formats import read, write
from napari_hsi_denoise.pipeline.progress import Progress
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.pipeline.run import denoise
from napari_hsi_denoise.runtime.threads import Cancelled
from napari_hsi_denoise.solvers import METHODS
from napari_hsi_denoise.version import __version__

__all__ = [
    "METHODS",
    "NOISE_CASES",
    "Cancelled",
    "Cube",
    "CubeError",
    "CubeWarning",
    "Metrics",
    "PixelSize",
    "PlaneAxis",
    "Progress",
    "Result",
    "SpectralAxis",
    "__version__",
    "add_noise",
    "compare",
    "denoise",
    "read",
    "write",
]
