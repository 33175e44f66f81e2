"""One call of `denoise`, checked, and what solving it whole or in tiles gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from napari_hsi_denoise.noise.estimate import estimate_noise
from napari_hsi_denoise.pipeline.passed_bands import Ranges
from napari_hsi_denoise.pipeline.progress import Reporter
from napari_hsi_denoise.pipeline.sampling import sample_patches
from napari_hsi_denoise.pipeline.scene import Scene
from napari_hsi_denoise.pipeline.survey import Survey, estimate_noise_once, survey_sample
from napari_hsi_denoise.pipeline.window import SolvedWindow
from napari_hsi_denoise.runtime.threads import CancelFlag
from napari_hsi_denoise.solvers.method import Method
from napari_hsi_denoise.solvers.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Request:
    scene: Scene
    """What the noise is estimated from."""
    target: Scene
    """What is denoised: the scene, or a region of it."""
    method: Method
    settings: Parameters
    fill_missing: bool
    report: Reporter
    cancel: CancelFlag | None
    threads: int | None

    def sample(self) -> NDArray[Any]:
        return sample_patches(self.scene, self.settings.survey_pixels())

    def survey(self, patches: NDArray[Any], size: tuple[int, int]) -> Survey | None:
        scene = self.scene
        estimate = estimate_noise if scene.shape == self.target.shape else estimate_noise_once
        return survey_sample(
            patches, scene.nodata, scene.bad_bands, self.method, self.settings, size, estimate
        )


@dataclass(frozen=True)
class Solution:
    window: SolvedWindow
    survey: Survey | None
    passed_ranges: list[Ranges]
    store: Path | None = None
    tiles: int = 1
