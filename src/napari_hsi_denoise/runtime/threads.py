"""Spreading work over the cores, and stopping it. Results never depend on the thread count."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Other = TypeVar("Other")

_SMALLEST_SHARED_BAND, _ENTRIES_PER_SLAB = 25_000, 150_000


class Cancelled(Exception):
    """The caller asked for the work to stop."""


class CancelFlag(Protocol):
    """A `threading.Event`, or anything else that can say that it is set."""

    def is_set(self) -> bool: ...


@dataclass(frozen=True)
class _Scope:
    pool: ThreadPoolExecutor | None
    threads: int
    cancel: CancelFlag | None


_scope: ContextVar[_Scope | None] = ContextVar("scope", default=None)


class _SerialBlas:
    """Holds BLAS to one thread while any scope is open; the limit is shared by the process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(threadpool_limits(1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_serial_blas = _SerialBlas()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def work_scope(threads: int | None = None, cancel: CancelFlag | None = None) -> Iterator[None]:
    """Let the functions below use `threads` (default: all cores) and stop once `cancel` is set.

    Outside a scope, and inside one of their own tasks, they run serially.
    """
    threads = threads or available_cores()
    with _serial_blas, ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(threads - 1)) if threads > 1 else None
        stack.callback(_scope.reset, _scope.set(_Scope(pool, threads, cancel)))
        yield


def check_cancelled() -> None:
    scope = _scope.get()
    if scope and scope.cancel and scope.cancel.is_set():
        raise Cancelled


def parallel_map(task: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`task` on every item, in order. Cancelling takes effect between items."""
    scope = _scope.get() or _Scope(None, 1, None)
    queue = list(enumerate(items))[::-1]
    outcomes: list[Any] = [None] * len(queue)

    def drain() -> None:
        token = _scope.set(_Scope(None, 1, scope.cancel) if len(outcomes) > 1 else scope)
        try:
            while True:
                check_cancelled()
                try:
                    index, item = queue.pop()
                except IndexError:
                    return
                outcomes[index] = task(item)
        finally:
            queue.clear()
            _scope.reset(token)

    helpers = min(scope.threads, len(queue)) - 1
    futures = [scope.pool.submit(drain) for _ in range(helpers)] if scope.pool else []
    drain()
    for future in futures:
        future.result()
    return outcomes


def parallel_fold(
    task: Callable[[Item], Outcome], items: Iterable[Item], take: Callable[[Outcome], object]
) -> None:
    """`take` each outcome in the items' order as soon as its turn comes, so that few are held."""
    waiting: dict[int, Outcome] = {}
    lock, turn = threading.Lock(), 0

    def run(numbered: tuple[int, Item]) -> None:
        nonlocal turn
        waiting[numbered[0]] = task(numbered[1])
        with lock:
            while turn in waiting:
                take(waiting.pop(turn))
                turn += 1

    parallel_map(run, enumerate(items))


def both(first: Callable[[], Outcome], second: Callable[[], Other]) -> tuple[Outcome, Other]:
    """Two unlike tasks at once."""
    tasks: list[Callable[[], Any]] = [first, second]
    one, other = parallel_map(lambda task: task(), tasks)
    return one, other


def for_each_band(
    task: Callable[[int], Outcome], cube: Sequence[NDArray[Any]] | NDArray[Any]
) -> list[Outcome]:
    """`task` on every band's index. Small bands are not worth passing the GIL back and forth."""
    if cube[0].size >= _SMALLEST_SHARED_BAND:
        return parallel_map(task, range(len(cube)))
    check_cancelled()
    return [task(band) for band in range(len(cube))]


def slices(count: int, size: int) -> list[slice]:
    """Consecutive slices of `range(count)`, each at most `size` long."""
    size = max(size, 1)
    return [slice(at, min(at + size, count)) for at in range(0, count, size)]


def parallel_slices(task: Callable[[slice], Outcome], count: int, size: int) -> list[Outcome]:
    return parallel_map(task, slices(count, size))


def for_each_slab(
    task: Callable[[slice], Outcome], cube: NDArray[Any], entries: int = _ENTRIES_PER_SLAB
) -> list[Outcome]:
    """`task` on runs of bands with about so many `entries`, long enough to share between cores."""
    return parallel_slices(task, len(cube), entries // max(cube[0].size, 1))


_COLUMNS_PER_TASK = 4096


def matmul(left: NDArray[Any], wide: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
    """`left @ wide`, spread over the columns of `wide`."""
    shape = (len(left), wide.shape[1])
    product = np.empty(shape, np.result_type(left, wide)) if out is None else out
    parallel_slices(
        lambda part: np.matmul(left, wide[:, part], out=product[:, part]),
        wide.shape[1],
        _COLUMNS_PER_TASK,
    )
    return product


def cross_product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[np.float64]:
    """`left @ right.T` for two wide matrices, summed in double precision over column blocks."""
    total = np.zeros((len(left), len(right)))
    size = max(_COLUMNS_PER_TASK, 4 * min(total.shape))
    parallel_fold(
        lambda part: left[:, part] @ right[:, part].T,
        slices(left.shape[1], size),
        lambda block: np.add(total, block, out=total),
    )
    return total
