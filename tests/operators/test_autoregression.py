import numpy as np
import pytest

from napari_hsi_denoise.operators.autoregression import Autoregression

LAGS = np.array([1, 0.6, 0.2, -0.05])


@pytest.mark.parametrize("bands", [2, 4, 12])
def test_coloured_noise_has_the_lags_and_a_little_white_noise(bands):
    factor = Autoregression.of(LAGS, bands).colour(np.eye(bands))
    for lag, correlation in enumerate([1, *LAGS[1:bands] / 1.04]):
        np.testing.assert_allclose(np.diag(factor @ factor.T, lag), correlation)


def test_far_bands_continue_the_lags():
    factor = Autoregression.of(0.5 ** np.arange(4), 9).colour(np.eye(9))
    np.testing.assert_allclose((factor @ factor.T)[0], 0.5 ** np.arange(9), atol=0.03)


def test_whitening_undoes_colouring_and_has_its_transpose():
    model, identity = Autoregression.of(LAGS, 12), np.eye(12)
    np.testing.assert_allclose(model.whiten(model.colour(identity)), identity, atol=1e-12)
    np.testing.assert_allclose(model.whiten(identity, transposed=True), model.whiten(identity).T)
