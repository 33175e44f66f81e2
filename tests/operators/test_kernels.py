"""Each small fast kernel against a plain version of itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_hsi_denoise.operators.fourier_plane import FourierPlane, energy
from napari_hsi_denoise.operators.inpainting import bridge_thin_gaps, fill_gaps
from napari_hsi_denoise.operators.median import median_3x3, medians
from napari_hsi_denoise.operators.pixel_fit import PixelFitter
from napari_hsi_denoise.operators.principal_axes import principal_axes
from napari_hsi_denoise.operators.pyramid import TAPS, halve_bands, halve_pixels
from napari_hsi_denoise.operators.sliding_cosines import smooth_columns

shapes = st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 9))


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@given(shapes)
def test_the_median_is_scipys(shape):
    images = noise(*shape)
    expected = ndimage.median_filter(images, (1, 3, 3), mode="mirror")
    np.testing.assert_array_equal(median_3x3(images), expected)


@given(shapes)
def test_the_medians_are_numpys(shape):
    np.testing.assert_allclose(medians(noise(*shape)), np.median(noise(*shape), axis=-1), rtol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 14])
@pytest.mark.parametrize("negligible", [0.01, 30])
def test_the_principal_axes_leave_only_negligible_covariance(size, negligible):
    mixed = noise(3, 200, size) @ noise(3, size, size)
    mixed[2] = 0
    scatters = mixed.mT @ mixed
    axes = principal_axes(scatters.copy(), float(negligible))
    np.testing.assert_allclose(axes @ axes.mT, np.tile(np.eye(size), (3, 1, 1)), atol=1e-5)
    turned = axes @ scatters @ axes.mT
    assert np.abs(turned * (1 - np.eye(size))).max() < negligible + 0.01
    variances = np.sort(np.diagonal(turned, axis1=1, axis2=2))
    np.testing.assert_allclose(
        variances, np.linalg.eigvalsh(scatters), rtol=1e-4, atol=3 * negligible
    )


@given(shapes)
def test_halving_is_smoothing_and_taking_every_other_value(shape):
    def halved(cube, axis):
        smooth = ndimage.correlate1d(cube, TAPS, axis, mode="constant", origin=-1)
        return smooth.take(range(0, cube.shape[axis], 2), axis)

    cube = noise(*shape)
    np.testing.assert_allclose(halve_bands(cube), halved(cube, 0), atol=1e-5)
    np.testing.assert_allclose(halve_pixels(cube), halved(halved(cube, 1), 2), atol=1e-5)


def test_the_pixel_fit_is_weighted_least_squares_with_a_prior():
    rng = np.random.default_rng(0)
    spectra, variances = np.linalg.qr(rng.normal(size=(9, 4)))[0], np.array([50, 9, 2, 0.5])
    values, weights = noise(9, 5), rng.random((9, 5), np.float32)
    weights[:, 0] = 0
    fit, variance = PixelFitter(spectra, variances)(values, weights)
    for pixel, weight in enumerate(weights.T):
        normal = spectra.T @ (weight[:, None] * spectra) + np.diag(1 / variances)
        hat = spectra @ np.linalg.solve(normal, spectra.T)
        np.testing.assert_allclose(fit[:, pixel], hat @ (weight * values[:, pixel]), atol=1e-3)
        np.testing.assert_allclose(variance[:, pixel], np.diag(hat), rtol=2e-3)


def test_sliding_cosines_leave_exact_curves_and_clean_noisy_ones():
    curve = np.sin(np.arange(120) / 9)[:, None]
    np.testing.assert_allclose(smooth_columns(curve, np.full_like(curve, 1e-6)), curve, atol=1e-4)
    smoothed = smooth_columns(curve + 0.2 * noise(120, 1), np.full_like(curve, 0.2))
    assert np.std(smoothed - curve) < 0.1


def test_the_fourier_plane_finds_the_stripes_angle_and_holds_their_variance():
    rows, columns = np.indices((64, 80))
    image = np.sin(1.2 * rows + 0.5 * columns)[None].astype(np.float32)
    plane = FourierPlane(image)
    direction = plane.strongest_direction(plane.waves, energy(plane.waves))
    assert direction == pytest.approx(np.arctan2(1.2, 0.5), abs=0.06)
    assert energy(plane.waves * plane.wedge(direction)) == pytest.approx(image.var(), rel=0.1)


def test_thin_gaps_are_interpolated_and_wide_ones_mirrored():
    ramp = np.tile(np.arange(30, dtype=np.float32), (1, 10, 1))
    missing = np.zeros(ramp.shape, bool)
    missing[:, :, 5] = missing[:, :, 22:] = True
    filled = np.where(missing, np.float32(-99), ramp)
    fill_gaps(filled, missing)
    np.testing.assert_allclose(filled[:, :, :22], ramp[:, :, :22], atol=1e-4)
    np.testing.assert_array_equal(filled[0, 3, 22:], np.arange(20, 12, -1))


def test_bridging_follows_a_curve_across_thin_gaps_and_leaves_wide_ones():
    valley = np.tile((np.arange(40, dtype=np.float32) - 5) ** 2, (2, 20, 1))
    gaps = np.zeros(valley.shape[1:], bool)
    gaps[:, 12:14] = gaps[:, 32:] = True
    bridged = bridge_thin_gaps(np.where(gaps, np.float32(0), valley), gaps)
    np.testing.assert_allclose(bridged[:, :, :32], valley[:, :, :32], atol=0.05)
    assert not bridged[:, :, 32:].any()
