"""A channel on which long solves say what they are doing, and a bar. By default nobody listens."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def report(status: str) -> None:
    """Pass a line of status to the listener, if there is one."""
    listener = _listener.get()
    if listener is not None:
        listener(status)


def is_heard() -> bool:
    """Return whether there is a listener."""
    return _listener.get() is not None


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send every status reported inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def shown(title: str) -> Iterator[None]:
    """Show what is reported inside the block beside a bar, unless somebody is listening already."""
    if is_heard() or not sys.stderr.isatty():
        yield
        return
    with bar() as display:
        task = display.add_task(title, total=None, status="")
        with listening(lambda status: display.update(task, status=status)):
            yield


def bar() -> "Progress":
    """Return a bar on standard error, which shows only in a terminal. Its tasks need a `status`."""
    from rich import progress
    from rich.console import Console

    hidden = not sys.stderr.isatty()
    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(20),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True, quiet=hidden),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # which must not take output from a pipe
        disable=hidden,
    )
