"""Work shared among threads. Its results never depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

LARGE = 10_000  # array entries, below which threads only wait on each other for the interpreter

_own = threading.local()


def count() -> int:
    """Return how many threads to use: NUMBA_NUM_THREADS if it is set, or one for each core."""
    given = os.environ.get("NUMBA_NUM_THREADS", "")
    if given.isdigit():
        return max(int(given), 1)
    return _cores(os.environ.get("LOKY_MAX_CPU_COUNT"))


@cache
def _cores(most: str | None) -> int:
    """Return joblib's count, which reads several files, and keeps to the `most` that is set."""
    from joblib import cpu_count  # which knows a container's quota, but is slow to import

    return cpu_count()


def check() -> None:
    """End a task of `each` whose result is no longer wanted, as after Ctrl-C."""
    stop = getattr(_own, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt


def each(function: Callable[[T], R], items: Iterable[T], size: float = LARGE) -> list[R]:
    """Return ``[function(item) for item in items]``, on threads if its arrays' `size` is large.

    A long task must call `check` often.
    """
    tasks = list(items)
    nested = hasattr(_own, "stop")
    if size < LARGE or nested or len(tasks) < 2 or count() < 2:
        return [function(task) for task in tasks]
    stop = threading.Event()

    def start_thread() -> None:
        _own.stop = stop

    pool = ThreadPoolExecutor(min(len(tasks), count()), "hetmacro", initializer=start_thread)
    try:
        futures = [pool.submit(copy_context().run, function, task) for task in tasks]
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def in_parts(function: Callable[[int, int], R], size: int) -> list[R]:
    """Return ``function(part, parts)`` for each part, with as many as pay for so many entries.

    This is for a kernel of a millisecond, so the calling thread takes a part too.
    """
    parts = 1 if size < LARGE or hasattr(_own, "stop") else min(count(), 2 * size // LARGE)
    if parts == 1:
        return [function(0, 1)]
    with ThreadPoolExecutor(parts - 1, "hetmacro") as pool:
        others = [pool.submit(function, part, parts) for part in range(1, parts)]
        return [function(0, parts), *(future.result() for future in others)]


def ahead(items: Iterator[T], length: float) -> Iterator[T]:
    """Yield some items, of which another thread makes the next while one is in use.

    That pays only if their `length` is more than a few.
    """
    if length < 3 or hasattr(_own, "stop") or count() < 2:
        yield from items
        return
    pool = ThreadPoolExecutor(1, "hetmacro")
    try:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
    finally:
        pool.shutdown(wait=False)  # an abandoned generator may be closed by any thread
