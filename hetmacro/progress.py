"""A channel on which long solves say what they are doing. By default nobody listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
