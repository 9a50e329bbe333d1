"""Warm starts for a series of similar solves, such as the trials of an estimation."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_trial: ContextVar[tuple[list[Any], list[Any]] | None] = ContextVar("trial", default=None)


@contextmanager
def remembering(policies: list[Any]) -> Iterator[None]:
    """Start the n-th solve in the block from ``policies[n]``, and leave its policy there."""
    found: list[Any] = []
    token = _trial.set((policies, found))
    try:
        yield
    finally:
        _trial.reset(token)
        policies[: len(found)] = found


def recall() -> Any:
    """Return the policy from which the next solve may start, if there is one."""
    policies, found = _trial.get() or ([], [])
    return policies[len(found)] if len(found) < len(policies) else None


def keep(policy: Any) -> None:
    """Note the policy that a solve has found."""
    if (trial := _trial.get()) is not None:
        trial[1].append(policy)
