import numpy as np
import pytest
from scipy import ndimage

from napari_hsi_denoise.operators.framelet import framelet, framelet_adjoint

FILTERS = np.array([[1, 2, 1], [-(2**0.5), 0, 2**0.5], [-1, 2, -1]]) / 4


@pytest.fixture(params=[(5, 37), (1, 6), (6, 1), (2, 2)], ids=str)
def image(request):
    return np.random.default_rng(0).standard_normal(request.param, np.float32)


def test_framelet_applies_its_nine_filters(image):
    expected = [ndimage.correlate(image, np.outer(a, b)) for a in FILTERS for b in FILTERS]
    np.testing.assert_allclose(framelet(image), expected, atol=1e-6)


def test_framelet_has_the_right_adjoint(image):
    y = np.random.default_rng(1).standard_normal((9, *image.shape), np.float32)
    assert np.vdot(framelet(image), y) == pytest.approx(np.vdot(image, framelet_adjoint(y)), 1e-4)


def test_the_frame_is_tight(image):
    np.testing.assert_allclose(framelet_adjoint(framelet(image)), image, atol=1e-5)
