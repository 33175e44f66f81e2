"""`auto` on each kind of noise, measured against what it does with white noise alone."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise import denoise

CLEAN = clean_cube(48, 64, 72)
BANDS, ROWS, COLUMNS = CLEAN.shape
WHITE = with_noise(CLEAN, 0.05)


@cache
def usual():
    return psnr(CLEAN, denoise(WHITE).denoised)


def salt_and_pepper(rng):
    return with_noise(CLEAN, 0.05, impulses=0.2)


def random_impulses(rng):
    return np.where(rng.random(CLEAN.shape) < 0.15, rng.random(CLEAN.shape), WHITE)


def hot_values(rng):
    return np.where(rng.random(CLEAN.shape) < 0.002, 1e20, WHITE)


def some_lines(rng):
    return rng.uniform(-0.3, 0.3, (BANDS, 1, COLUMNS)) * (rng.random((BANDS, 1, COLUMNS)) < 0.1)


def stripes(rng):
    return WHITE + some_lines(rng)


def gain_stripes(rng):
    return WHITE + CLEAN * some_lines(rng)


def partial_stripes(rng):
    return WHITE + some_lines(rng) * (np.abs(np.arange(ROWS) - 25) < 15)[:, None]


def dead_lines(rng):
    return WHITE * (some_lines(rng) == 0)


def dead_pixels(rng):
    return WHITE * (rng.random((ROWS, COLUMNS)) > 0.002)


def shared_dead_lines(rng):
    noisy = WHITE.copy()
    noisy[16:32, :, rng.random(COLUMNS) < 0.1] = 0
    return noisy


def stripes_in_all_bands(rng):
    return WHITE + rng.choice([-0.2, -0.1, 0.1, 0.2], COLUMNS) * (rng.random(COLUMNS) < 0.2)


def scanner_banding(rng):
    detectors = rng.normal(0, 0.05, (BANDS, 8, 1))
    return WHITE + np.tile(detectors - detectors.mean(axis=1, keepdims=True), (1, ROWS // 8, 1))


def shared_stripes(rng, slope=0):
    rows, columns = np.indices((ROWS, COLUMNS))
    noisy = WHITE.copy()
    noisy[20:25] += rng.normal(0, 0.15, 200)[np.round(rows - slope * columns).astype(int) + 80]
    return noisy


def oblique_stripes(rng):
    return shared_stripes(rng, slope=0.63)


@pytest.mark.parametrize(
    ("corrupt", "cost"),
    [
        (salt_and_pepper, 2),
        (random_impulses, 2),
        (hot_values, 0.5),
        (stripes, 1.5),
        (gain_stripes, 1.5),
        (partial_stripes, 2),
        (dead_lines, 1.5),
        (dead_pixels, 2),
        (shared_dead_lines, 1.5),
        (stripes_in_all_bands, 2),
        (scanner_banding, 2),
        (shared_stripes, 3),
        (oblique_stripes, 4),
    ],
)
def test_sparse_noise_costs_little_and_lands_in_the_sparse_part(corrupt, cost):
    noisy = corrupt(np.random.default_rng(0))
    result = denoise(noisy)
    assert psnr(CLEAN, result.denoised) > usual() - cost
    small = np.abs(noisy) < 10
    assert np.std((noisy - result.denoised - result.sparse)[small]) < 0.056


def test_striped_bands_are_named_in_either_direction():
    noisy = WHITE.copy()
    noisy[3, :, 10] += 0.2
    noisy[30, 40] = 0
    assert denoise(noisy).striped_bands == (3, 30)


def test_offsets_on_every_column_of_every_band_are_mostly_removed():
    noisy = WHITE + np.random.default_rng(0).normal(0, 0.05, COLUMNS)
    column_errors = (denoise(noisy).denoised - CLEAN).mean(axis=(0, 1))
    assert column_errors.std() < 0.02


@pytest.mark.parametrize("blur", [(1, 0, 0), (0, 0.8, 0.8), (0.8, 0.8, 0.8)], ids=str)
def test_correlated_noise_is_removed(blur):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=CLEAN.shape), blur, mode="wrap"
    )
    noisy = CLEAN + 0.05 * noise / noise.std()
    assert psnr(CLEAN, denoise(noisy).denoised) > psnr(CLEAN, noisy) + 8


@pytest.mark.parametrize("photons", [2, 50])
def test_photon_noise_is_named_and_removed_without_bias(photons):
    clean = CLEAN**2
    counts = np.random.default_rng(0).poisson(photons * clean).astype(np.uint16)
    result = denoise(counts)
    assert "photon noise" in result.summary
    assert psnr(clean, result.denoised / photons) > psnr(clean, counts / photons) + 15
    assert result.denoised.mean() == pytest.approx(counts.mean(), rel=0.02)


@pytest.mark.parametrize("bands", [4, 48])
@pytest.mark.parametrize("read_out", [0.01, 0.1])
def test_few_photons_under_read_out_noise_are_not_taken_for_impulses(bands, read_out):
    clean = 2 * CLEAN[:: 48 // bands] ** 2
    counts = with_noise(np.random.default_rng(0).poisson(clean), read_out)
    result = denoise(counts)
    assert psnr(clean, result.denoised) > psnr(clean, counts) + 9
    assert result.impulse_share.mean() < 0.02


def test_coarse_quantisation_is_smoothed_and_not_taken_for_impulses():
    levels = np.round(10 * WHITE).astype(np.int8)
    result = denoise(levels)
    assert psnr(CLEAN, result.denoised / 10) > usual() - 2
    assert result.impulse_share.mean() < 0.005


@pytest.mark.parametrize("bands", [4, 48])
def test_impulses_go_from_flat_areas_that_have_no_other_noise(bands):
    clean = np.round(12 * CLEAN[:: 48 // bands]) / 12
    assert psnr(clean, denoise(with_noise(clean, 0, impulses=0.15)).denoised) > 26


def test_saturation_does_not_harm_the_rest():
    ceiling = np.quantile(CLEAN, 0.9)
    below = ceiling - 0.1 > CLEAN
    restored = denoise(np.minimum(WHITE, ceiling)).denoised
    assert psnr(CLEAN[below], restored[below]) > usual() - 2


@pytest.mark.parametrize("seed", range(3))
def test_bands_that_are_flat_but_for_counts_and_salt_stay_in_range(seed):
    counts = np.random.default_rng(seed).poisson(0.1 * CLEAN[:, :24, :24])
    levels = np.round(16 * with_noise(counts, 0.02, impulses=0.2, seed=seed))
    result = denoise(levels, quality="fast")
    assert levels.min() - 2 < result.denoised.min() <= result.denoised.max() < levels.max()
    assert result.impulse_share.mean() < 0.5
