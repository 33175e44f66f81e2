"""`denoise`: the entrance shared by the library, the command line and the plugin."""

import time
from typing import Any

import numpy as np

from napari_hsi_denoise.cube import Array, Cube
from napari_hsi_denoise.operators.threads import CancelFlag, work_scope
from napari_hsi_denoise.pipeline.progress import Progress, Reporter
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.pipeline.sampling import sample_patches
from napari_hsi_denoise.pipeline.scene import Window, as_scene
from napari_hsi_denoise.pipeline.survey import survey_sample
from napari_hsi_denoise.pipeline.window import solve_window, unchanged
from napari_hsi_denoise.solvers import find_method


def denoise(
    cube: Cube | Array,
    method: str = "auto",
    *,
    band_axis: int | None = None,
    nodata: float | None = None,
    fill_missing: bool = False,
    region: Window | None = None,
    progress: Reporter | None = None,
    cancel: CancelFlag | None = None,
    threads: int | None = None,
    **parameters: Any,
) -> Result:
    """Remove Gaussian noise, impulses, stripes and dead lines from a cube.

    Args:
        cube: A `Cube`, or a NumPy or dask array with three axes.
        method: A name from `METHODS`.
        band_axis: The array's spectral axis; the first by default.
        nodata: The value that marks missing entries, besides NaN and infinity.
        fill_missing: Fill missing entries inside the scene, instead of returning them as they were.
        region: Slices of rows and columns. Only they are denoised and returned, with the noise
            estimated from the whole cube.
        progress: Called with a `Progress` as the work advances.
        cancel: A `threading.Event`; setting it makes this call raise `Cancelled`.
        threads: How many cores to use; all by default.
        **parameters: The method's own. Those left out are estimated from the cube.
    """
    started = time.perf_counter()
    solver = find_method(method)
    settings = solver.configure(parameters)
    scene = as_scene(cube, band_axis, nodata)
    report = progress or (lambda _: None)
    with work_scope(threads, cancel):
        report(Progress("Measuring the noise", 0))
        stored = scene.read(region or np.s_[:, :])
        survey = survey_sample(
            sample_patches(scene), scene.nodata, scene.bad_bands, solver, settings, stored.shape[1:]
        )
        window = solve_window(stored, survey, fill_missing, report) if survey else unchanged(stored)
    report(Progress("Done", 1))
    nothing = np.zeros(len(stored))
    return Result(
        denoised=scene.in_callers_order(window.denoised),
        sparse=scene.in_callers_order(window.sparse),
        sigma=survey.in_input_units(survey.noise.sigma) if survey else nothing,
        rank=getattr(survey.parameters, "rank", survey.noise.rank) if survey else 0,
        history=window.history,
        method=solver.name,
        parameters=(survey.parameters if survey else settings).values(),
        signal=survey.in_input_units(survey.noise.signal) if survey else nothing,
        impulse_share=survey.for_every_band(survey.noise.impulse_share) if survey else nothing,
        striped_bands=tuple(np.flatnonzero(window.striped).tolist()),
        remarks=survey.noise.remarks if survey else (),
        seconds=time.perf_counter() - started,
    )
