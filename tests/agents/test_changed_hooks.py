"""A hook that reads a global variable must not mix two models when that variable changes."""

import numpy as np
import pytest

import hetmacro as hm

CHAIN = hm.MarkovChain([0.5, 1.5], [[0.9, 0.1], [0.1, 0.9]])
RISE = {"firm.productivity": 1 + 0.01 * 0.7 ** np.arange(120)}
SETTINGS = {"tax": 0.1, "fee": 0.001, "weight": 1.0, "tfp": 1.0}


class Hooks:
    def income(self, state, prices):
        return (1 - SETTINGS["tax"]) * super().income(state, prices)

    def gross_return(self, assets, state, prices):
        return 1 + prices.r - SETTINGS["fee"] * (assets > 0)


class Worker(Hooks, hm.MarkovConsumer):
    def utility(self, c, state):
        return SETTINGS["weight"] * np.log(c)

    def marginal_utility(self, c, state):
        return SETTINGS["weight"] / c

    def inverse_marginal_utility(self, x, state):
        return SETTINGS["weight"] / x


class Mortal(Hooks, hm.LifeCycleConsumer):
    pass


class Exposed(Hooks, hm.KSConsumer):
    pass


class Economy(hm.Market):
    def unknowns(self):
        return {"k": 6.0}

    def set_prices(self, x):
        y = SETTINGS["tfp"] * x.k**0.36
        return {"r": 0.36 * y / x.k - 0.08, "w": 0.64 * y}

    def conditions(self, x):
        return {"capital": x.lag(x.A) - x.k * x.L}


def refused(hook):
    return pytest.raises(hm.ParameterError, match=f"{hook} no longer gives")


@pytest.mark.parametrize(
    ("name", "hook"), [("tax", "income"), ("fee", "gross_return"), ("weight", "utility")]
)
def test_a_steady_state_is_neither_saved_nor_moved(name, hook, monkeypatch, tmp_path):
    steady = hm.AiyagariMarket(Worker(discount=0.95, productivity=CHAIN)).solve()
    monkeypatch.setitem(SETTINGS, name, 2 * SETTINGS[name])
    with refused(f"Worker.{hook}"):
        hm.save(steady, tmp_path / "x.nc")
    with refused(f"Worker.{hook}"):
        steady.transition(RISE)
    monkeypatch.undo()
    hm.save(steady, tmp_path / "x.nc")
    assert hm.load(tmp_path / "x.nc", classes=[Worker]).r == steady.r


def test_queries_are_right_or_refused(monkeypatch):
    solution, twin = (Worker(discount=0.95, productivity=CHAIN).solve(r=0.02) for _ in range(2))
    value = twin.value(2.0, state=0)
    income = twin.distribution().mean("income")
    monkeypatch.setitem(SETTINGS, "tax", 0.3)  # income was evaluated once, at the solve
    assert solution.value(2.0, state=0) == value
    assert solution.distribution().mean("income") == income
    monkeypatch.setitem(SETTINGS, "fee", 0.01)
    with refused("gross_return"):
        solution.simulate(agents=10, periods=5).mean("cash")
    monkeypatch.setitem(SETTINGS, "weight", 2.0)
    with refused("utility"):
        solution.value(2.0, state=0)


@pytest.mark.slow
def test_life_cycles_and_aggregate_risk(monkeypatch, tmp_path):
    life = Mortal(ages=5, discount=0.96).solve(r=0.02)
    cycle = hm.KrusellSmithMarket(Exposed(home_income=0.05)).solve(periods=1500)
    monkeypatch.setitem(SETTINGS, "tax", 0.3)
    for result in (life, cycle):
        with refused("income"):
            hm.save(result, tmp_path / "x.nc")
    with refused("income"):
        cycle.distribution_at(cycle.dates[-1])


def test_a_market_is_probed_too(monkeypatch, tmp_path):
    steady = Economy(hm.MarkovConsumer(discount=0.95, productivity=CHAIN)).solve()
    monkeypatch.setitem(SETTINGS, "tfp", 1.01)
    with refused("in Economy"):
        hm.save(steady, tmp_path / "x.nc")
    with refused("in Economy"):
        steady.impulse_response({"discount": [0.001]}, horizon=150)
