"""Warm starts for a series of similar solves, such as the trials of an estimation.

The solves happen inside a user's own function, so no argument can carry the guesses to them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from hetmacro.engine.policy import SavingPolicy


class _Trial(NamedTuple):
    guesses: list[SavingPolicy]
    found: list[SavingPolicy]


_trial: ContextVar[_Trial | None] = ContextVar("trial", default=None)


@contextmanager
def remembering(policies: list[SavingPolicy]) -> Iterator[None]:
    """Start the n-th solve in the block from ``policies[n]``, and leave its policy there."""
    trial = _Trial(policies, [])
    token = _trial.set(trial)
    try:
        yield
    finally:
        _trial.reset(token)
        policies[: len(trial.found)] = trial.found


def recall() -> SavingPolicy | None:
    """Return the policy from which the next solve may start, if there is one."""
    trial = _trial.get()
    if trial is None or len(trial.found) >= len(trial.guesses):
        return None
    return trial.guesses[len(trial.found)]


def keep(policy: SavingPolicy) -> None:
    """Note the policy that a solve has found."""
    if (trial := _trial.get()) is not None:
        trial.found.append(policy)
