"""How a market's hooks read variables, and reach other dates."""

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers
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


class Recursive:
    """The timing of an economy under aggregate risk, in which arrays list states of the economy.

    Each call of `lag` reads a variable of the state, and each of `lead` an expectation. They are
    told apart by the order of the calls. Without any given values, it is a steady state.

    Attributes
    ----------
    carried, expected, at_rest : list
        The arguments of `lag`, of `lead` and of `steady` so far. The first are the next period's
        lags, and the means of the second are the last period's leads.
    """

    def __init__(
        self, lags: Array | None = None, leads: Array | None = None, steadies: Array | None = None
    ) -> None:
        self._lags = lags
        self._leads = leads
        self._steadies = steadies
        self.carried: list[Numbers] = []
        self.expected: list[Numbers] = []
        self.at_rest: list[Numbers] = []

    def lag(self, values: Numbers, periods: int) -> Numbers:
        """Return the realized past."""
        for _ in range(periods):
            values = _exchange(values, self.carried, self._lags)
        return values

    def lead(self, values: Numbers, periods: int) -> Numbers:
        """Return the expectation. That of a later date is the expectation of an expectation."""
        for _ in range(periods):
            values = _exchange(values, self.expected, self._leads)
        return values

    def steady(self, values: Numbers) -> Numbers:
        """Return the value without shocks."""
        return _exchange(values, self.at_rest, self._steadies)


def _exchange(values: Numbers, taken: list[Numbers], given: Array | None) -> Numbers:
    """Add `values` to those `taken`, and return the column of `given` that goes with them."""
    taken.append(values)
    if given is None:
        return values
    if len(taken) > given.shape[-1]:
        raise ValueError("it calls x.lag, x.lead or x.steady more often than in the steady state")
    return given[..., len(taken) - 1]


class Variables(Namespace):
    """A market's variables by name, with `lag`, `lead` and `steady` to move them in time.

    In a steady state each is a number, and those three change nothing. On a path each is an array
    over dates. Under aggregate risk it is an array too, and `lead` gives an expectation.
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
        """Return it as it will be `periods` later, or under aggregate risk, its expectation."""
        return self._timing.lead(self._named(values), checks.integer("periods", periods))

    def steady(self, values: Numbers | str) -> Numbers:
        """Return it as it is in the steady state to which the economy is heading."""
        return self._timing.steady(self._named(values))
