"""Solving in memory: a cube in one piece, or a stack one plane after another."""

import math
from dataclasses import replace

import numpy as np

from napari_hsi_denoise.pipeline.findings import mean_history, often_striped
from napari_hsi_denoise.pipeline.passed_bands import passed_ranges
from napari_hsi_denoise.pipeline.progress import Tally
from napari_hsi_denoise.pipeline.request import Request, Solution
from napari_hsi_denoise.pipeline.survey import Survey
from napari_hsi_denoise.pipeline.tiles.plan import bytes_per_pixel
from napari_hsi_denoise.pipeline.window import SolvedWindow, solve_window, unchanged

RESULT_BYTES_PER_VOXEL = 8
SMALL_RESULT_BYTES = 32 << 20
"""A stack on disk with a larger result goes through a store, so memory stays that of a plane."""


def fits_in_memory(request: Request, budget: int) -> bool:
    scene = request.target
    needed = math.prod(scene.plane_shape[1:]) * bytes_per_pixel(scene, request.method)
    if not scene.stacking:
        return needed <= budget
    result = RESULT_BYTES_PER_VOXEL * math.prod(scene.shape)
    if scene.stacking.in_memory:
        return needed + result <= budget
    stored = scene.dtype.itemsize * math.prod(scene.shape)
    return result <= SMALL_RESULT_BYTES and needed + result + stored <= budget


def solve_in_memory(request: Request) -> Solution:
    target = request.target
    if not (target.stacking and target.stacking.in_memory):
        target = target.holding(target.read())
    if request.target is request.scene:
        request = replace(request, scene=target)
    survey = request.survey(request.sample(), target.plane_shape[1:])
    if target.stacking:
        return _solve_planes(replace(request, target=target), survey)
    stored = target.read()
    ranges = passed_ranges(stored, survey, target.nodata)
    if survey is None:
        return Solution(unchanged(stored), None, [ranges])
    window = solve_window(stored, survey, request.fill_missing, request.report)
    return Solution(window, survey, [ranges])


def _solve_planes(request: Request, survey: Survey | None) -> Solution:
    scene, tally = request.target, Tally(request.report, 0, 1)
    bands, rows, _ = scene.plane_shape
    denoised, sparse = (np.empty((*scene.planes, *scene.plane_shape), np.float32) for _ in range(2))
    striped, doubtful = np.zeros(bands, int), np.zeros(bands, bool)
    histories, ranges = [], []
    tally.begin("Solving planes", math.prod(scene.planes))
    for number, place in enumerate(np.ndindex(scene.planes)):
        stored = scene.read(np.s_[number * rows : (number + 1) * rows, :])
        ranges.append(passed_ranges(stored, survey, scene.nodata))
        if survey:
            plane = solve_window(stored, survey, request.fill_missing, tally.relay)
        else:
            plane = unchanged(stored)
        denoised[place], sparse[place] = plane.denoised, plane.sparse
        striped += plane.striped
        doubtful |= plane.doubtful
        histories.append(plane.history)
        del plane  # or it would stay beside the next one
        tally.count()
    found = often_striped(striped, solved=sum(map(bool, histories)), planes=len(histories))
    window = SolvedWindow(denoised, sparse, mean_history(histories), found, doubtful)
    return Solution(window, survey, ranges)
