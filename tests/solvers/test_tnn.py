import numpy as np
import pytest
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise import CubeError, denoise

CLEAN = clean_cube(14, 18, 22)
NOISY = with_noise(CLEAN, 0.05, impulses=0.1)


def printed_algorithm(Y, alpha, lambda1, lambda2, beta, rho, iterations):
    def threshold(cube, axis, tau):
        slices = np.fft.fft(np.moveaxis(cube, axis, 0), axis=0)
        U, s, V = np.linalg.svd(slices, full_matrices=False)
        slices = U * np.maximum(s - tau, 0)[:, None] @ V
        return np.moveaxis(np.fft.ifft(slices, axis=0).real, 0, axis)

    X, N, S, P, *M = np.zeros((7, *Y.shape))
    for _ in range(iterations):
        mu = alpha * beta
        Z = [threshold(X + M[k] / mu[k], (k + 1) % 3, alpha[k] / mu[k]) for k in range(3)]
        X = (sum(mu[k] * Z[k] - M[k] for k in range(3)) + beta * (Y - N - S) + P) / (sum(mu) + beta)
        N = (beta * (Y - X - S) + P) / (2 * lambda1 + beta)
        rest = Y - X - N + P / beta
        S = np.sign(rest) * np.maximum(np.abs(rest) - lambda2 / beta, 0)
        M = [M[k] + mu[k] * (X - Z[k]) for k in range(3)]
        P = P + beta * (Y - X - N - S)
        beta *= rho
    return X, S


@pytest.mark.parametrize(("band_weight", "error"), [(0.5, 1e-4), (0.001, 2e-3)])
def test_the_solver_follows_the_printed_algorithm(band_weight, error):
    """A faint mode rests on most iterations, which must hardly show."""
    cube = with_noise((CLEAN - CLEAN.min()) / np.ptp(CLEAN), 0.05, impulses=0.1)
    cube = np.concatenate([cube, 1 - cube], axis=1)  # so that plain scaling leaves it as it is
    weights = {"row_weight": 1, "column_weight": 0.7, "band_weight": band_weight}
    result = denoise(cube, "3dtnn", preset="paper", iterations=25, **weights)
    alpha, used = np.array(list(weights.values())), result.parameters
    X, S = printed_algorithm(
        cube, alpha / alpha.sum(), used["fidelity"], used["sparsity"], 0.01, 1.2, 25
    )
    np.testing.assert_allclose(result.denoised, X, atol=error)
    np.testing.assert_allclose(result.sparse, S, atol=error)


def test_the_log_penalty_keeps_more_signal():
    convex, log = (denoise(NOISY, "3dtnn", variant=name) for name in ("3dtnn", "3dlogtnn"))
    assert psnr(CLEAN, log.denoised) > psnr(CLEAN, convex.denoised) + 0.2


def test_stripes_go_to_the_sparse_part():
    clean = clean_cube(30, 40, 44)
    striped = with_noise(clean, 0.05)
    striped[5, :, 7] += 0.15
    striped[9, 3, :] -= 0.15
    sparse = denoise(striped, "3dtnn").sparse
    assert sparse[5, :, 7].mean() == pytest.approx(0.15, abs=0.03)
    assert sparse[9, 3, :].mean() == pytest.approx(-0.15, abs=0.03)


def test_weights_that_are_all_zero_are_refused():
    with pytest.raises(CubeError, match="raise at least one"):
        denoise(NOISY, "3dtnn", row_weight=0, column_weight=0, band_weight=0)
