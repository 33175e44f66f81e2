"""What `denoise` tells its caller while it works."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from napari_hsi_denoise.runtime.compiled import compiled_share, on_compiling

COMPILING = "Compiling for this computer, on the first run only"
_COMPILING_SHARE = 0.8


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float
    """Of the whole run, from 0 to 1."""

    def __str__(self) -> str:
        return f"{self.fraction:4.0%} {self.stage}"


Reporter = Callable[[Progress], object]
"""May be called from any thread."""


def ignore(_: Progress) -> None:
    pass


@contextmanager
def announcing_compiles(report: Reporter) -> Iterator[Reporter]:
    """Yields `report`, which is also told once in each stage that has to compile.

    Compiling before the first stage fills the start of the bar, and the stages share the rest.
    """
    latest, head_start = Progress("", 0), 0.0

    def relay(progress: Progress) -> None:
        nonlocal latest
        latest = progress
        report(Progress(progress.stage, progress.fraction + head_start * (1 - progress.fraction)))

    def announce() -> None:
        nonlocal head_start
        if not latest.stage:
            head_start = _COMPILING_SHARE * compiled_share()
            report(Progress(COMPILING, head_start))
        elif latest.stage != COMPILING:
            relay(Progress(COMPILING, latest.fraction))

    with on_compiling(announce):
        yield relay


class Tally:
    """Counts the tasks of one stage, which takes the run's fraction from `start` to `end`."""

    def __init__(self, report: Reporter, start: float, end: float) -> None:
        self._report, self._start, self._end = report, start, end
        self._lock = threading.Lock()  # keeps the reports of several threads in order

    def begin(self, name: str, total: int, done: int = 0) -> None:
        self._name, self._total, self._done, self._done_before = name, total, done, done
        self._began = time.monotonic()
        self._tell("")

    def count(self, *_: object) -> None:
        with self._lock:
            self._done += 1
            each = (time.monotonic() - self._began) / (self._done - self._done_before)
            left = self._total - self._done
            self._tell(f", about {describe_duration(each * left)} left" if left else "")

    def relay(self, within: Progress) -> None:
        """A task's own stages are shown until there is a time to show, compiling above all."""
        with self._lock:
            if self._done == self._done_before:
                self._tell(f" ({within.stage})")

    def _tell(self, detail: str) -> None:
        fraction = self._start + (self._end - self._start) * self._done / self._total
        self._report(Progress(f"{self._name}: {self._done} of {self._total}{detail}", fraction))


def describe_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
