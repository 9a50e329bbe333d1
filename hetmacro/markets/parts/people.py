"""A market's households, which users give as one agent, a list or a `Population`."""

from collections.abc import Sequence

import numpy as np

from hetmacro.agents.base import Agent
from hetmacro.agents.ind_shock import PermanentIncomeAgent
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.population import Population, PopulationSolution
from hetmacro.agents.solution import Solution
from hetmacro.arrays import Numbers
from hetmacro.errors import ParameterError

People = Agent | Sequence[Agent] | Population


def types_of(people: People) -> tuple[Agent, ...]:
    """Return the agent of each type."""
    if isinstance(people, Population):
        return people.agents
    return (people,) if isinstance(people, Agent) else tuple(people)


def population_of(people: People) -> Population:
    """Return the households as a population, which checks them."""
    return people if isinstance(people, Population) else Population(types_of(people))


def shares_of(people: People) -> dict[str, float]:
    """Return each type's share by name. A lone agent has the empty name."""
    return {"": 1.0} if isinstance(people, Agent) else population_of(people)._shares


def solution_of(people: People, solutions: Sequence[Solution]) -> Solution | PopulationSolution:
    """Return the one solution of a lone agent, and otherwise that of the population."""
    if isinstance(people, Agent):
        return solutions[0]
    return PopulationSolution(population_of(people), list(solutions))


def impatient_rate(people: People, lowest: float) -> float:
    """Return an interest rate above `lowest` that leaves even the most patient some impatience."""
    discount = max(agent._exogenous().columns["discount"].max() for agent in types_of(people))
    return max(0.8 / discount + 0.2 - 1.002, lowest + 0.005)


def trend_of(people: People) -> Numbers:
    """Return the growth factor of the economy, ``trend_growth * population_growth``."""
    first, *others = trends = [_trend(agent) for agent in types_of(people)]
    if any(np.any(trend != first) for trend in others):
        distinct = sorted({float(x) for trend in trends for x in np.ravel(trend)})
        found = "differs" if any(map(np.ndim, trends)) else f"is {distinct}"
        raise ParameterError(f"trend_growth × population_growth {found}. All types must share it.")
    return first


def _trend(agent: Agent) -> Numbers:
    if isinstance(agent, LifeCycleConsumer):
        return agent.trend_growth * agent.population_growth
    return agent.trend_growth if isinstance(agent, PermanentIncomeAgent) else 1.0
