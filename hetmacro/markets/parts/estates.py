"""What becomes of the assets of those who die without annuities."""

import numpy as np

from hetmacro.arrays import Numbers
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.stock import R_ILLIQUID
from hetmacro.markets.parts import illiquid
from hetmacro.markets.parts.part import MarketPrices, Mean, Part, Values, with_payment
from hetmacro.markets.parts.premia import AFTER_THE_LAST_AGE, OF_THE_DEAD
from hetmacro.markets.timing import Variables

NEWBORNS_WEALTH = "_newborns_wealth"


def newborns_wealth(outcomes: Outcomes) -> Numbers:
    """Return the wealth that each household brings from outside the economy, at birth."""
    lifetime = outcomes.period.traits.lifetime
    if lifetime is None:
        return 0.0
    return np.where(outcomes["age"] == lifetime.years[0], outcomes.wealth, 0.0)


class Inheritance(Part):
    """Estates are paid out to the living, in proportion to permanent income ``p``.

    The dead leave what was saved last period, less what the survivors carry in::

        inheritance * E[p] = (1 + r) * (lag(A) / trend - survivors' wealth)

    Here ``r`` is after tax, as the dead would have got it. If some households `invest`, an
    estate also has the premium on its risky part. If some `trade` an illiquid asset, it has that,
    with its return.
    """

    unknown = "inheritance"
    condition = "estates"
    guess = 0.0

    def __init__(self, invest: bool, trade: bool) -> None:
        self.invest = invest
        self.trade = trade

    def inputs(self, prices: MarketPrices) -> Values:
        """Return households' inputs with the inheritance as income that they foresee."""
        inputs = dict(prices.inputs)
        inheritance = inputs.pop(self.unknown)
        return with_payment(inputs, inheritance)

    def budget(self, x: Variables, inputs: Values, mean: Mean) -> Numbers:
        """Return what the living inherit, less what the dead leave."""
        left = x.lag(x.A) / x.trend - mean("wealth") + mean(NEWBORNS_WEALTH)
        estates = (1 + inputs["r"]) * left
        if self.invest:
            estates = estates + mean(OF_THE_DEAD) + x.lag(mean(AFTER_THE_LAST_AGE)) / x.trend
        if self.trade:
            of_the_old = x.lag(mean(illiquid.AFTER_THE_LAST_AGE)) / x.trend
            with_return = (1 + inputs.get(R_ILLIQUID, 0.0)) * of_the_old
            estates = estates + mean(illiquid.OF_THE_DEAD) + with_return
        return x.inheritance * mean("permanent_income") - estates
