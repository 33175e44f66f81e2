import gc
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import Cancelled, denoise
from napari_hsi_denoise.pipeline import warm_up
from napari_hsi_denoise.runtime.compiled import DECLARED, on_compiling
from napari_hsi_denoise.runtime.threads import work_scope

CLEAN = clean_cube(40, 40, 44, materials=12)


@pytest.fixture
def started(monkeypatch):
    """The commands of the processes that compiling one more kernel tries to start."""
    commands = []

    def refuse(command, **_):
        commands.append(command)
        raise PermissionError

    warm_up.compile_kernels()
    fresh = numba.njit(cache=True)(lambda value: value)
    monkeypatch.setattr(fresh._cache, "_enabled", False)
    monkeypatch.setitem(DECLARED, "fresh", (fresh, (numba.int64,)))
    monkeypatch.setattr(subprocess, "Popen", refuse)
    return commands


def test_no_cube_needs_a_kernel_that_was_not_compiled_ahead():
    warm_up.compile_kernels()
    rng, compiled = np.random.default_rng(0), []
    gappy = np.where(rng.random(CLEAN.shape) < 0.1, np.nan, with_noise(CLEAN, 0.05, impulses=0.1))
    cubes = with_noise(CLEAN, 0.002), gappy, gappy[:4], gappy.T, gappy[:, :1]
    with on_compiling(lambda: compiled.append(1)):
        for cube in (*cubes, rng.poisson(CLEAN), rng.poisson(500 * CLEAN).astype(np.uint16)):
            denoise(cube)
        denoise(gappy, quality="best", strength=2)
    assert not compiled


def test_the_second_process_fills_the_cache_from_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    deadline = time.monotonic() + 120
    with warm_up._helper():
        while not (found := list(tmp_path.rglob("*.nbi"))) and time.monotonic() < deadline:
            time.sleep(0.1)
    assert any(max(DECLARED).rsplit(".")[-1] in path.name for path in found)


@pytest.mark.parametrize(
    ("threads", "program", "processes"), [(2, "python3", 1), (1, "python3", 0), (2, "qgis", 0)]
)
def test_compiling_ends_without_a_second_process(started, monkeypatch, threads, program, processes):
    monkeypatch.setattr(sys, "executable", program)
    warm_up.compile_kernels(threads)
    assert len(started) == processes
    assert DECLARED["fresh"][0].signatures
    assert gc.isenabled()


def test_no_process_is_started_for_kernels_that_are_ready(started):
    warm_up.compile_kernels(1)
    warm_up.compile_kernels(2)
    assert not started


def test_compiling_can_be_cancelled(started):
    cancel = threading.Event()
    cancel.set()
    with work_scope(1, cancel), pytest.raises(Cancelled):
        warm_up.compile_kernels()
    assert not DECLARED["fresh"][0].signatures
