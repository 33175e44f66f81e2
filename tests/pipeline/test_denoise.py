import subprocess
import sys
import threading

import dask.array as da
import numba
import numpy as np
import pytest
from synthetic import clean_cube, psnr, with_noise

import napari_hsi_denoise as hsi
from napari_hsi_denoise import Cancelled, Cube, CubeError, CubeWarning, denoise
from napari_hsi_denoise.pipeline import survey
from napari_hsi_denoise.pipeline.progress import COMPILING, Progress, announcing_compiles
from napari_hsi_denoise.runtime import compiled

CLEAN = clean_cube(bands=16)
NOISY = with_noise(CLEAN, impulses=0.02)


@pytest.fixture(scope="module")
def reference():
    return denoise(NOISY)


def test_the_result_is_cleaner_and_describes_the_noise(reference):
    assert psnr(CLEAN, reference.denoised) > psnr(CLEAN, NOISY) + 10
    assert np.median(reference.sigma) == pytest.approx(0.05, rel=0.15)
    dense = NOISY - reference.denoised - reference.sparse
    assert dense.std() == pytest.approx(0.05, rel=0.25)
    assert reference.store is None


def test_the_parameters_repeat_the_run_on_any_number_of_threads(reference):
    untouched = NOISY.copy()
    again = denoise(untouched, reference.method, threads=1, **reference.parameters)
    np.testing.assert_array_equal(again.denoised, reference.denoised)
    np.testing.assert_array_equal(untouched, NOISY)


@pytest.mark.parametrize("axis", [1, 2, -1])
def test_results_keep_the_axis_order(reference, axis):
    result = denoise(np.ascontiguousarray(np.moveaxis(NOISY, 0, axis)), band_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result.denoised, axis, 0), reference.denoised)
    np.testing.assert_array_equal(np.moveaxis(result.sparse, axis, 0), reference.sparse)


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "i8", "f2", ">f4", "f8"])
def test_any_type_gives_float32_in_the_same_units(dtype):
    result = denoise((NOISY * 100 + 50).round().astype(dtype))
    assert result.denoised.dtype == result.sparse.dtype == np.float32
    assert psnr(CLEAN, (result.denoised - 50) / 100) > psnr(CLEAN, NOISY) + 10


def test_lazy_inputs_that_fit_are_solved_whole(reference, tmp_path):
    np.save(tmp_path / "cube.npy", NOISY)
    mapped = np.load(tmp_path / "cube.npy", mmap_mode="r")
    for lazy in (mapped, da.from_array(NOISY, (5, 7, 48)), Cube(mapped)):
        result = denoise(lazy)
        assert type(result.denoised) is np.ndarray
        np.testing.assert_array_equal(result.denoised, reference.denoised)


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_entries_are_missing(solves, lazy):
    masked = np.ma.masked_greater(NOISY, 0.9)
    result = denoise(da.from_array(masked, 20) if lazy else masked, "shrink")
    np.testing.assert_array_equal(np.isnan(result.denoised), masked.mask)


def test_a_region_is_solved_with_the_noise_of_the_whole(solves):
    whole = denoise(NOISY, "shrink")
    part = denoise(NOISY, "shrink", region=np.s_[5:25, -30:])
    assert solves[-1] == (16, 20, 30)
    np.testing.assert_array_equal(part.sigma, whole.sigma)
    np.testing.assert_array_equal(part.denoised, whole.denoised[:, 5:25, -30:])


def test_progress_rises_to_the_end():
    reports = []
    denoise(NOISY, progress=reports.append)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert len({report.stage for report in reports}) > 2


def test_cancelling_stops_the_run_and_leaves_no_thread():
    cancel, before = threading.Event(), set(threading.enumerate())
    with pytest.raises(Cancelled):
        denoise(NOISY, cancel=cancel, progress=lambda report: report.fraction and cancel.set())
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("memory", [None, "1MB"])
def test_a_band_that_varies_only_outside_the_sample_is_pointed_out(solves, memory):
    cube = with_noise(clean_cube(bands=4, rows=300, columns=300))
    cube[1], cube[2], cube[3] = 7, 7, np.nan
    cube[2, 150, 40] = 9
    with pytest.warns(CubeWarning, match=r"band 2\."):
        result = denoise(cube, "shrink", memory=memory)
    np.testing.assert_array_equal(result.denoised[1:], cube[1:])


@pytest.mark.parametrize(
    ("cube", "options", "cause"),
    [
        (NOISY[0], {}, "three axes"),
        (NOISY[None], {}, "three axes"),
        (NOISY[:0], {}, "empty"),
        (NOISY + 0j, {}, "complex"),
        ("scene.hdr", {}, r"read\(\)"),
        ([NOISY[0], NOISY[1, 1:]], {}, "differ in size"),
        (NOISY, {"method": "magic"}, "choose one of auto"),
        (NOISY, {"colour": 1}, "no parameter 'colour'"),
        (NOISY, {"band_axis": 3}, "band_axis"),
        (Cube(NOISY), {"band_axis": 2}, "bands first"),
        (NOISY, {"nodata": "none"}, "nodata"),
        (NOISY, {"threads": 0}, "threads"),
        (NOISY, {"memory": "plenty"}, "such as 500MB"),
        (NOISY, {"memory": 1000}, "give at least"),
        (NOISY, {"scheduler": "processes"}, "tcp://"),
        (NOISY, {"region": np.s_[50:60, :]}, "40 rows"),
        (NOISY, {"region": np.s_[::2, :]}, "without steps"),
        (NOISY, {"region": (3, 4)}, "two slices"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cube, options, cause):
    with pytest.raises(CubeError, match=cause):
        denoise(cube, **options)


def test_denoising_in_memory_loads_no_library_that_it_does_not_need():
    script = """
import sys, napari_hsi_denoise as hsi
print(*sys.modules)
import numpy as np
hsi.denoise(np.random.default_rng(0).random((16, 24, 24)))
print(*sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    imported, used = (set(line.split()) for line in output.splitlines())
    assert "numpy" not in imported
    assert "napari_hsi_denoise.pipeline.run" in used
    for_windows = {"napari", "qtpy", "PyQt6", "PySide6", "matplotlib"}
    for_files = {"dask", "distributed", "zarr", "rasterio", "h5py", "tifffile", "xarray"}
    assert not (for_windows | for_files | {"sklearn", "bm3d"}) & used


def test_every_public_name_is_there():
    assert set(hsi.__all__) <= set(dir(hsi))
    assert all(getattr(hsi, name) is not None for name in hsi.__all__)
    assert not hasattr(hsi, "denoize")


def test_the_bar_moves_while_compiling_and_never_goes_back(monkeypatch):
    kernels = [numba.njit(lambda: 1) for _ in range(4)]
    monkeypatch.setattr(compiled, "DECLARED", dict(enumerate((each, ()) for each in kernels)))
    seen = []
    with announcing_compiles(seen.append) as report:
        for kernel in kernels:
            kernel()
        for fraction in (0, 0.5, 1):
            report(Progress("Solving", fraction))
    assert [each.fraction for each in seen] == pytest.approx([0, 0.2, 0.4, 0.6, 0.6, 0.8, 1])


def test_compiling_is_announced_once_a_stage():
    seen = []
    with announcing_compiles(seen.append) as report:
        report(Progress("Filtering", 0.4))
        for _ in range(2):
            assert numba.njit(lambda: 1)() == 1
    assert seen == [Progress("Filtering", 0.4), Progress(COMPILING, 0.4)]


def test_previews_of_one_scene_share_its_noise_estimate(monkeypatch):
    estimates, estimate = [], survey.estimate_noise
    monkeypatch.setattr(survey, "estimate_noise", lambda *a: estimates.append(1) or estimate(*a))
    first, second = (with_noise(clean_cube(), sigma, seed=77) for sigma in (0.02, 0.08))
    levels = [
        np.median(denoise(cube, region=np.s_[top : top + 16, :16]).sigma)
        for cube, top in ((first, 0), (first, 20), (second, 0))
    ]
    assert len(estimates) == 2
    np.testing.assert_allclose(levels, [0.02, 0.02, 0.08], rtol=0.1)
