"""Results do not depend on the unit of money."""

from functools import cache

import numpy as np
import pytest

import hetmacro as hm
from tests.models import LEISURE, LIFE

LEVELS = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.4, states=3).to_levels()
GRID = hm.AssetGrid(points=100)
WORKER = hm.MarkovConsumer(discount=0.95, risk_aversion=2, productivity=LEVELS, grid=GRID)
FADING = 0.6 ** np.arange(150)
MONEY = [1e-7, 1e9]


class Paid(hm.MarkovConsumer):
    gift: float = 0.0
    tax: float = 0.0

    def income(self, state, prices):
        return (1 - self.tax) * prices.w * self.labor(state) + self.gift + prices.bonus


class Endowed(hm.Market):
    """A bonus, which only the households' hook reads, falls as their assets rise."""

    money: float = 1.0
    news: float = 0.0

    def unknowns(self):
        return {"bonus": 0.0, "inflation": 0.0}

    def set_prices(self, x):
        return {"r": 0.02 + 0.1 * x.inflation, "w": self.money}

    def conditions(self, x):
        prices = x.inflation - 0.5 * x.lead(x.inflation) - self.news
        budget = x.income - self.money + 0.1 * (x.lag(x.A) - self.money)
        return {"budget": budget, "prices": prices}


def production(money, agent=WORKER, **options):
    firm = hm.CobbDouglas(depreciation=0.08, productivity=money**0.64)
    return hm.AiyagariMarket(agent, firm, **options)


def economy(kind, money):
    """Return a market, and a shock to it."""
    boom = {"firm.productivity": 0.01 * money**0.64 * FADING}
    if kind == "hours":
        return production(money, WORKER.replace(hours=LEISURE)), boom
    if kind == "riskless":
        government = hm.Government(balance="transfer")
        return production(money, government=government).complete_markets(), boom
    if kind in ("transfer", "labor_tax"):
        market = production(money, government=hm.Government(balance=kind))
        return market, {"spending": 0.01 * money * FADING}
    if kind == "estates":
        agent = LIFE.replace(annuities=False, grid=GRID)
        return production(money, agent, estates="inherited"), {"pension": 0.01 * FADING[:40]}
    if kind == "bonds":
        market = hm.BondMarket(WORKER.replace(borrowing_limit=-money), w=money)
        return market, {"w": 0.001 * money * FADING}
    agent = Paid(discount=0.95, risk_aversion=2, productivity=LEVELS, grid=GRID)
    return Endowed(agent, money=money), {"news": 0.001 * FADING}


@cache
def results(kind, money):
    market, shock = economy(kind, money)
    steady = market.solve()
    path = steady.transition({name: hm.Shift(x) for name, x in shock.items()})
    linear = steady.impulse_response(shock)
    moments = steady.moments(
        {name: hm.AR1(persistence=0.6, innovation_sd=x[0]) for name, x in shock.items()},
        horizon=150,
    )
    responses = [path.C / steady.C - 1, path.r - steady.r, linear.C / steady.C, linear.r]
    return responses, moments[["volatility", "autocorrelation"]].drop(
        "outside_income", errors="ignore"
    )


@pytest.mark.parametrize("money", MONEY)
@pytest.mark.parametrize(
    "kind", ["hours", "riskless", "transfer", "labor_tax", "estates", "bonds", "own"]
)
def test_paths_and_moments_are_the_same_in_any_unit(kind, money):
    responses, moments = results(kind, money)
    right_responses, right_moments = results(kind, 1.0)
    for found, right in zip(responses, right_responses, strict=True):
        assert found.to_numpy() == pytest.approx(right, abs=1e-3 * right.abs().max())
    assert moments.to_numpy() == pytest.approx(right_moments.to_numpy(), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("productivity", [1, 900, 1400])
def test_a_boom_raises_investment_alike_at_any_productivity(productivity):
    agent = WORKER.replace(grid=hm.AssetGrid())
    steady = production(productivity ** (1 / 0.64), agent).solve()
    response = steady.impulse_response({"firm.productivity": 0.01 * productivity * FADING})
    assert response.I[0] / steady.I == pytest.approx(0.03257, abs=1e-5)


@pytest.mark.parametrize(("money", "bonus"), [(1e-7, 0), (1e9, 0), (1, 1e-17)])
def test_jacobians_in_what_is_zero_are_the_same_in_any_unit(money, bonus):
    agent = Paid(discount=0.95, risk_aversion=2, productivity=LEVELS, grid=GRID)
    amounts = ["gift", "bonus", "borrowing_limit"]
    numbers = ["tax", "discount", "survival"]
    found, right = (
        agent.solve(r=0.02, w=w, prices={"bonus": level}).jacobian(
            horizon=5, inputs=amounts + numbers
        )["assets"]
        for w, level in ((money, bonus), (1, 0))
    )
    for name in amounts + numbers:
        unit = 1 if name in amounts else money
        assert found[name] / unit == pytest.approx(right[name], abs=1e-4 * abs(right[name]).max())
