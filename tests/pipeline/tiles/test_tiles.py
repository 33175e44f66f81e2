import shutil
import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from budgets import budget_for
from synthetic import clean_cube, psnr, with_noise
from threadpoolctl import threadpool_info

from napari_hsi_denoise import METHODS, CubeError, denoise
from napari_hsi_denoise.pipeline.tiles.schedulers import LocalThreads
from napari_hsi_denoise.runtime.threads import parallel_map

NOISY = with_noise(clean_cube(bands=6, rows=90, columns=110))
SMALL = "300kB"


def test_tiles_give_the_whole_answer_and_keep_missing_values_exact(solves):
    cube = NOISY.copy()
    cube[2], cube[4] = 0.1, np.nan
    cube[0, 30:60, 20:90], cube[1, ::7, ::5], cube[3, 44] = -9999, np.inf, np.nan
    whole = denoise(cube, "shrink", nodata=-9999)
    tiled = denoise(cube, "shrink", nodata=-9999, memory=SMALL)
    denoised, sparse = tiled.denoised.compute(), tiled.sparse.compute()
    np.testing.assert_array_equal(denoised, whole.denoised)
    np.testing.assert_array_equal(sparse, whole.sparse)
    np.testing.assert_array_equal(tiled.sigma, whole.sigma)
    assert len(solves) - 1 == tiled.tiles >= 4
    assert len(set(solves[1:])) == 1
    assert tiled.history == whole.history
    assert f"{tiled.tiles} tiles" in tiled.summary


def test_the_store_is_zarr_chunked_by_band(solves, tmp_path):
    result = denoise(NOISY, "shrink", memory=SMALL, store=tmp_path / "kept.zarr")
    arrays = dict(zarr.open_group(result.store, mode="r").arrays())
    assert arrays["denoised"].chunks[0] == result.denoised.chunksize[0] == 1
    np.testing.assert_array_equal(arrays["sparse"][3], result.sparse[3])
    assert not list(result.store.rglob("*.raw"))


def test_chunks_axis_order_and_threads_do_not_change_the_result(tmp_path):
    options = {"memory": budget_for(NOISY, 0.45), "quality": "fast"}
    expected = denoise(NOISY, **options).denoised.compute()
    last = np.moveaxis(NOISY, 0, 2).copy()
    np.save(tmp_path / "last.npy", last)
    for cube, axis, threads in [
        (da.from_array(NOISY, (1, -1, -1)) + 0, 0, 1),
        (da.from_array(last, (13, 17, 4)), 2, 2),
        (np.load(tmp_path / "last.npy", mmap_mode="r"), 2, 3),
    ]:
        result = denoise(cube, band_axis=axis, threads=threads, **options)
        np.testing.assert_array_equal(np.moveaxis(result.denoised.compute(), axis, 0), expected)


def test_a_chunk_that_spans_the_scene_is_not_computed_for_every_tile(solves):
    computed = []
    cube = da.from_array(NOISY, (1, 80, 100))
    cube = cube.map_blocks(lambda chunk: computed.append(1) or chunk, meta=cube._meta)
    result = denoise(cube, "shrink", memory="200kB")
    assert result.tiles > 6
    assert len(computed) <= 2 * cube.npartitions
    np.testing.assert_array_equal(result.denoised, denoise(NOISY, "shrink").denoised)


def test_a_large_region_is_tiled_too(solves):
    result = denoise(NOISY, "shrink", memory="200kB", region=np.s_[10:80, 25:])
    assert result.tiles > 1
    np.testing.assert_array_equal(result.denoised, denoise(NOISY, "shrink").denoised[:, 10:80, 25:])


@pytest.mark.parametrize("fill", [np.nan, -9999])
def test_tiles_of_fill_are_not_solved(solves, fill):
    cube = NOISY.copy()
    cube[:, 20:] = cube[:, :, 20:] = fill
    result = denoise(cube, "shrink", nodata=-9999, memory=SMALL)
    assert len(solves) == 1 < result.tiles
    np.testing.assert_array_equal(result.denoised[:, 20:], cube[:, 20:])
    assert not result.sparse[:, 20:].any()


def test_a_constant_cube_comes_back_as_it_was():
    cube = np.full(NOISY.shape, 3, np.uint8)
    np.testing.assert_array_equal(denoise(cube, memory=budget_for(cube, 0.6)).denoised, cube)


@pytest.mark.parametrize("method", list(METHODS))
def test_every_method_works_in_tiles(method):
    clean = clean_cube(bands=12, rows=32, columns=72)
    noisy = with_noise(clean)
    memory = budget_for(noisy, 0.7, method)
    whole, tiled = denoise(noisy, method), denoise(noisy, method, memory=memory)
    assert tiled.tiles > 1
    assert psnr(clean, tiled.denoised) > psnr(clean, whole.denoised) - 1


def test_scene_long_stripes_go_and_a_material_that_the_sample_missed_stays():
    clean = clean_cube(bands=24, rows=240, columns=240)
    rare = np.s_[:, 118:123, 118:123]
    clean[rare] += 0.25 * np.sin(np.arange(24, dtype=np.float32))[:, None, None]
    noisy = with_noise(clean)
    offsets = np.zeros(240, np.float32)
    offsets[5::17] = 0.08
    noisy[7] += offsets
    noisy[15] -= offsets[:, None]
    result = denoise(noisy, memory=budget_for(noisy, 0.3))
    error = result.denoised.compute() - clean
    assert result.tiles >= 4
    assert {7, 15} <= set(result.striped_bands)
    assert np.abs(error[7].mean(axis=0)).max() < 0.02
    assert np.abs(error[15].mean(axis=1)).max() < 0.02
    assert np.sqrt(np.mean(error[rare] ** 2)) < 0.06


def test_progress_counts_tiles_and_gives_the_time_left(solves):
    reports = []
    result = denoise(NOISY, "shrink", memory=SMALL, progress=reports.append)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert any(f"2 of {result.tiles}, about " in report.stage for report in reports)


def test_a_full_disk_is_noticed_before_solving(solves, stores, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=NOISY.nbytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(CubeError, match="only 238 kB is free"):
        denoise(NOISY, "shrink", memory=SMALL)
    assert not solves
    assert not list(stores.iterdir())


@pytest.mark.parametrize(("cores", "most_at_once"), [(4, 2), (4, 3), (3, 2), (2, 8), (4, 1)])
def test_tiles_and_their_own_threads_together_use_every_core_once(cores, most_at_once):
    all_busy, workers, blas = threading.Barrier(cores, timeout=20), set(), set()

    def step(_):
        workers.add(threading.get_ident())
        all_busy.wait()

    def tile():
        blas.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        parallel_map(step, range(cores // calls))

    calls = max(count for count in range(1, most_at_once + 1) if cores % count == 0)
    LocalThreads(cores, most_at_once, None).run(tile, [()] * calls, lambda *_: None)
    assert len(workers) == cores
    assert blas == {1}
