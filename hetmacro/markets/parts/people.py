"""A market's households, which users give as one agent, a list or a `Population`."""

from collections.abc import Sequence

import numpy as np

from hetmacro.agents.base import Agent
from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.agents.ind_shock import PermanentIncomeAgent
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.population import Population, solved_types, type_shares
from hetmacro.arrays import Numbers
from hetmacro.engine.solved import SolvedType, SolvedTypes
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
    return {"": 1.0} if isinstance(people, Agent) else type_shares(population_of(people))


def problems_of(people: People) -> list[AgentProblem]:
    """Return each type's problem, with no aggregate risk. A pension that is to be found is 1."""
    return [AgentProblem(_with_a_pension(agent)) for agent in types_of(people)]


def is_balanced(agent: Agent) -> bool:
    """Say whether it is the pension of an agent that a market adjusts, and not its tax."""
    return isinstance(agent, LifeCycleConsumer) and isinstance(agent.pension, str)


def _with_a_pension(agent: Agent) -> Agent:
    return agent.replace(pension=1.0) if is_balanced(agent) else agent


def growth_of_births(people: People) -> Numbers | None:
    """Return the factor by which newborns outnumber the last, if any type has a life cycle."""
    lives = (agent for agent in types_of(people) if isinstance(agent, LifeCycleConsumer))
    return next((agent.population_growth for agent in lives), None)


def solved_as(people: People, solved: Sequence[SolvedType]) -> SolvedTypes:
    """Return the record of these households, if their types have these solutions."""
    if isinstance(people, Agent):
        return SolvedTypes.lone(solved[0])
    return solved_types(population_of(people), solved)


def highest_discount(problem: AgentProblem) -> float:
    """Return a type's discount factor in its most patient state."""
    return float(problem.states.columns["discount"].max())


def impatient_rate(people: People, lowest: float) -> float:
    """Return an interest rate above `lowest` that leaves even the most patient some impatience."""
    discount = max(map(highest_discount, problems_of(people)))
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
