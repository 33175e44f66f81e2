"""Waiting for a long library call in a way that can be cancelled."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from napari_hsi_denoise.runtime.threads import Outcome, check_cancelled


def abandonable(task: Callable[[], Outcome]) -> Outcome:
    """Run `task` on a thread of its own. If the work is cancelled, it is left to end unread."""
    worker = ThreadPoolExecutor(1)
    future = worker.submit(task)
    worker.shutdown(wait=False)
    while not wait([future], timeout=0.1).done:
        check_cancelled()
    return future.result()
