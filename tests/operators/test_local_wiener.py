import numpy as np
import pytest
from scipy import ndimage
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise.operators.local_wiener import blur, local_wiener, octave_noise
from napari_hsi_denoise.operators.pyramid import halve_bands, noise_left

WHITE = np.random.default_rng(0).normal(size=(300, 320)).astype(np.float32)


def blurred(image, step):
    out = np.empty_like(image)
    blur(image, step, np.empty_like(image), out)
    return out


@pytest.mark.parametrize("shape", [(9, 12), (1, 7), (5, 2)])
@pytest.mark.parametrize("step", [1, 3, 8])
def test_the_blur_is_one_two_one_with_a_pixel_standing_in_beyond_the_border(shape, step):
    image = expected = WHITE[: shape[0], : shape[1]].copy()
    for axis, length in enumerate(shape):
        at = np.arange(length)
        sides = (np.where((to >= 0) & (to < length), to, at) for to in (at - step, at + step))
        expected = (2 * expected + sum(expected.take(side, axis) for side in sides)) / 4
    np.testing.assert_allclose(blurred(image, step), expected, atol=1e-6)


@pytest.mark.parametrize("is_correlated", [False, True])
def test_each_octave_holds_the_noise_that_it_is_said_to(is_correlated):
    noise, correlation = WHITE, None
    if is_correlated:
        noise = ndimage.uniform_filter1d(WHITE, 2, axis=1) * np.float32(np.sqrt(2))
        correlation = np.outer([0, 1, 0], [0.5, 1, 0.5])
    for octave, variance in enumerate(octave_noise(correlation)):
        coarser = blurred(noise, 2**octave)
        assert np.var((noise - coarser)[20:-20, 20:-20]) == pytest.approx(variance, rel=0.1)
        noise = coarser


def test_noise_goes_and_a_strong_image_is_left_alone():
    clean, out = 5 * clean_cube(1, 80, 80), np.empty((80, 80), np.float32)
    local_wiener(with_noise(clean, 1)[0], octave_noise(None), out)
    assert psnr(clean[0], out) > 5
    local_wiener(100 * WHITE[:80, :80], octave_noise(None), out)
    assert np.std(out - 100 * WHITE[:80, :80]) < 0.1


def test_halving_leaves_the_noise_that_it_is_said_to():
    halved = WHITE[:, :, None]
    for halvings in (1, 2, 3):
        halved = halve_bands(halved)
        assert halved[3:-3].var() == pytest.approx(noise_left(halvings), rel=0.05)
