"""The object through which a market's hooks read variables, at one date or at many."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.namespace import Namespace


class Variables(Namespace):
    """A market's variables by name, with `lag`, `lead` and `steady` to move them in time.

    In a steady state each is a number, and those three change nothing. On a path, the last axis
    holds the old steady state, the dates, and the new steady state.
    """

    _noun = "variable"
    _remedy = (
        " Households' totals are not yet known in set_prices: make what it needs an unknown, "
        "and add a condition for it."
    )
    _shifts: list[int]

    def __init__(
        self, names: Collection[str], fetch: Callable[[str], Any], shifts: list[int]
    ) -> None:
        super().__init__(names, fetch)
        self._set(_shifts=shifts)

    def _moved(self, values: Any, periods: int) -> Any:
        if isinstance(values, str):
            values = getattr(self, values)
        self._shifts.append(abs(periods))
        if np.ndim(values) == 0:
            return values
        last = np.shape(values)[-1] - 1
        dates = (np.arange(last + 1) + periods).clip(0, last)
        dates[[0, -1]] = 0, last  # nothing was foreseen before date 0
        return values[..., dates]

    def lag(self, values: Any, periods: int = 1) -> Any:
        """Return a variable, a parameter or a formula of them as it was `periods` earlier."""
        return self._moved(values, -checks.integer("periods", periods))

    def lead(self, values: Any, periods: int = 1) -> Any:
        """Return it as it will be `periods` later."""
        return self._moved(values, checks.integer("periods", periods))

    def steady(self, values: Any) -> Any:
        """Return it as it is in the steady state to which the economy is heading."""
        values = self._moved(values, 0)
        if np.ndim(values) == 0:
            return values
        return values[..., np.where(np.arange(np.shape(values)[-1]) == 0, 0, -1)]
