"""Remove mixed noise from hyperspectral cubes. Importing this loads neither Qt nor napari."""

from napari_hsi_denoise.cube import Cube, CubeError, CubeWarning
from napari_hsi_denoise.formats import read, write
from napari_hsi_denoise.operators.threads import Cancelled
from napari_hsi_denoise.pipeline.progress import Progress
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.pipeline.run import denoise
from napari_hsi_denoise.solvers import METHODS
from napari_hsi_denoise.version import __version__

__all__ = [
    "METHODS",
    "Cancelled",
    "Cube",
    "CubeError",
    "CubeWarning",
    "Progress",
    "Result",
    "__version__",
    "denoise",
    "read",
    "write",
]
