"""How much finer than usual solvers work. Only `check_accuracy` asks for more.

A model may be solved inside a user's own function, so no argument could carry this there.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Fineness(NamedTuple):
    """A factor on each numerical setting."""

    grid: int = 1  # on the points of every grid of assets
    top: int = 1  # on their reach
    nodes: int = 1  # on quadrature nodes, and on those of aggregate capital
    tolerance: int = 1  # which divides tolerances
    horizon: int = 1  # of a market's path
    sample: int = 1  # on the households of a panel


_current: ContextVar[Fineness] = ContextVar("fineness", default=Fineness())  # noqa: B039
_read: ContextVar[set[str] | None] = ContextVar("settings", default=None)


@contextmanager
def refined(factors: Fineness) -> Iterator[set[str]]:
    """Apply these factors to all that is solved in the block, and collect the settings in use."""
    in_use: set[str] = set()
    current = _current.set(factors)
    read = _read.set(in_use)
    try:
        yield in_use
    finally:
        _current.reset(current)
        _read.reset(read)


def factor(setting: str) -> int:
    """Return the factor on a setting, which is 1 unless accuracy is being checked."""
    if (in_use := _read.get()) is not None:
        in_use.add(setting)
    return int(getattr(_current.get(), setting))


def points(usual: int) -> int:
    """Return a grid's number of points, in place of the `usual` one."""
    return usual * factor("grid")


def error(usual: float) -> float:
    """Return the error that a self-sized grid may leave. It falls with the squared gap."""
    return usual / factor("grid") ** 2


def convergence(tolerance: float, max_iterations: int) -> tuple[float, int]:
    """Return a solver's tolerance, which stays clear of rounding, and its most iterations."""
    divisor = factor("tolerance")
    if divisor == 1:
        return tolerance, max_iterations
    return max(tolerance / divisor, min(tolerance, 1e-10)), 3 * max_iterations
