"""What becomes of the assets of those who die without annuities."""

import numpy as np

from hetmacro.agents.base import Agent
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.arrays import Numbers
from hetmacro.markets.parts.part import MarketPrices, Mean, Values, with_payment
from hetmacro.markets.timing import Variables

NEWBORNS_WEALTH = "_newborns_wealth"


def leaves_estates(agent: Agent) -> bool:
    """Say whether households of this type can die with assets that no annuity takes."""
    survival = (
        agent._profiles["survival"] if isinstance(agent, LifeCycleConsumer) else agent.survival
    )
    dies_early = np.min(survival, initial=1) < 1
    bequeaths = getattr(agent, "bequest_weight", 0)
    return bool(dies_early or bequeaths) and not agent.annuities


def newborns_wealth(outcomes: Outcomes) -> Numbers:
    """Return the wealth that each household brings from outside the economy, at birth."""
    agent = outcomes.choice.period.agent
    if not isinstance(agent, LifeCycleConsumer):
        return 0.0
    return np.where(outcomes["age"] == agent._years[0], outcomes.wealth, 0.0)


class Inheritance:
    """Estates are paid out to the living, in proportion to permanent income ``p``.

    The dead leave what was saved last period, less what the survivors carry in::

        inheritance * E[p] = (1 + r) * (lag(A) / trend - survivors' wealth)

    Here ``r`` is after tax, as the dead would have got it.
    """

    unknown = "inheritance"
    condition = "estates"
    guess = 0.0

    def inputs(self, prices: MarketPrices) -> Values:
        """Return households' inputs with the inheritance as income that they foresee."""
        inputs = dict(prices.inputs)
        inheritance = inputs.pop(self.unknown)
        return with_payment(inputs, inheritance)

    def budget(self, x: Variables, inputs: Values, mean: Mean) -> Numbers:
        """Return what the living inherit, less what the dead leave."""
        left = x.lag(x.A) / x.trend - mean("wealth") + mean(NEWBORNS_WEALTH)
        return x.inheritance * mean("permanent_income") - (1 + inputs["r"]) * left
