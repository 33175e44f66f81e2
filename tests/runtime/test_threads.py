import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from napari_hsi_denoise.runtime.threads import (
    Cancelled,
    both,
    cross_product,
    for_each_band,
    matmul,
    parallel_fold,
    parallel_map,
    work_scope,
)


def test_nested_maps_keep_their_order():
    with work_scope(3):
        table = parallel_map(lambda i: parallel_map(lambda j: i * j, range(4)), range(9))
    assert table == np.outer(range(9), range(4)).tolist()


def test_a_fold_takes_outcomes_in_order_even_if_the_first_comes_last():
    others_done, taken = threading.Event(), []

    def task(item):
        if item == 5:
            others_done.set()
        return item if item or others_done.wait(30) else None

    with work_scope(2):
        parallel_fold(task, range(6), taken.append)
    assert taken == list(range(6))


def test_an_error_in_any_thread_reaches_the_caller():
    with work_scope(2), pytest.raises(ZeroDivisionError):
        parallel_map(lambda i: 1 / (i - 7), range(20))


def test_cancelling_stops_between_items():
    cancel, done = threading.Event(), []
    with work_scope(2, cancel), pytest.raises(Cancelled):
        parallel_map(lambda i: (done.append(i), cancel.set()), range(100))
    assert len(done) <= 2


def test_blas_is_serial_inside_a_scope_and_restored_after_the_last():
    def most_threads():
        return max(pool["num_threads"] for pool in threadpool_info())

    with threadpool_limits(2):
        before = most_threads()
        with work_scope(2):
            with work_scope(1):
                pass
            assert most_threads() == 1
        assert most_threads() == before


def test_spread_products_are_the_plain_ones():
    rng = np.random.default_rng(0)
    small, wide = rng.normal(size=(3, 4)), rng.normal(size=(4, 9000))
    with work_scope(2):
        np.testing.assert_allclose(matmul(small, wide), small @ wide, atol=1e-12)
        np.testing.assert_allclose(cross_product(wide[:2], wide), wide[:2] @ wide.T)


@pytest.mark.parametrize("side", [4, 200], ids=["small bands", "large bands"])
def test_every_band_is_visited_in_order_and_can_be_cancelled(side):
    cube, cancel = np.zeros((5, side, side)), threading.Event()
    with work_scope(2, cancel):
        assert for_each_band(lambda band: 2 * band, cube) == [0, 2, 4, 6, 8]
        cancel.set()
        with pytest.raises(Cancelled):
            for_each_band(str, cube)


@pytest.mark.parametrize("threads", [1, 2])
def test_two_unlike_tasks_give_their_outcomes_in_order(threads):
    with work_scope(threads):
        assert both(lambda: "first", lambda: 2) == ("first", 2)
