"""The household of Krusell and Smith (1998)."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.arrays import Array
from hetmacro.namespace import Prices, State
from hetmacro.shocks.employment import Employment


class KSConsumer(Agent):
    """A household that is employed or not, with odds that move over the business cycle.

    The defaults are the quarterly benchmark of Krusell and Smith (1998). Hooks can read
    ``state.employed`` and the current ``state.unemployment_rate``.

    Parameters
    ----------
    employment : Employment
        The moves in and out of work.
    hours : float, Leisure, Separable or GHH
        Hours of the employed, fixed or chosen.
    home_income : float
        Goods that the unemployed get from outside the market, at nobody's cost.
    replacement_rate : float
        The unemployment benefit, as a fraction of `w`. The employed of the same type pay for it
        in equal parts, which with fixed hours is a tax on wages at the rate
        ``replacement_rate * u / (hours * (1 - u))``.
    discount, risk_aversion, borrowing_limit, survival, annuities, grid
        As for `Agent`.
    """

    discount: Any = 0.99
    employment: Employment = Employment.from_spells(
        unemployment={"bad": 0.10, "good": 0.04}, spells={"bad": 2.5, "good": 1.5}
    )
    hours: Any = 0.3271
    home_income: float = 0.0
    replacement_rate: float = 0.0

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("employment", self.employment, Employment)
        checks.number("home_income", self.home_income, at_least=0)
        checks.number("replacement_rate", self.replacement_rate, at_least=0)

    def labor(self, state: State) -> Array:
        """Hours if employed, and otherwise nothing."""
        return state.hours * state.employed

    def income(self, state: State, prices: Prices) -> Array:
        """Wages less the insurance tax if employed; otherwise the benefit and home income."""
        benefit = self.replacement_rate * prices.w
        tax = benefit * state.unemployment_rate / (1 - state.unemployment_rate)
        earnings = prices.w * self.labor(state)
        return np.where(state.employed, earnings - tax, benefit + self.home_income)
