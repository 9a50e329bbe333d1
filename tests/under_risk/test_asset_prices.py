"""Markets in which wealth is revalued, or jobs are made by firms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.under_risk.models import two_states

WORKER = hm.MarkovConsumer(
    discount=0.94, risk_aversion=2, productivity=two_states([0.6, 1.4], (0.8, 0.8))
)


class Tree(hm.Market):
    dividend: float = 0.1
    wage: float = 1.0
    unread: float = 0.0

    def unknowns(self):
        return {"p": 3.0}

    def set_prices(self, x):
        return {"r": (x.p + self.dividend) / x.lag(x.p) - 1, "w": self.wage}

    def aggregates(self, x):
        return {"Y": self.wage * x.L + self.dividend, "yearly_gain": x.p / x.lag(x.p, 4) - 1}

    def conditions(self, x):
        return {"tree": x.A - x.p}


class Tobin(hm.Market):
    tfp: float = 1.0
    cost: float = 4.0

    def unknowns(self):
        return {"k": 4.0, "q": 1.0}

    def set_prices(self, x):
        K = x.lag(x.k)
        Y = self.tfp * K**0.36
        investment = x.k - 0.9 * K + self.cost / 2 * (x.k / K - 1) ** 2 * K
        r = (0.36 * Y - investment + x.q * x.k) / x.lag(x.q * x.k) - 1
        return {"r": r, "w": 0.64 * Y, "Y": Y, "I": investment}

    def conditions(self, x):
        return {"equity": x.A - x.q * x.k, "q": x.q - 1 - self.cost * (x.k / x.lag(x.k) - 1)}


class Search(hm.Market):
    z: float = 1.0

    def unknowns(self):
        return {"tightness": 1.0, "agreed": 0.0, "profit": 0.01}

    def set_prices(self, x):
        prices = {"r": x.lag(x.agreed), "w": 0.94 * self.z**0.7, "lump_sum": x.profit}
        return prices | {"agents.job_finding": 0.6 * x.tightness**0.5, "agents.job_loss": 0.1}

    def aggregates(self, x):
        return {"u": 1 - x.employed, "vacancies": x.tightness * x.lag(1 - x.employed)}

    def conditions(self, x):
        job = 0.5 / 0.6 * x.tightness**0.5  # what it costs to fill one
        return {
            "entry": job - (self.z - x.w) - 0.9 * x.lead(job) / (1 + x.agreed),
            "bonds": x.A - 1,
            "profit": x.profit - (self.z - x.w) * x.L + 0.5 * x.vacancies + x.r,
        }


TREE_SHOCKS = {
    "wage": {"wage": two_states([0.94, 1.02], (0.7, 0.9))},
    "both": {
        "dividend": hm.AR1(persistence=0.9, innovation_sd=0.005),
        "wage": hm.AR1(persistence=0.9, innovation_sd=0.02),
    },
    "disaster": hm.MarkovChain(
        {"wage": [0.8, 1], "dividend": [0.05, 0.1]}, [[0.6, 0.4], [0.02, 0.98]]
    ),
}


@pytest.mark.parametrize("name", TREE_SHOCKS)
def test_a_tree_whose_price_swings(name):
    result = Tree(WORKER).solve().under_risk(TREE_SHOCKS[name], periods=2_000)
    assert_allclose(result.history.C, result.history.Y, 1e-6)
    assert list(result.accuracy.errors.index) == ["p"]  # a lag that is only reported needs no law
    assert result.accuracy.errors.rms_share.max() < 0.02
    assert result.accuracy.euler_mean_percent < 0.05


def test_households_foresee_the_return_on_revalued_capital():
    steady = Tobin(WORKER).solve()
    result = steady.under_risk({"tfp": hm.AR1(persistence=0.95, innovation_sd=0.007)})
    found = result.impulse_response("tfp", horizon=5)
    linear = steady.impulse_response({"tfp": 0.007 * 0.95 ** np.arange(300)}).head()
    for name in ("q", "r", "I", "C"):
        assert_allclose(found[name], linear[name], atol=0.02 * linear[name].abs().max())


@pytest.mark.parametrize(
    ("market", "shocks"),
    [
        (Tree(WORKER), {"unread": hm.AR1(persistence=0.5, innovation_sd=1)}),
        (Tobin(WORKER), {"cost": two_states([8, 2], (0.7, 0.9))}),
    ],
)
def test_a_shock_that_has_no_effect_leaves_the_steady_state_and_no_warning(market, shocks):
    steady = market.solve()
    assert_allclose(steady.under_risk(shocks, periods=500).history.A, steady.A, 1e-5)


@pytest.mark.slow
def test_search_and_matching():
    jobs = hm.Employment.from_spells(unemployment=0.1, spells=1.7)
    agent = hm.KSConsumer(discount=0.98, risk_aversion=2, employment=jobs, hours=1, home_income=0.4)
    process = hm.AR1(persistence=0.95, innovation_sd=0.007)
    x = Search(agent).solve().under_risk({"z": process}, periods=2_000).history
    before = x.u.shift()
    assert_allclose(x.u[1:], (before * (1 - x["agents.job_finding"]) + 0.1 * (1 - before))[1:])
    assert_allclose(x.C + 0.5 * x.vacancies, x.z * x.L + 0.4 * x.u, 1e-6)
