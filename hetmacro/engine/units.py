"""The unit of a price or a parameter, which may be money or a pure number.

Its level does not say which, since a transfer or a tax rate may be zero.
"""

from collections.abc import Mapping

import numpy as np

from hetmacro.engine.period import Problem
from hetmacro.errors import HetmacroError


def needs_units(money: float) -> bool:
    """Say whether incomes of this size are so large or small that 1 cannot serve as every unit."""
    return money > 0 and not 0.1 < money < 10


def price_unit(problem: Problem, prices: Mapping[str, float], name: str) -> float:
    """Return the change in a price that moves some income by as much as the mean, or else 0."""
    before = problem.period(prices)
    if name not in before.prices_read:
        return 0.0
    step = 1e-4 * min(before.scale, 1.0)
    try:
        after = problem.period({**prices, name: prices[name] + step})
    except HetmacroError:
        return 0.0
    change = np.abs(after.budget.income - before.budget.income).max()
    return float(step * before.scale / change) if change else 0.0
