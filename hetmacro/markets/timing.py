"""How a market's hooks read variables, and reach other dates."""

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Numbers
from hetmacro.namespace import Lazy, Namespace
from hetmacro.parameters import attach


class Timing(Protocol):
    """What the past, the future and the steady state of a variable mean to one method."""

    def lag(self, values: Numbers, periods: int) -> Numbers:
        """Return the values as they were `periods` earlier."""

    def lead(self, values: Numbers, periods: int) -> Numbers:
        """Return the values as they are expected to be `periods` later."""

    def steady(self, values: Numbers) -> Numbers:
        """Return the values as they are in the steady state."""


class Steady:
    """The timing of a steady state, in which every date is alike.

    Attributes
    ----------
    reach : int
        The sum of all leads and lags taken so far. No formula can reach further in time.
    """

    def __init__(self) -> None:
        self.reach = 0

    def lag(self, values: Numbers, periods: int) -> Numbers:
        """Return the values as they are."""
        self.reach += periods
        return values

    def lead(self, values: Numbers, periods: int) -> Numbers:
        """Return the values as they are."""
        self.reach += periods
        return values

    def steady(self, values: Numbers) -> Numbers:
        """Return the values as they are."""
        return values


class Dates:
    """The timing of a path that is foreseen from date 0.

    The last axis of an array holds the old steady state, the dates, and the new steady state.
    A plain number is the same at every date.
    """

    def lag(self, values: Numbers, periods: int) -> Numbers:
        """Return ``v[t - periods]``, which before date 0 is the old steady state."""
        return _shifted(values, -periods)

    def lead(self, values: Numbers, periods: int) -> Numbers:
        """Return ``v[t + periods]``, which after the last date is the new steady state."""
        return _shifted(values, periods)

    def steady(self, values: Numbers) -> Numbers:
        """Return the new steady state from date 0 on, and the old one before."""
        if np.ndim(values) == 0:
            return values
        path = np.asarray(values)
        dates = np.full(path.shape[-1], -1)
        dates[0] = 0
        return path[..., dates]


def _shifted(values: Numbers, periods: int) -> Numbers:
    if np.ndim(values) == 0:
        return values
    path = np.asarray(values)
    last = path.shape[-1] - 1
    dates = (np.arange(last + 1) + periods).clip(0, last)
    dates[0] = 0  # nothing was foreseen before date 0
    dates[-1] = last
    return path[..., dates]


class Variables(Namespace):
    """A market's variables by name, with `lag`, `lead` and `steady` to move them in time.

    In a steady state each is a number, and those three change nothing. On a path each is an array
    over dates.
    """

    _noun = "variable"
    _timing: Timing

    def __init__(
        self,
        names: Collection[str],
        fetch: Callable[[str], Numbers],
        timing: Timing,
        remedy: str = "",
    ) -> None:
        super().__init__(Lazy(names, fetch))
        attach(self, _timing=timing, _remedy=remedy)

    def __contains__(self, name: str) -> bool:
        return name in self._source

    def _named(self, values: Numbers | str) -> Numbers:
        return getattr(self, values) if isinstance(values, str) else values

    def lag(self, values: Numbers | str, periods: int = 1) -> Numbers:
        """Return a variable, a parameter or a formula of them as it was `periods` earlier."""
        return self._timing.lag(self._named(values), checks.integer("periods", periods))

    def lead(self, values: Numbers | str, periods: int = 1) -> Numbers:
        """Return it as it will be `periods` later."""
        return self._timing.lead(self._named(values), checks.integer("periods", periods))

    def steady(self, values: Numbers | str) -> Numbers:
        """Return it as it is in the steady state to which the economy is heading."""
        return self._timing.steady(self._named(values))
