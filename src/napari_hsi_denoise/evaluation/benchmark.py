"""The papers' table: every method on every noise case, with metrics and time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.evaluation.metrics import METRIC_DIGITS, Metrics, compare
from napari_hsi_denoise.evaluation.simulation import add_noise
from napari_hsi_denoise.evaluation.tables import Table
from napari_hsi_denoise.evaluation.values import ALL, as_cube, read_part, value_range
from napari_hsi_denoise.pipeline.run import denoise
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers import find_method

NOISY = "noisy"
"""Stands in the method column for the input itself."""

COLUMNS = {**METRIC_DIGITS, "Time (s)": 2}
COPIES_HELD = 6
WARM_UP = np.s_[:24, :32, :32]


@dataclass(frozen=True)
class Trial:
    scene: str
    case: str
    method: str
    metrics: Metrics
    seconds: float

    @property
    def figures(self) -> tuple[float, ...]:
        return *self.metrics.figures, self.seconds


def unit_scene(cube: Cube, name: str, crop: int | None = None) -> Floats:
    """The good bands of the central `crop` pixels, each scaled to [0, 1] as in the papers."""
    bands, rows, columns = as_cube(cube).shape
    height, width = min(rows, crop or rows), min(columns, crop or columns)
    if COPIES_HELD * 4 * bands * height * width > psutil.virtual_memory().available:
        raise CubeError(f"{name} is too large to benchmark in memory; use a part, with --crop 256.")
    top, left = (rows - height) // 2, (columns - width) // 2
    values = read_part(cube, ALL, slice(top, top + height), slice(left, left + width))
    low, span = np.array([value_range(band) for band in values], values.dtype).T[..., None, None]
    good = (span.ravel() > 0) & ~cube.bad_bands
    if not good.any():
        raise CubeError(f"{name} has no band to add noise to: all are bad, constant or missing.")
    return ((values[good] - low[good]) / span[good]).astype(np.float32)


def run_trials(
    scenes: dict[str, Floats],
    cases: Sequence[str],
    methods: Sequence[str],
    seed: int = 0,
    paper_values: bool = False,
) -> Iterator[Trial]:
    """For each scene and case, the noisy cube's scores and then each method's."""
    cold = set(methods)
    for scene, clean in scenes.items():
        for case in cases:
            noisy = np.asarray(add_noise(clean, case, seed=seed))
            yield Trial(scene, case, NOISY, compare(clean, noisy), np.nan)
            for method in methods:
                has_preset = "preset" in find_method(method).knobs
                settings: dict[str, Any] = (
                    {"preset": "paper"} if paper_values and has_preset else {}
                )
                if method in cold:  # compiling and importing are not the method's time
                    denoise(noisy[WARM_UP], method, **settings)
                    cold.remove(method)
                result = denoise(noisy, method, **settings)
                yield Trial(scene, case, method, compare(clean, result.denoised), result.seconds)


def trial_table(trials: Sequence[Trial]) -> Table:
    rows = [(trial.scene, trial.case, trial.method, *trial.figures) for trial in trials]
    return Table(("Scene", "Case", "Method", *COLUMNS), rows, COLUMNS)


def mean_table(trials: Sequence[Trial]) -> Table:
    """Each method's mean over the scenes and cases."""
    rows = [
        (method, *np.mean([trial.figures for trial in trials if trial.method == method], axis=0))
        for method in dict.fromkeys(trial.method for trial in trials)
    ]
    return Table(("Method", *COLUMNS), rows, COLUMNS)
