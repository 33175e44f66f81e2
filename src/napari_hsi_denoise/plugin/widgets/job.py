"""Work on another thread that can be watched and abandoned. It knows nothing of Qt."""

import atexit
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from napari_hsi_denoise.pipeline.progress import Progress
from napari_hsi_denoise.runtime.threads import Cancelled

_SECONDS_TO_WIND_DOWN = 5


class Job:
    """Starts `work(job)` at once. The work reports to the job and heeds its `cancelled` flag."""

    def __init__(self, work: Callable[["Job"], Any]) -> None:
        self.progress = Progress("Starting", 0)
        self.cancelled = threading.Event()
        self.outcome: Future[Any] = Future()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        _jobs.add(self)
        self._thread.start()

    def report(self, progress: Progress) -> None:
        self.progress = progress

    def report_saved(self, fraction: float) -> None:
        if self.cancelled.is_set():
            raise Cancelled
        self.report(Progress("Saving", fraction))

    def wait(self, seconds: float) -> bool:
        """Whether the work has ended within this time."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def _run(self, work: Callable[["Job"], Any]) -> None:
        try:
            self.outcome.set_result(work(self))
        except Cancelled:
            self.outcome.cancel()
        except Exception as error:
            self.outcome.set_exception(error)


_jobs: weakref.WeakSet[Job] = weakref.WeakSet()


@atexit.register
def _wind_down() -> None:
    """Let unfinished jobs remove their temporary files before Python ends."""
    for job in list(_jobs):
        job.cancelled.set()
        job.wait(_SECONDS_TO_WIND_DOWN)
