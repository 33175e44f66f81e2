import numpy as np
import pytest
from scipy import linalg
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise import denoise

CLEAN = clean_cube(24, 60, 70)
NOISY = with_noise(CLEAN, np.geomspace(0.01, 0.1, 24))


def test_shift_differences_give_the_textbook_transform():
    pixels = NOISY.reshape(24, -1).astype(float)
    steps = np.hstack([np.diff(NOISY, axis=axis).reshape(24, -1) for axis in (1, 2)])
    vectors = linalg.eigh(np.cov(pixels), np.cov(steps) / 2)[1]
    mean = pixels.mean(axis=1, keepdims=True)
    expected = mean + np.linalg.inv(vectors.T)[:, -3:] @ vectors[:, -3:].T @ (pixels - mean)
    result = denoise(NOISY, "mnf", rank=3, noise_from="neighbours")
    assert psnr(expected, result.denoised.reshape(24, -1)) > 50


def test_the_rank_is_that_of_the_scene_and_nothing_is_sparse():
    result = denoise(NOISY, "mnf")
    assert result.rank in (3, 4)
    assert not result.sparse.any()


@pytest.mark.parametrize("noise_from", ["bands", "neighbours"])
def test_keeping_every_component_changes_nothing(noise_from):
    result = denoise(NOISY, "mnf", rank=24, noise_from=noise_from)
    np.testing.assert_allclose(result.denoised, NOISY, atol=1e-4)
