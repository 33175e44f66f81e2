import dask.array as da
import numpy as np
import pytest
from synthetic import clean_cube

from napari_hsi_denoise import NOISE_CASES, Cube, CubeError, add_noise, compare
from napari_hsi_denoise.evaluation import simulation
from napari_hsi_denoise.evaluation.noise_case import parse_setting, setting_text
from napari_hsi_denoise.evaluation.presets import expand_cases

CLEAN = clean_cube(bands=20, rows=50, columns=60)
CLEAN = (CLEAN - CLEAN.min((1, 2), keepdims=True)) / np.ptp(CLEAN, (1, 2), keepdims=True)


def error(case=None, **settings):
    return add_noise(CLEAN, case, **settings) - CLEAN


def test_the_seed_decides_the_noise():
    assert np.array_equal(error("heavy", seed=3), error("heavy", seed=3))
    assert not np.array_equal(error("heavy", seed=3), error("heavy", seed=4))


def test_gaussian_noise_has_the_level_asked_for_and_is_independent_between_bands():
    noise = error(gaussian=0.07)
    assert noise.std((1, 2)) == pytest.approx(0.07, rel=0.06)
    assert abs(np.corrcoef(noise[0].ravel(), noise[1].ravel())[0, 1]) < 0.06
    varied = error(gaussian=(0.05, 0.2)).std((1, 2))
    assert 0.047 < varied.min() < 0.09
    assert 0.16 < varied.max() < 0.21


def test_snr_is_the_ratio_of_powers():
    ratio = (CLEAN**2).mean((1, 2)) / error(snr=12).var((1, 2))
    assert 10 * np.log10(ratio) == pytest.approx(12, abs=0.4)


def test_photon_noise_has_a_variance_that_grows_with_the_signal():
    noise = error(photons=50)
    for part in (CLEAN < 0.3, CLEAN > 0.7):
        assert noise[part].var() == pytest.approx(CLEAN[part].mean() / 50, rel=0.06)


def test_impulses_hit_their_share_of_pixels_and_bands():
    noisy = add_noise(CLEAN, impulses=0.2, impulse_bands=0.25)
    hit = noisy != CLEAN
    assert np.sort(hit.mean((1, 2))) == pytest.approx([0] * 15 + [0.2] * 5, abs=0.03)
    assert set(noisy[hit]) == {0, 1}


@pytest.mark.parametrize(("direction", "along", "count"), [("columns", 1, 6), ("rows", 2, 5)])
def test_stripes_are_constant_along_their_lines(direction, along, count):
    noise = error(stripes=0.1, stripe_bands=0.2, stripe_strength=0.3, direction=direction)
    assert np.ptp(noise, along).max() < 1e-6
    striped = np.isclose(np.abs(noise.mean(along)), 0.3).sum(axis=1)
    assert sorted(striped) == [0] * 16 + [count] * 4


@pytest.mark.parametrize("seed", range(5))
def test_stripes_can_be_stuck_and_in_adjacent_bands(seed):
    stripes = {"stripe_kind": "stuck", "stripe_strength": 0.75, "stripe_placing": "adjacent"}
    noisy = add_noise(CLEAN, seed=seed, stripes=0.1, stripe_bands=0.5, **stripes)
    bands = np.flatnonzero((noisy == 0.75).all(axis=1).any(axis=1))
    assert list(bands) == list(range(bands[0], bands[0] + 10))


def test_dead_lines_stay_dead_under_other_noise():
    noisy = add_noise(CLEAN, gaussian=0.1, dead_lines=4, dead_width=1, dead_bands=0.1)
    assert sorted((noisy == 0).all(axis=1).sum(axis=1)) == [0] * 18 + [4] * 2


def test_noise_is_the_same_in_any_units_and_axis_order():
    gain = np.logspace(-5, 4, len(CLEAN))
    other = (np.moveaxis(CLEAN, 0, 2).astype(float) - 2) * gain
    noisy = add_noise(other, "heavy", band_axis=-1)
    assert noisy.dtype == np.float32
    expected = add_noise(CLEAN, "heavy")
    np.testing.assert_allclose(np.moveaxis(noisy / gain + 2, 2, 0), expected, atol=1e-5)


def test_a_cube_keeps_its_header_its_fill_and_its_constant_bands():
    stored = (CLEAN * 1000).astype(np.int16)
    stored[:, :9], stored[3] = -9999, 7
    noisy = add_noise(Cube(stored, np.arange(20) + 400, nodata=-9999), "uneven", photons=100)
    assert (noisy.nodata, noisy.wavelengths[0]) == (-9999, 400)
    assert np.array_equal(noisy.data == -9999, stored == -9999)
    assert (noisy.data[3] == 7).all()
    assert noisy.data[:, 9:].min() > -3000


def test_a_large_cube_gets_the_same_noise_lazily(monkeypatch):
    expected = add_noise(CLEAN, "uneven")
    monkeypatch.setattr(simulation, "LARGEST_IN_MEMORY", 0)
    lazy = add_noise(da.from_array(CLEAN, (7, 30, 30)), "uneven")
    assert isinstance(lazy, da.Array)
    assert np.array_equal(lazy.compute(), expected)


@pytest.mark.parametrize(
    ("case", "published"),
    [("tv-nlrtd-1c", 11.99), ("frctr-pnp-1c", 46.018), ("gllr-2", 14.53), ("gllr-3", 13.45)],
)
def test_presets_are_as_noisy_as_the_papers_report(case, published):
    assert compare(CLEAN, add_noise(CLEAN, case)).mpsnr == pytest.approx(published, abs=0.7)


@pytest.mark.parametrize("case", NOISE_CASES)
def test_every_preset_works_on_a_tiny_cube_and_survives_as_text(case):
    tiny = CLEAN[:2, :20, :3]
    noisy = add_noise(tiny, case)
    assert np.isfinite(noisy).all()
    assert not np.allclose(noisy, tiny, atol=1e-4)
    for name, value in NOISE_CASES[case].changes().items():
        assert parse_setting(name, setting_text(value)) == value


def test_a_papers_name_stands_for_its_cases():
    assert expand_cases(["GLLR", "gauss", "gllr-2"]) == [*(f"gllr-{n}" for n in "123456"), "gauss"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "No noise was asked for"),
        ({"case": "pink"}, "no noise case 'pink'; choose one of gauss"),
        ({"sigma": 1}, "no setting 'sigma'"),
        ({"impulses": 20}, "impulses is 20; it must be a number from 0 to 1"),
        ({"gaussian": (0, np.nan)}, "gaussian is nan"),
        ({"gaussian": (0, 1, 2)}, "one number, or"),
        ({"gaussian": 0.1, "seed": -1}, "seed is -1"),
    ],
)
def test_faults_get_a_clear_message(settings, message):
    with pytest.raises(CubeError, match=message):
        add_noise(CLEAN, **settings)
