"""An ordered map on several processes, for hetmacro's own use."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from hetmacro.sweeps import local, worker

T = TypeVar("T")
R = TypeVar("R")


def ordered_map(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    workers: int | None = None,
    done: Callable[[T], None] | None = None,
) -> list[R]:
    """Return ``[function(item) for item in items]``, computed by `workers` local processes.

    Items start in order, and `done` is called here with each as it finishes. The first error stops
    all workers and is raised. With one worker or one item, or inside a sweep, no process starts.
    """
    numbered = dict(enumerate(items))
    results: dict[int, R] = {}

    def finish(index: int, result: R | worker.WorkerDied) -> None:
        if isinstance(result, worker.WorkerDied):
            raise result
        results[index] = result
        if done is not None:
            done(numbered[index])

    if workers == 1 or len(numbered) < 2 or worker.is_nested():
        local.in_turn(function, numbered, finish)
    else:
        local.on_processes(function, numbered, finish, workers)
    return [results[index] for index in numbered]
