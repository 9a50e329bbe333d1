"""What portfolios and Epstein–Zin preferences make of great wealth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import hetmacro as hm
from hetmacro.engine.fortunes import rich
from tests.models import policy_of
from tests.portfolio.models import AGENTS, STOCKS, skills, solved


def test_return_risk_gives_wealth_a_pareto_tail():
    portfolio = hm.Portfolio(excess_return=0.08, sd=0.3, nodes=5)
    agent = hm.MarkovConsumer(discount=0.94, productivity=skills(3), portfolio=portfolio)
    people = agent.solve(r=-0.02).distribution()
    shock = hm.Shock.lognormal(0.3, nodes=5)
    excess = 1.06 * shock.values - 0.98
    share = brentq(lambda s: shock.probabilities @ (excess / (0.98 + s * excess)), 0, 1)
    growth = 0.94 * (0.98 + share * excess)
    exponent = brentq(lambda power: shock.probabilities @ growth**power - 1, 1, 10)
    above = [people.where(lambda x, level=level: x.wealth > level).share for level in (2e3, 2e4)]
    assert np.log10(above[0] / above[1]) == pytest.approx(exponent, 0.03)
    assert exponent < 2
    with pytest.raises(hm.ParameterError, match="moment is infinite"):
        people.variance("wealth")


@pytest.mark.parametrize("name", ["by state", "levered", "recursive", "recursive hours"])
def test_the_very_rich_are_as_their_own_recursion_says(name):
    solution = AGENTS[name].replace(grid=hm.AssetGrid(points=1500)).solve(r=0.02)
    limit = rich(policy_of(solution).period)
    state = np.arange(limit.mpc.size)
    assert_allclose(solution.mpc(5e3, state=state), limit.mpc, 1e-3)
    if solution.agent.portfolio:
        assert_allclose(solution.risky_share(5e4, state=state), limit.shares, atol=3e-4)


@pytest.mark.parametrize("name", ["permanent", "correlated"])
def test_conditions_know_the_portfolio_and_the_elasticity(name):
    conditions = AGENTS[name].conditions(r=0.02)
    assert solved(name).mpc(1e10) == pytest.approx(conditions.limiting_mpc, 1e-4)
    assert solved(name).risky_share(1e10) == pytest.approx(conditions.risky_share, abs=1e-4)


@pytest.mark.parametrize("elasticity", [None, 0.9999])
def test_the_idle_rich_consume_their_share_on_the_default_grid(elasticity):
    agent = hm.MarkovConsumer(
        discount=0.936,
        risk_aversion=10,
        elasticity_of_substitution=elasticity,
        productivity=skills(3),
        hours=hm.Leisure(consumption_share=0.4),
        portfolio=hm.Portfolio(excess_return=0.05, limits=(0.2, 0.7)),
    )
    in_goods = 1 - 0.4 * (1 - 1 / (elasticity or 0.1))
    mpc = 1 - (0.936 * 1.065 ** (1 - in_goods)) ** (1 / in_goods)
    assert_allclose(agent.solve(r=0.03).mpc([1e4, 1e5], state=1), mpc, 1e-5)


@pytest.mark.parametrize("portfolio", [None, STOCKS])
def test_value_keeps_its_digits_where_utility_underflows(portfolio):
    agent = hm.LifeCycleConsumer(
        ages=30,
        discount=0.96,
        risk_aversion=25,
        transitory_sd=0.2,
        retirement_age=20,
        pension=0,
        portfolio=portfolio,
    )
    solution = agent.solve(r=0.02)
    cash = np.array([1, 10, 100])
    # With no income ahead, value is homogeneous in cash, and its slope is marginal utility.
    exact = solution.consumption(cash, age=22) ** -25 * cash / -24
    assert_allclose(solution.value(cash, age=22), exact, 1e-5)
    recursive = agent.replace(elasticity_of_substitution=1 / 25).solve(r=0.02)
    assert_allclose(solution.value(cash, age=5), recursive.value(cash, age=5), 24e-3)
