"""Shocks of every kind, to parameters of every kind, and markets of every shape."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hetmacro as hm
from tests.models import JOBS, LIFE, Capital, goods_gap
from tests.under_risk.models import (
    BONDS,
    CAPITAL,
    CYCLE,
    FIRM,
    SAVER,
    WAGES,
    gaps_from_linear,
    two_states,
)

WORKER = hm.KSConsumer(discount=0.93, employment=JOBS, hours=1, replacement_rate=0.3)
TAXED = CAPITAL.replace(government=hm.Government(spending=0.1, debt=0.3, balance="labor_tax"))


class Open(hm.Market):
    rate: float = 0.01

    def unknowns(self):
        return {}

    def set_prices(self, x):
        return {"r": self.rate}

    def conditions(self, x):
        return {}


class Matching(Capital):
    def set_prices(self, x):
        return super().set_prices(x) | {"agents.job_finding": 0.5 * self.tfp**5}


class Expectations(Capital):
    def aggregates(self, x):
        leads = {"mean": x.lead(self.tfp), "square": x.lead(self.tfp**2)}
        return super().aggregates(x) | leads | {"later": x.lead(self.tfp, 2), "old": x.lag(x.A, 2)}


LINEAR = {  # a market, a parameter, and its steady value
    "discount": (CAPITAL, "discount", 0.92),
    "risk aversion": (CAPITAL, "risk_aversion", 2),
    "limit": (BONDS, "borrowing_limit", -0.6),
    "spending": (TAXED, "spending", 0.1),
    "debt": (TAXED, "debt", 0.3),
    "job finding": (hm.AiyagariMarket(WORKER, FIRM), "job_finding", 0.5),
    "set by the market": (Matching(WORKER), "tfp", 1),
    "given prices": (Open(SAVER), "rate", 0.01),
}


@pytest.mark.parametrize("name", LINEAR)
def test_tiny_shocks_give_the_linear_solution(name):
    market, parameter, at_rest = LINEAR[name]
    process = hm.AR1(persistence=0.7, innovation_sd=1e-5)
    columns = ["r"] if market is BONDS else ["A", "C", "r"]
    gaps = gaps_from_linear(market.solve(), parameter, at_rest, process, columns, 600)
    assert max(gaps.values()) < 0.05, gaps


def test_a_lead_is_the_mean_of_the_whole_formula():
    chain = two_states([0.9, 1.1], (0.6, 0.8))
    x = Expectations(SAVER).solve().under_risk({"tfp": chain}, periods=400).history
    state = np.asarray(x.state)
    assert_allclose(x["mean"], (chain.transition @ chain.values)[state])
    assert_allclose(x.square, (chain.transition @ chain.values**2)[state])
    assert_allclose(x.later, (chain.transition @ chain.transition @ chain.values)[state])
    assert_allclose(x.old[2:], x.A[:-2], 1e-7)


def test_a_process_is_continuous_and_its_risk_is_foreseen():
    process = hm.AR1(persistence=0.5, innovation_sd=0.02)
    x = Expectations(SAVER).solve().under_risk({"tfp": process}, periods=1_000).history
    assert x.tfp.nunique() == len(x)
    assert "state" not in x
    assert_allclose(x["mean"], 1 + 0.5 * (x.tfp - 1))
    assert_allclose(x.square - x["mean"] ** 2, 0.02**2, 0.01)  # it is interpolated


def test_entries_are_independent_and_the_columns_of_one_chain_move_together():
    patience = two_states([0.915, 0.925], (0.8, 0.8))
    apart = {"firm.productivity": CYCLE, "discount": patience}
    x = CAPITAL.solve().under_risk(apart, periods=1_000).history
    assert len(x.groupby(["firm.productivity", "discount"])) == 4
    assert abs(x["firm.productivity"].corr(x.discount)) < 0.2
    columns = {"firm.productivity": [0.99, 1.01], "job_finding": [0.4, 0.6]}
    together = hm.MarkovChain(columns, CYCLE.transition, names=CYCLE.names)
    x = hm.AiyagariMarket(WORKER, FIRM).solve().under_risk(together, periods=600).history
    assert x["firm.productivity"].corr(x.job_finding) == pytest.approx(1)
    loss = 0.5 * 0.07 / 0.93
    assert_allclose(x.L[1:], (x.L.shift() * (1 - loss) + (1 - x.L.shift()) * x.job_finding)[1:])
    assert goods_gap(x) < 1e-7


def test_a_path_of_ones_own_and_a_seed_decide_everything():
    steady = BONDS.solve()
    names = ["low", "high", "high", "low", "low", "high", "high"] * 40
    result = steady.under_risk({"w": WAGES}, states=names, burn_in=0)
    assert_array_equal(result.history.w, np.where(np.array(names) == "low", 0.96, 1.04))
    same, again, other = (
        steady.under_risk({"w": WAGES}, periods=300, seed=seed).history for seed in (1, 1, 2)
    )
    assert same.equals(again)
    assert not same.equals(other)


def test_with_given_prices_the_households_are_those_of_one_more_markov_state():
    class Exposed(hm.MarkovConsumer):
        rate: hm.MarkovChain = two_states([-0.02, 0.04], (0.8, 0.8))

        def gross_return(self, assets, state, prices):
            return 1 + state.rate

    alone = Exposed(discount=0.92, risk_aversion=2, productivity=SAVER.productivity)
    result = Open(SAVER).solve().under_risk({"rate": alone.rate}, periods=300)
    solution = alone.solve(r=0)
    cash = np.array([0.5, 1.5, 4.0])
    for z in (0, 1):
        found = result.solution.consumption(cash, state=0, aggregate_state=z)
        assert_allclose(found, solution.consumption(cash, state=z), 2e-4)
    assert result.rule.to_frame().empty
    assert "nothing to forecast" in str(result.rule)


@pytest.mark.slow
def test_a_limit_that_moves_is_kept_at_every_date():
    process = hm.AR1(persistence=0.8, innovation_sd=0.01)
    result = BONDS.solve().under_risk({"borrowing_limit": process}, periods=600)
    for date in (100, 333):
        least = result.distribution_at(date).to_frame().assets.min()
        assert least == pytest.approx(result.history.borrowing_limit[date])
    assert result.accuracy.euler_mean_percent < 0.05


@pytest.mark.parametrize("estates", ["lost", "inherited"])
def test_estates_are_accounted_for(estates):
    market = hm.KrusellSmithMarket(LIFE.replace(annuities=False), FIRM, estates=estates)
    x = market.solve(periods=400).history
    assert goods_gap(x) < 1e-7
    assert (x.outside_income.abs().max() < 1e-7) == (estates == "inherited")


@settings(max_examples=6)
@given(
    size=st.floats(0.001, 0.2),
    stay=st.tuples(st.floats(0.2, 0.9), st.floats(0.2, 0.9)),
    discount=st.floats(0.85, 0.95),
)
def test_any_cycle_clears_its_markets(size, stay, discount):
    steady = CAPITAL.replace(agents=SAVER.replace(discount=discount)).solve()
    shocks = {"firm.productivity": two_states([1 - size, 1 + size], stay)}
    result = steady.under_risk(shocks, periods=600)
    x = result.history
    assert_allclose(x.K[1:], x.A[:-1], 1e-7)
    assert goods_gap(x) < 1e-7
    assert result.distribution_at(400).mean("consumption") == pytest.approx(x.C[400])
