import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_hsi_denoise import METHODS, CubeError
from napari_hsi_denoise.pipeline import budget
from napari_hsi_denoise.pipeline.entrance import as_scene
from napari_hsi_denoise.pipeline.tiles.blending import blend_strip
from napari_hsi_denoise.pipeline.tiles.plan import (
    SMALLEST_SIDE,
    Tiling,
    bytes_per_pixel,
    plan_tiles,
)

SIDES = st.integers(1, 160)


def plan(rows, columns, pixels):
    scene = as_scene(np.broadcast_to(np.float32(0), (2, rows, columns)), None, None)
    return plan_tiles(scene, METHODS["auto"], int(pixels * bytes_per_pixel(scene, METHODS["auto"])))


def blend(tiling, tile_values, nodata=None):
    def read(tile, rows):
        return tile_values(tile)[:, rows.start : rows.stop]

    return np.concatenate([blend_strip(tiling, strip, read, nodata) for strip in tiling.strips], 1)


@given(SIDES, SIDES, st.integers(SMALLEST_SIDE**2 + 1, 8_000))
def test_tiles_fit_overlap_and_blend_back_into_the_scene_exactly(rows, columns, pixels):
    tiling = plan(rows, columns, pixels)
    assert tiling.height * tiling.width <= pixels
    assert (np.diff(tiling.tops) <= tiling.height - 10).all()
    assert (np.diff(tiling.lefts) <= tiling.width - 10).all()
    rng = np.random.default_rng(0)
    scene = rng.choice(np.float32([0.1, 7e8, np.nan, np.inf, -np.inf, -9999]), (2, rows, columns))
    blended = blend(tiling, lambda tile: scene[:, *tiling.window(tile)], -9999)
    np.testing.assert_array_equal(blended, scene)


def test_tiles_that_disagree_fade_into_each_other():
    tiling = Tiling((1, 100, 100), 60, 60, 2, 2, strip_height=7)
    blended = blend(tiling, lambda tile: np.full((1, 60, 60), tile % 2 + tile // 2, np.float32))[0]
    fade = blended[0]
    assert (fade[:42] == 0).all()
    assert (fade[58:] == 1).all()
    assert 0 <= np.diff(fade).min() <= np.diff(fade).max() < 0.11
    np.testing.assert_allclose(blended, fade + fade[:, None], atol=1e-6)


@pytest.mark.parametrize("filled", [0, 1])
def test_fill_is_never_averaged_with_data(filled):
    tiling = Tiling((1, 4, 100), 4, 60, 1, 2, strip_height=4)
    blended = blend(tiling, lambda n: np.full((1, 4, 60), 5 if n == filled else -99, "f4"), -99)
    assert set(blended.ravel()) == {5, -99}
    assert (blended[:, :, 40:60] == 5).all()


def test_large_tiles_waste_little_on_overlap():
    tiling = plan(20_000, 1_200, 200_000)
    assert len(tiling) * tiling.height * tiling.width < 1.15 * 20_000 * 1_200


@pytest.mark.parametrize(
    ("given", "size"),
    [("1GB", 10**9), ("1.5 GiB", 3 << 29), ("800m", 8 * 10**8), (2e9, 2 * 10**9), ("4096", 4096)],
)
def test_sizes_are_read_as_people_write_them(given, size):
    assert budget.parse_memory(given) == size


@pytest.mark.parametrize("given", ["", "GB", "lots", "0", -1, "1,5GB", "4 gigs", np.inf, True])
def test_anything_else_is_not_a_size(given):
    with pytest.raises(CubeError, match="such as"):
        budget.parse_memory(given)


def test_the_default_budget_respects_the_limit_of_a_batch_job(tmp_path, monkeypatch):
    (tmp_path / "membership").write_text("0::/job/step\n")
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "job" / "memory.max").write_text("80000000\n")
    limit = budget._group_limit(tmp_path / "membership", tmp_path)
    monkeypatch.setattr(budget, "_group_limit", lambda: limit)
    assert 28e6 < budget.default_budget() <= 40e6
