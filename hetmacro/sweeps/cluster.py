"""Calls on a Dask cluster."""

import pickle
import queue
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from hetmacro import checks
from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.sweeps import worker
from hetmacro.sweeps.local import Finish

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
R = TypeVar("R")


class _Call(NamedTuple):
    item: int
    future: "Future"


def active_client() -> "Client | None":
    """Return the Dask client that the user has opened, or None."""
    distributed = sys.modules.get("distributed")
    if distributed is not None:
        with suppress(ValueError):
            return distributed.Client.current()
    return None


def check_client(client: "Client | str") -> None:
    """Refuse what is neither an open client nor an address."""
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError(
            f"client is {checks.show(client)}, but Dask is not installed. Install hetmacro's extra "
            "'dask' (pip install distributed), or leave out client to use this machine's cores."
        ) from None
    checks.instance("client", client, Client, str)
    if not (client.strip() if isinstance(client, str) else client.status == "running"):
        raise ParameterError(
            f"client is {checks.show(client)}, but must be an open Client or a scheduler's address."
        )


@contextmanager
def _connected(client: "Client | str") -> Iterator["Client"]:
    from distributed import Client

    if not isinstance(client, str):
        yield client
        return
    try:
        opened = Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ParameterError(
            f"client is {client!r}, but no Dask scheduler answers there: {error}. Give the "
            "address that `dask scheduler` prints."
        ) from None
    try:
        yield opened
    finally:
        opened.close()


def on_cluster(
    task: Callable[[T], R],
    items: Mapping[int, T],
    finish: Finish[R],
    client: "Client | str",
    notice: Callable[[str], None],
) -> None:
    """Call `task` on each item on a cluster. `notice` is told when there are no workers.

    Dask moves the items of a dead worker to another, and gives up on those that have seen several
    deaths. Some may be bystanders, so each is then tried by itself.
    """
    job = worker.prepare(task, items)
    with _connected(client) as opened:
        try:
            suspects = _run(opened, job, items, finish, notice)
            for index in suspects:
                if _run(opened, job, {index: items[index]}, finish, notice):
                    finish(index, worker.WorkerDied())
        except _Lost as lost:
            raise HetmacroError(
                f"The Dask scheduler is out of reach, or canceled the sweep: {lost.__cause__!r}. "
                "Run the sweep again; with a store, it resumes."
            ) from None


class _Lost(Exception):
    """The scheduler no longer works for this sweep."""


def _run(
    client: "Client",
    job: worker.Job,
    items: Mapping[int, T],
    finish: Finish[R],
    notice: Callable[[str], None],
) -> list[int]:
    """Keep every thread busy, and return the items that Dask gave up on.

    No more are sent than can run, so few results are at risk and little is left to cancel.
    """
    from distributed import KilledWorker

    waiting = deque(items)
    running: dict[str, _Call] = {}
    done: queue.SimpleQueue[Future] = queue.SimpleQueue()
    suspects = []
    threads = -1  # not counted yet
    counted_at = -float("inf")
    try:
        while waiting or running:
            if time.monotonic() > counted_at + 1:  # workers come and go
                before = threads
                with _asking():
                    threads = sum(client.nthreads().values())
                counted_at = time.monotonic()
                if threads == 0 and before != 0:
                    notice("waiting for a Dask worker to join")
            # One task waits on an empty cluster, so that an adaptive one grows.
            while waiting and len(running) < max(threads, 1):
                index = waiting.popleft()
                key = f"sweep-{uuid.uuid4().hex}"
                item = worker.pack(f"Point {index}", items[index])
                with _asking():
                    future = client.submit(worker.call, job, item, key=key)
                running[key] = _Call(index, future)
                future.add_done_callback(done.put)
            try:
                future = done.get(timeout=0.25)
                with _asking():  # the result may have died with its worker, and be under way again
                    result = future.result()
            except queue.Empty:
                continue
            except KilledWorker:
                suspects.append(running[future.key].item)
            else:
                finish(running[future.key].item, pickle.loads(result))
            running.pop(future.key).future.release()
    finally:
        for call in running.values():
            call.future.release()
    return suspects


@contextmanager
def _asking() -> Iterator[None]:
    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError) as error:
        raise _Lost from error
