"""What a market counts of households' illiquid assets."""

import numpy as np

from hetmacro.agents.second_state import Illiquid
from hetmacro.arrays import Numbers
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.stock import R_ILLIQUID
from hetmacro.engine.stock_outcomes import StockOutcomes
from hetmacro.markets.parts.people import People, types_of
from hetmacro.parameters import values_of

CAPITAL = "illiquid_capital"  # a variable of any market in which some households hold that
OF_THE_DEAD = "_illiquid_of_the_dead"
AFTER_THE_LAST_AGE = "_illiquid_after_the_last_age"


def assets_of(people: People) -> list[Illiquid]:
    """Return the illiquid asset of each type that has one."""
    values = (value for agent in types_of(people) for value in values_of(agent).values())
    return [value for value in values if isinstance(value, Illiquid)]


def hold_capital(people: People) -> bool:
    """Say whether some type has an illiquid asset that firms may use."""
    return any(asset.capital for asset in assets_of(people))


def _capital(outcomes: Outcomes) -> Numbers:
    if not isinstance(outcomes, StockOutcomes) or not outcomes.terms.state.capital:
        return 0.0
    return outcomes.terms.price * outcomes.next_stock


def _of_the_dead(outcomes: Outcomes) -> Numbers:
    """Return what those held who were like each survivor, and have died by chance."""
    period = outcomes.period
    if not (isinstance(outcomes, StockOutcomes) and outcomes.terms.state.is_traded):
        return 0.0
    survival = period.risks.survival.take(outcomes.member, mode="clip")
    return outcomes.held * (1 / survival - 1) * period.traits.leaves_estates


def _after_the_last_age(outcomes: Outcomes) -> Numbers:
    """Return what each household of the last age leaves, before a return of `r_illiquid`."""
    period = outcomes.period
    lifetime = period.traits.lifetime
    if not isinstance(outcomes, StockOutcomes) or lifetime is None:
        return 0.0
    worth = outcomes.terms.in_estate[-1] / (1 + period.prices.get(R_ILLIQUID, 0.0))
    return np.where(outcomes["age"] == lifetime.years[-1], worth * outcomes.next_stock, 0.0)


TOTALS = {CAPITAL: _capital, OF_THE_DEAD: _of_the_dead, AFTER_THE_LAST_AGE: _after_the_last_age}
