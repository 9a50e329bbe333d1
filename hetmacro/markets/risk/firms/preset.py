"""The shocks of a `KrusellSmithMarket`, as those of a stationary market under risk."""

import numpy as np

from hetmacro import names
from hetmacro.agents.base import Agent
from hetmacro.agents.family import Family
from hetmacro.agents.population import Population
from hetmacro.engine.inputs import InputPath
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import MarketHooks
from hetmacro.markets.parts.people import People, types_of
from hetmacro.markets.risk.firms.economy import RiskMarket, columns_by_state
from hetmacro.markets.risk.firms.first_guess import TECHNOLOGY
from hetmacro.markets.risk.hooks.shocks import Shocks
from hetmacro.parameters import values_of
from hetmacro.shocks.employment import Employment, matched

LEAST_FINDING = 1e-7  # which stands for none, since a stationary economy must have some


def _cyclical(agent: Agent) -> dict[str, Employment]:
    """Return an agent's parameters whose rate of unemployment moves with the cycle."""
    parameters = values_of(agent).items()
    return {
        name: x for name, x in parameters if isinstance(x, Employment) and x.unemployment.size > 1
    }


def agents_on_average(market: RiskMarket) -> People:
    """Return the households, with the flows into and out of work that they have in the long run."""
    types = []
    for agent in types_of(market.agents):
        if isinstance(agent, Family):
            raise ParameterError(
                "The household of complete_markets() is made for the cycle, and has no steady "
                "state. Use AiyagariMarket(...).complete_markets().solve().under_risk(...)."
            )
        jobs = {name: own.average(market.productivity) for name, own in _cyclical(agent).items()}
        types.append(agent.replace(**jobs) if jobs else agent)
    if isinstance(market.agents, Population):
        return market.agents.replace(agents=types)
    return types[0] if isinstance(market.agents, Agent) else tuple(types)


def shocks_of(market: RiskMarket, stationary: MarketHooks) -> Shocks:
    """Return what the aggregate states do to the parameters of the market on average."""
    cycle = market.productivity
    size = len(cycle)
    firms, growth, prices = columns_by_state(market)
    if (growth != 1).any():
        raise ParameterError(
            "productivity has a column growth, which cannot go with a government, ages, inherited "
            "estates or a natural limit. Drop it, or shock the agents' trend_growth by under_risk."
        )
    by_state = {f"firm.{name}": [getattr(firm, name) for firm in firms] for name in TECHNOLOGY}
    by_state |= {f"prices.{name}": list(values) for name, values in prices.items()}
    levels = {
        name: np.tile(values, (size, 1)) for name, values in by_state.items() if np.ptp(values)
    }
    places = {name: names.find(stationary, name) for name in levels}
    unemployment = {}
    for i, agent in enumerate(types_of(market.agents)):
        for name, own in _cyclical(agent).items():
            jobs = matched(own, cycle)
            unemployment[i] = jobs.unemployment
            flows = {
                "job_finding": jobs.transition[..., 0, 1].clip(LEAST_FINDING),
                "job_loss": jobs.transition[..., 1, 0],
            }
            for flow, chances in flows.items():
                everybody = names.find(stationary, f"{name}.{flow}").items()
                paths = (InputPath("", {path: level}, np.zeros(0)) for path, level in everybody)
                places[f"_{flow}_{i}"] = next(dict(x.places) for x in paths if x.of_type(i))
                levels[f"_{flow}_{i}"] = chances
    if not levels:
        raise ParameterError(
            "Nothing differs between the states of productivity, so K is constant and there is no "
            "rule to estimate. Without aggregate risk, use an AiyagariMarket."
        )
    parameters = {
        name: InputPath(name, found, np.zeros(0), shift=False) for name, found in places.items()
    }
    return Shocks({"productivity": cycle}, {}, parameters, levels, unemployment)
