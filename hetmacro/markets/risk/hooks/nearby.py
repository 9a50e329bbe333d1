"""A nearby economy, whose linear solution is a good guide where the steady state's own is not."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hetmacro import names
from hetmacro.arrays import Numbers
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.resolution import MAX_ITERATIONS, TOLERANCE
from hetmacro.engine.solve import solve_at_prices
from hetmacro.engine.solved import AtConstantPrices, Member
from hetmacro.engine.steady_type import SteadyType
from hetmacro.errors import HetmacroError
from hetmacro.markets.equations import MarketHooks
from hetmacro.markets.parts.people import types_of
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.markets.steady.solve import solve_steady

TASTES = 0.05  # the scale of taste shocks, as the value of a share of income


def _with_tastes(steady: SteadyType) -> AtConstantPrices:
    period = steady.period
    if not period.is_abrupt:
        return steady.record
    marginal = period.preferences.marginal(np.full(period.preferences.shape, period.scale))
    scale = TASTES * period.scale * float(np.median(marginal))
    problem = steady.problem.changed({(period.options.name, "taste_scale"): scale})
    return solve_at_prices(problem, steady.record.solved.prices, TOLERANCE, MAX_ITERATIONS)


def with_smooth_choices(people: SteadyPopulation) -> SteadyPopulation:
    """Return households at the same prices, with any taste shocks that derivatives need."""
    if not any(own.period.is_abrupt for own in people.types):
        return people
    members = {own.name: Member(own.share, _with_tastes(own)) for own in people.types}
    return SteadyPopulation(replace(people.solved, members=members))


def _common_risk(steady: SteadyType, prices: list[dict[str, Numbers]]) -> float:
    """Return the sd of a portfolio's mean excess return, over some dates with these prices."""
    means = []
    for own in prices:
        returns = steady.problem.period({**steady.prices, **own}).returns
        assert returns is not None
        means.append((returns.ratio * returns.chances[:, None]).sum(axis=2).mean())
    return float(np.std(means))


def with_risk_of_their_own(
    steady: EquilibriumRecord, people: SteadyPopulation, prices: list[dict[str, Numbers]]
) -> EquilibriumRecord:
    """Return the steady state in which portfolios bear as much risk as these `prices` give them.

    A share responds to the premium in inverse proportion to the variance of the return. If most of
    that comes from the economy, the steady state itself has neither the premium nor the response.
    """
    market: MarketHooks = steady.market
    changes = {}
    for number, (own, agent) in enumerate(zip(people.types, types_of(market.agents), strict=True)):
        portfolio = agent.portfolio
        if portfolio is None or portfolio.shock is not None:
            continue
        risk = _common_risk(own, prices)
        if risk > portfolio.sd / 2:
            for path, level in names.find(market, "portfolio.sd").items():
                if InputPath("", {path: level}, np.zeros(0)).of_type(number):
                    changes[path] = float(np.hypot(level, risk))
    if changes:
        with suppress(HetmacroError):
            return solve_steady(names.assign(market, changes), 1e-6, 100)
    return steady
