"""Pay-as-you-go pensions."""

from collections.abc import Mapping

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.life.backward import lifetime_period
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.period import Period
from hetmacro.agents.population import Population
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.part import AGENTS, MarketPrices, Mean, Values
from hetmacro.markets.parts.people import People, population_of, shares_of, types_of
from hetmacro.markets.timing import Variables
from hetmacro.shocks.discrete import support

PENSIONS = "_pensions"
INSURED_LABOR = "_insured_labor"


def _life_cycles(people: People) -> list[LifeCycleConsumer]:
    return [agent for agent in types_of(people) if isinstance(agent, LifeCycleConsumer)]


def has_retirees(people: People) -> bool:
    """Say whether any type retires, so that there are pensions to pay for."""
    return any(agent._retired.any() for agent in _life_cycles(people))


def _pensions(agent: LifeCycleConsumer, period: Period) -> Array:
    """Return pensions (B, P, T, 1), per unit of the wage and of permanent income."""
    state = period.state()
    return plain(agent.pension * agent._units(state) * state.retired, period.shape)


def pensions_paid(outcomes: Outcomes) -> Numbers:
    """Return each household's pension, per unit of the wage and of permanent income."""
    period = outcomes.choice.period
    if not isinstance(period.agent, LifeCycleConsumer):
        return 0.0
    return _pensions(period.agent, period).ravel()[outcomes.cell]


def insured_labor(outcomes: Outcomes) -> Numbers:
    """Return each household's labor, if it pays the pension tax."""
    return outcomes.labor if isinstance(outcomes.choice.period.agent, LifeCycleConsumer) else 0.0


def pension_tax(agents: People, prices: Mapping[str, float] | None = None) -> float:
    """Return the tax on wages that pays for the retirees' pensions in a stationary population.

    It needs no solution. Only types with a life cycle pay it.

    Parameters
    ----------
    agents : LifeCycleConsumer, list of them, or Population
    prices : dict, optional
        Any further prices that their hooks read.

    Returns
    -------
    float
        For each agent's `pension_tax`.
    """
    checks.instance("agents", agents, Agent, list, tuple, Population)
    people = population_of(agents)
    pensions = 0.0
    wages = 0.0
    for agent, share in zip(people.agents, shares_of(people).values(), strict=True):
        if isinstance(agent, LifeCycleConsumer):
            period = lifetime_period(agent, {"r": 0.0, "w": 1.0, **(prices or {})})
            values, chances = support(agent.initial_income)
            growth = np.cumprod(np.append(1, agent._profiles["growth"] / agent.trend_growth))
            income = share * (values @ chances) * growth * agent._heads / agent.people_per_newborn
            pensions += income @ period.average(_pensions(agent, period))
            wages += income @ period.average(period.labor)
    if pensions and pensions >= wages:
        raise ParameterError(
            f"Pensions cost {pensions / wages:.3g} times all wages, so no tax can pay for them. "
            "Lower pension or raise retirement_age."
        )
    return float(pensions / wages) if pensions else 0.0


def require_no_other_tax(people: People, tax: float) -> None:
    """Refuse an agent whose own `pension_tax` is neither 0 nor the `tax` that a market sets."""
    for agent in _life_cycles(people):
        if agent.pension_tax and abs(agent.pension_tax - tax) > 1e-9:
            raise ParameterError(
                f"pension_tax is {agent.pension_tax:g}, but a market sets the tax that balances "
                f"pensions, {tax:.6g}. Leave it at 0."
            )


class PensionBudget:
    """A tax on the wages of those with a life cycle pays for the pensions of the same date.

    Both are in units of the wage::

        pension_tax * insured labor = pensions

    The `guess` is exact in a steady state, unless labor depends on prices.
    """

    unknown = "pension_tax"
    condition = "pension budget"

    def __init__(self, people: People, prices: Mapping[str, float]) -> None:
        self.guess = pension_tax(people, prices)

    def inputs(self, prices: MarketPrices) -> Values:
        """Return households' inputs with the tax as a parameter of theirs."""
        inputs = dict(prices.inputs)
        inputs[AGENTS + self.unknown] = inputs.pop(self.unknown)
        return inputs

    def budget(self, x: Variables, inputs: Values, mean: Mean) -> Numbers:
        """Return the tax raised, less the pensions paid."""
        return x.pension_tax * mean(INSURED_LABOR) - mean(PENSIONS)
