"""Calls on this machine: in this process, or on joblib's worker processes."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from hetmacro.sweeps import worker

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from joblib.externals.loky import ProcessPoolExecutor

T = TypeVar("T")
R = TypeVar("R")
# Takes an item's index and its result, which is a `WorkerDied` if the call ended its process.
Finish = Callable[[int, R | worker.WorkerDied], None]


class _Call(NamedTuple):
    item: int
    pool: "ProcessPoolExecutor"


def in_turn(task: Callable[[T], R], items: Mapping[int, T], finish: Finish[R]) -> None:
    """Call `task` on each item in this process."""
    with worker.nesting(), worker.limit_threads():
        for index, item in items.items():
            finish(index, task(item))


def on_processes(
    task: Callable[[T], R], items: Mapping[int, T], finish: Finish[R], workers: int | None
) -> None:
    """Call `task` on each item in other processes, which are gone when this returns or raises.

    A dead worker breaks its whole pool, so each worker has a pool of its own, and one item at a
    time. An item whose worker dies is tried once more, as the cause may lie outside it.
    """
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    job = worker.prepare(task, items)
    count = min(workers or cpu_count(), len(items))
    waiting = deque(items)
    retried: set[int] = set()
    pools: list[ProcessPoolExecutor] = []
    running: dict[Future[bytes], _Call] = {}
    lifeline, held = multiprocessing.Pipe(duplex=False)

    def free_pool() -> ProcessPoolExecutor:
        busy = [call.pool for call in running.values()]
        if len(pools) == len(busy):
            options = {"initializer": _start, "initargs": (lifeline,), "env": worker.ONE_THREAD}
            pools.append(ProcessPoolExecutor(1, **options))
        return next(pool for pool in pools if pool not in busy)

    def discard(pool: ProcessPoolExecutor) -> None:
        pool.shutdown()
        pools.remove(pool)

    try:
        while waiting or running:
            while waiting and len(running) < count:
                item = worker.pack(f"Point {waiting[0]}", items[waiting[0]])
                pool = free_pool()
                try:
                    future = pool.submit(worker.call, job, item)
                except BrokenExecutor:  # it died while idle
                    discard(pool)
                else:
                    running[future] = _Call(waiting.popleft(), pool)
            # Without a timeout, Windows would not deliver Ctrl-C.
            for future in wait(running, 0.25, FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    finish(index, pickle.loads(future.result()))
                    continue
                discard(pool)
                if index in retried:
                    finish(index, worker.WorkerDied())
                else:
                    retried.add(index)
                    waiting.appendleft(index)
    finally:
        unfinished = bool(waiting or running)
        with lifeline, held, ThreadPoolExecutor(count) as closers:  # exits take a while each
            for pool in pools:
                closers.submit(pool.shutdown, kill_workers=unfinished)


def _start(lifeline: "Connection") -> None:
    """Leave Ctrl-C to the parent, and end with the parent even if that is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
