import threading

import numpy as np
import pytest

from napari_hsi_denoise.operators.tensors.tsvd import (
    modes_due,
    noise_norm,
    shrink_fibered,
    truncate_fibered,
)
from napari_hsi_denoise.runtime.background import abandonable
from napari_hsi_denoise.runtime.threads import Cancelled, work_scope

CUBE = np.random.default_rng(0).normal(size=(9, 12, 14)).astype(np.float32)
every_axis = pytest.mark.parametrize("axis", range(3))


def plain_tsvd(cube, axis):
    return np.linalg.svd(np.fft.fft(np.moveaxis(cube, axis, 0), axis=0), full_matrices=False)


def with_values(cube, axis, change):
    left, values, right = plain_tsvd(cube, axis)
    return np.moveaxis(np.fft.ifft(left * change(values)[:, None] @ right, axis=0).real, 0, axis)


def truncated(cube, axis, rank):
    return with_values(cube, axis, lambda values: values * (np.arange(values.shape[1]) < rank))


@every_axis
def test_shrinking_matches_the_full_transform_with_plain_svds(axis):
    expected = with_values(CUBE, axis, lambda values: np.maximum(values - 8, 0))
    np.testing.assert_allclose(shrink_fibered(CUBE, axis, 8, None), expected, atol=1e-4)


def test_the_log_penalty_with_a_huge_offset_is_the_nuclear_norm():
    np.testing.assert_allclose(
        shrink_fibered(CUBE, 1, 8e6, 1e6), shrink_fibered(CUBE, 1, 8, None), atol=1e-4
    )


@every_axis
def test_ample_oversampling_gives_the_truncated_tsvd(axis):
    result = truncate_fibered(CUBE, axis, 3, 30, np.random.default_rng(0))
    np.testing.assert_allclose(result, truncated(CUBE, axis, 3), atol=1e-4)


@every_axis
def test_the_randomized_tsvd_has_the_rank_and_finds_a_low_rank_cube(axis):
    low = truncated(CUBE, axis, 2)
    noisy = (low + 1e-3 * CUBE[::-1]).astype(np.float32)
    result = truncate_fibered(noisy, axis, 2, 4, np.random.default_rng(0))
    assert plain_tsvd(result, axis).S[:, 2:].max() < 1e-4
    np.testing.assert_allclose(result, low, atol=1e-2)


@every_axis
def test_noise_norm_predicts_the_largest_singular_values_of_noise(axis):
    noise = np.random.default_rng(0).normal(size=(20, 30, 50))
    largest = plain_tsvd(noise, axis).S[:, 0].mean()
    assert largest == pytest.approx(noise_norm(noise.shape, axis), rel=0.08)


def test_a_faint_mode_has_fewer_turns_and_one_of_no_weight_has_none():
    turns = [mode for iteration in range(16) for mode in modes_due([1, 0, 0.001], iteration)]
    assert np.bincount(turns).tolist() == [16, 0, 2]


def test_cancelling_does_not_wait_for_a_long_call():
    cancel, release, ended = (threading.Event() for _ in range(3))

    def long_call():
        cancel.set()
        release.wait(30)
        ended.set()

    with work_scope(1, cancel), pytest.raises(Cancelled):
        abandonable(long_call)
    assert not ended.is_set()
    release.set()
