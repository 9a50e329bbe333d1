"""Pay-as-you-go pensions."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.life.backward import lifetime_period
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.period import Period
from hetmacro.agents.population import Population
from hetmacro.arrays import Array, plain
from hetmacro.errors import ParameterError
from hetmacro.shocks.discrete import support


def _paid(period: Period) -> Array:
    """Return pensions (B, P, T, 1), per unit of the wage and of permanent income."""
    agent: Any = period.agent
    state = period.state()
    return plain(agent.pension * agent._units(state) * state.retired, period.shape)


def pensions_paid(outcomes: Outcomes) -> Any:
    """Return each household's pension, in the same unit."""
    period = outcomes.choice.period
    return _paid(period).ravel()[outcomes.cell] if period.agent._finite else 0.0


def pension_tax(agents: Any, prices: Any = None) -> float:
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
    people = (
        agents
        if isinstance(agents, Population)
        else Population([agents] if isinstance(agents, Agent) else agents)
    )
    pensions = wages = 0.0
    for agent, share in zip(people.agents, people._shares.values(), strict=True):
        if isinstance(agent, LifeCycleConsumer):
            period = lifetime_period(agent, {"r": 0.0, "w": 1.0, **(prices or {})})
            values, chances = support(agent.initial_income)
            growth = np.cumprod(np.append(1, agent._profiles["growth"] / agent.trend_growth))
            income = share * (values @ chances) * growth * agent._heads / agent.people_per_newborn
            pensions += income @ period.average(_paid(period))
            wages += income @ period.average(period.labor)
    if pensions and pensions >= wages:
        raise ParameterError(
            f"Pensions cost {pensions / wages:.3g} times all wages, so no tax can pay for them. "
            "Lower pension or raise retirement_age."
        )
    return float(pensions / wages) if pensions else 0.0


def with_pension_tax(people: Population, prices: Any) -> tuple[tuple[Agent, ...], float]:
    """Return the types as they are under the balancing tax, and that tax."""
    tax = pension_tax(people, prices)
    for agent in people.agents:
        if (
            abs((given := getattr(agent, "pension_tax", 0)) - tax) > 1e-9
            and given
            and agent._finite
        ):
            raise ParameterError(
                f"pension_tax is {given:g}, but a market sets the tax that balances pensions, "
                f"{tax:.6g}. Leave it at 0."
            )
    return tuple(a.replace(pension_tax=tax) if a._finite else a for a in people.agents), tax
