"""The household of Castañeda, Díaz-Giménez and Ríos-Rull (1998)."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.arrays import Array
from hetmacro.namespace import Prices, State
from hetmacro.shocks.employment import Employment


class MultiTypeWorker(Agent):
    """One skill type of worker. A `Population` of them gives each its own risk of unemployment.

    The defaults are the paper's benchmark, in which a period is an eighth of a year and the
    aggregate states are "expansion" and "recession".

    Parameters
    ----------
    efficiency : float
        The employed earn ``w * efficiency * hours``.
    employment : Employment
    home_income : float
        What the unemployed produce at home. It is not part of output.
    discount, risk_aversion, borrowing_limit, hours, survival, annuities, grid
        As for `Agent`.
    """

    discount: Any = 0.96 ** (1 / 8)
    risk_aversion: float = 1.5
    efficiency: float = 1.0
    employment: Employment = Employment.from_spells(
        unemployment={"expansion": 0.0603, "recession": 0.0997},
        spells={"expansion": 10, "recession": 14},
        period=6,
        turns="minimal",
    )
    home_income: float = 0.9182

    def validate(self) -> None:
        """Check the parameters."""
        checks.number("efficiency", self.efficiency, above=0)
        checks.instance("employment", self.employment, Employment)
        checks.number("home_income", self.home_income, at_least=0)

    def labor(self, state: State) -> Array:
        """Efficiency times hours if employed, and otherwise nothing."""
        return self.efficiency * state.hours * state.employed

    def income(self, state: State, prices: Prices) -> Array:
        """Wages if employed, and otherwise home production."""
        return np.where(state.employed, prices.w * self.labor(state), self.home_income)
