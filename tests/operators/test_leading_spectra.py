"""The partial SVD, and the two starting points that are built on it."""

import numpy as np
import pytest
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise.operators.despike import despike, without_outliers
from napari_hsi_denoise.operators.leading_spectra import LeadingSpectra, subtract_product
from napari_hsi_denoise.operators.simplex import enclosing_simplex

CLEAN = clean_cube()


@pytest.mark.parametrize(("rank", "calls"), [(30, 1), (3, 4)])
def test_shrinkage_converges_to_that_of_a_full_svd(rank, calls):
    matrix = with_noise(clean_cube(30, 70, 80), 0.01).reshape(30, -1)
    left, values, right = np.linalg.svd(matrix.astype(float), full_matrices=False)
    expected = (left * np.maximum(values - 0.74, 0))[:, :rank] @ right[:rank]
    leading = LeadingSpectra(rank)
    for _ in range(calls):
        factors = leading.shrink(matrix, 0.74)
    remainder = matrix.copy()
    subtract_product(*factors, remainder)
    np.testing.assert_allclose(matrix - remainder, expected, atol=1e-4)


def test_the_exact_decomposition_finds_a_spectrum_at_the_edge_of_the_noise():
    matrix = np.random.default_rng(0).standard_normal((30, 500), np.float32)
    values = LeadingSpectra(3, exact=True).decompose(matrix)[1]
    np.testing.assert_allclose(values, np.linalg.svd(matrix, compute_uv=False)[:3], rtol=1e-5)


def test_a_cube_of_zeros_shrinks_to_zero():
    spectra, weights = LeadingSpectra(2).shrink(np.zeros((9, 4, 5), np.float32), 0)
    assert not (spectra @ weights).any()


@pytest.mark.parametrize("bands", [4, 30])
def test_despike_takes_impulses_and_leaves_dense_noise(bands):
    clean = clean_cube(bands)
    repaired = despike(with_noise(clean, 0.02, impulses=0.05), 4, 0.02, np.full(bands, 0.05))
    assert np.mean(np.abs(repaired - clean) > 0.15) < 0.012
    assert np.median(np.abs(repaired - clean)) == pytest.approx(0.02 * 0.6745, rel=0.15)


def test_despike_levels_a_stripe_that_hides_in_the_noise():
    noisy = with_noise(CLEAN, 0.05)
    noisy[7, :, 11] += 0.1
    assert abs(np.mean((despike(noisy, 6, 0.05, np.zeros(30)) - CLEAN)[7, :, 11])) < 0.03


def test_despike_gives_back_a_pixel_unlike_its_neighbours():
    clean = CLEAN.copy()
    clean[:, 20, 20] *= 2
    repaired = despike(with_noise(clean, 0.005), 5, 0.005, np.full(30, 0.01))
    assert psnr(clean[:, 20, 20], repaired[:, 20, 20]) > 40


def test_despike_leaves_sharp_corners_where_there_are_no_impulses():
    noisy = with_noise(clean_cube(4), 0.001)
    np.testing.assert_array_equal(despike(noisy, 4, 0.001, np.zeros(4)), noisy)


def test_only_outliers_are_replaced():
    noisy = CLEAN + np.float32(0.01)
    expected = noisy.copy()
    noisy[3, 4, 5], expected[3, 4, 5] = 9, CLEAN[3, 4, 5]
    np.testing.assert_array_equal(without_outliers(noisy, CLEAN, 0.01), expected)


@pytest.mark.parametrize(("bands", "rank"), [(30, 5), (3, 3), (1, 1)])
def test_the_simplex_is_nonnegative_and_reproduces_a_cube_of_its_rank(bands, rank):
    clean = clean_cube(bands)
    A, X, offset = enclosing_simplex(clean.copy(), rank, 0.001)
    assert min(A.min(), X.min()) > -1e-7
    assert psnr(clean, (A @ X - offset).reshape(clean.shape)) > 60
