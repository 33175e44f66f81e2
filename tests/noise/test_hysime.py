import numpy as np
import pytest

from napari_hsi_denoise.noise.hysime import hysime
from napari_hsi_denoise.noise.moments import Moments


def moments(strengths, bands=40, pixels=4000):
    """Of orthogonal spectra whose deviations are `strengths` times the noise's."""
    rng = np.random.default_rng(0)
    spectra = np.linalg.qr(rng.normal(size=(bands, len(strengths))))[0] * strengths
    signal = spectra @ rng.normal(size=(len(strengths), pixels))
    return Moments.of(signal + rng.normal(size=signal.shape))


@pytest.mark.parametrize(
    ("strengths", "rank"), [([50, 20, 5], 3), ([50, 20, 5, 0.6], 3), ([90, 50, 20, 9, 4, 2], 6)]
)
def test_spectra_stronger_than_the_noise_are_counted(strengths, rank):
    assert hysime(moments(strengths)) == rank


def test_many_bands_are_merged_without_losing_the_rank():
    assert hysime(moments([90, 50, 20], bands=600, pixels=3000)) == 3


@pytest.mark.parametrize("size", [{"bands": 4}, {"pixels": 30}])
def test_there_is_no_answer_where_regression_cannot_work(size):
    assert hysime(moments([50, 20], **size)) is None
