"""Totals are per living head while deaths and births move."""

import numpy as np
import pytest

import hetmacro as hm
from tests.models import LIFE

GRID = hm.AssetGrid(points=80)
AGENT = LIFE.replace(annuities=False, population_growth=1.02, trend_growth=1.01, grid=GRID)
FIRM = hm.CobbDouglas(depreciation=0.3)
STATE = hm.Government(balance="labor_tax", spending=0.05, debt=0.1)
SHOCKS = {"population_growth": np.array([-0.2, -0.1]), "survival": np.full(3, -0.05)}


class TwoAges(hm.LifeCycleConsumer):
    def labor(self, state):
        return np.where(state.age == 0, 1, 0.3) * state.permanent_income


class Watching(hm.AiyagariMarket):
    outcomes = {"heads": lambda h: 1 + 0 * h.age}  # noqa: RUF012

    def set_prices(self, x):
        gift = 0.1 * (x.trend - x.steady(x.trend))
        return super().set_prices(x) | {"early": x.trend, "lump_sum": gift}

    def aggregates(self, x):
        return super().aggregates(x) | {"late": x.trend}


def test_a_baby_bust_leaves_fewer_workers_per_head():
    agent = TwoAges(ages=2, discount=0.9, population_growth=1.25)
    bust = {"population_growth": [1.0]}
    given = agent.solve(r=0.5).transition(bust, horizon=3)
    assert given.labor.to_numpy() == pytest.approx([0.65, 1.24 / 1.8, 1.24 / 1.8])
    path = Watching(agent, FIRM).solve().transition(bust, horizon=40)
    assert path.L[0] == pytest.approx(0.65)
    assert path.heads.to_numpy() == pytest.approx(1)
    for trend in (path.early, path.late):  # 1.8 people become 2, and then 2.25 and 2.8125
        assert trend[:3].to_numpy() == pytest.approx([2 / 1.8, 1.125, 1.25])


def test_means_at_given_prices_are_those_of_the_living():
    people = hm.Population([AGENT, AGENT.replace(survival=0.9)], [0.3, 0.7])
    longer = hm.Population([AGENT, AGENT.replace(survival=0.95)], [0.3, 0.7])
    path = people.solve(r=0.02).transition(to=longer.solve(r=0.02), horizon=6)
    assert path.assets[5] == pytest.approx(path.distribution_at(5).mean("assets"))


@pytest.mark.parametrize("name", SHOCKS)
def test_the_accounts_hold_per_living_head(name):
    steady = hm.AiyagariMarket(AGENT, FIRM, estates="inherited", government=STATE).solve()
    path = steady.transition({name: hm.Shift(SHOCKS[name])}, horizon=60)
    assert (path.C + path.I + 0.05 - path.Y).abs().max() < 1e-6
    assert path.C[1] == pytest.approx(path.distribution_at(1).mean("consumption"))


@pytest.mark.parametrize("name", SHOCKS)
def test_the_linear_response_is_per_living_head_too(name):
    steady = Watching(AGENT, FIRM, estates="inherited", government=STATE).solve()
    small = 1e-3 * SHOCKS[name]
    path = steady.transition({name: hm.Shift(small)}, horizon=60)
    linear = steady.impulse_response({name: small}, horizon=60)
    for column in ("K", "C", "L", "r", "early", "late", "labor_tax", "inheritance"):
        change = (path[column] - getattr(steady, column)).to_numpy()
        assert linear[column].to_numpy() == pytest.approx(change, abs=5e-3 * abs(change).max())


def test_a_market_can_set_survival():
    class Healthy(hm.AiyagariMarket):
        def set_prices(self, x):
            w = super().set_prices(x)["w"]
            return {"w": w, "agents.survival": 0.9 + 0.05 * w}

    class Circular(Healthy):
        def set_prices(self, x):
            return super().set_prices(x) | {"early": x.trend}

    agent = AGENT.replace(survival=0.93, retirement_age=None, pension=1)
    boom = {"firm.productivity": [1.1]}
    path = Healthy(agent, FIRM, estates="inherited").solve().transition(boom, horizon=60)
    assert path.outside_income.abs().max() < 1e-6
    assert path.C[1] == pytest.approx(path.distribution_at(1).mean("consumption"))
    with pytest.raises(hm.ParameterError, match=r"reads x\.trend.*an unknown"):
        Circular(agent, FIRM, estates="inherited").solve().transition(boom, horizon=60)
