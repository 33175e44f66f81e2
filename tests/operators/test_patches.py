import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from synthetic import clean_cube, psnr

from napari_hsi_denoise.operators.nonlocal_filter import patch_filter
from napari_hsi_denoise.operators.nonlocal_filter.block_matching import (
    Grouping,
    gather,
    match_blocks,
    patch_starts,
    scatter,
)
from napari_hsi_denoise.operators.nonlocal_filter.patch_bayes import (
    keep_expected_signal,
    remove_expected_noise,
)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize(("top", "left"), [(0, 0), (7, 9), (14, 19)])
def test_block_matching_finds_the_nearest_patches_in_order(top, left):
    guide, height, width, reach, size = noise(4, 17, 23), 3, 4, 4, 12
    (found,) = match_blocks(guide, top, np.array([left], np.int32), height, width, reach, size)

    patches = sliding_window_view(guide, (height, width), axis=(1, 2))
    distances = ((patches - patches[:, top, left, None, None]) ** 2).sum(axis=(0, 3, 4))
    first_row, first_column = np.clip([top - reach, left - reach], 0, np.array(distances.shape) - 9)
    searched = distances[first_row : first_row + 9, first_column : first_column + 9]
    assert found[0] == top * 23 + left
    assert len(set(found)) == size
    expected = np.sort(searched, axis=None)[:size]
    np.testing.assert_allclose(distances[np.divmod(found, 23)], expected, rtol=1e-3)


def test_identical_patches_still_make_a_group_of_distinct_members():
    flat = np.zeros((4, 12, 12), np.float32)
    (found,) = match_blocks(flat, 5, np.array([5], np.int32), 2, 2, 3, 16)
    assert found[0] == 5 * 12 + 5
    assert len(set(found)) == 16


def test_scatter_is_the_adjoint_of_gather():
    image, stack = noise(9, 11, 2), noise(2, 3, 3 * 4 * 2, seed=1)
    corners = np.array([[0, 13, 14], [73, 5, 13]], np.int32)
    total, mass = np.zeros_like(image), np.zeros(99, np.float32)
    scatter(stack, np.ones(2, np.float32), np.ones((3, 8), np.float32), corners, total, mass)
    forward = np.vdot(gather(image, corners, 3, 4), stack)
    assert forward == pytest.approx(np.vdot(image, total), rel=1e-4)
    assert mass.sum() == 6 * 12


@pytest.mark.parametrize("length", [4, 5, 12, 13])
def test_patches_cover_the_whole_side(length):
    starts = patch_starts(length, 4, 3)
    assert (starts[0], starts[-1]) == (0, length - 4)
    assert np.diff(starts).max(initial=0) <= 3


def posterior_means(patches, pilots, covariance):
    means = []
    for group, pilot in zip(patches, pilots, strict=True):
        signal, mean = np.cov(pilot.T, bias=True), group.mean(axis=0)
        means.append(mean + (group - mean) @ np.linalg.solve(signal + covariance, signal))
    return means


@pytest.mark.parametrize("white", [True, False])
def test_the_bayes_kernel_is_the_gaussian_posterior_mean(white):
    patches, pilots, root = noise(2, 15, 6), 2 * noise(2, 15, 6, seed=1), noise(6, 6, seed=2)
    covariance = (0.7 * np.eye(6) if white else root @ root.T + np.eye(6)).astype(np.float32)
    expected = posterior_means(patches, pilots, covariance)
    remove_expected_noise(patches, pilots, covariance)
    np.testing.assert_allclose(patches, expected, atol=1e-4)


@pytest.mark.parametrize("contrast", [0, 2, 50])
def test_the_bayes_kernel_for_long_patches_gives_the_same_mean(contrast):
    pilots = contrast * noise(2, 8, 3, seed=1) @ noise(2, 3, 20, seed=2)
    patches = pilots + noise(2, 8, 20)
    expected = posterior_means(patches, pilots, 0.7 * np.eye(20))
    keep_expected_signal(patches, pilots, 0.7)
    np.testing.assert_allclose(patches, expected, atol=1e-4 + 2e-4 * contrast)


def test_thresholding_zeroes_small_waves_and_weighs_by_the_rest():
    spectra, limits = noise(3, 2, 9), np.linspace(-1, 2, 9, dtype=np.float32)
    expected = spectra * (np.abs(spectra) > limits)
    weights = np.empty(3, np.float32)
    patch_filter._keep_the_large(spectra, limits, weights)
    np.testing.assert_array_equal(spectra, expected)
    np.testing.assert_allclose(weights, 1 / np.count_nonzero(expected, axis=(1, 2)), rtol=1e-6)


def test_thresholding_at_zero_gives_the_image_back(monkeypatch):
    monkeypatch.setattr(patch_filter, "_THRESHOLD", 0)
    image = noise(19, 22, 3)
    restored = patch_filter.threshold_groups(image, image, Grouping(4, 16, 3, 5))
    np.testing.assert_allclose(restored, image, atol=1e-4)


@pytest.mark.parametrize("channels", [3, 27])
def test_the_block_matching_filter_denoises_in_the_images_units(channels):
    clean = 100 * clean_cube(channels, 48, 40)
    noisy = clean + 10 * noise(*clean.shape)
    assert psnr(clean, patch_filter.block_matching_filter(noisy, 10)) > psnr(clean, noisy) + 7


def test_a_guide_that_is_not_finite_still_matches_patches_inside_the_image():
    noisy = noise(20, 20, 2)
    guide = np.where(noisy > 1, np.nan, 1e30 * noisy).astype(np.float32)
    assert np.isfinite(patch_filter.threshold_groups(noisy, guide, Grouping(4, 16, 4, 7))).all()
