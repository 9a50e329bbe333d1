"""Faults that libraries of this kind have had with bequests, debt and types."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import skills


def test_37_the_warm_glow_counts_in_the_value_and_the_limiting_mpc():
    agent = hm.LifeCycleConsumer(
        ages=2, discount=1, risk_aversion=2, bequest_weight=4, bequest_shift=1
    )
    solution = agent.solve(r=0)
    assert_allclose(solution.consumption([6, 1e6], age=0), [2, 250000.5], rtol=1e-6)
    assert solution.value(6, age=0) == pytest.approx(-2)


def test_38_public_debt_crowds_out_the_capital_of_mortal_households():
    market = hm.AiyagariMarket(
        hm.MarkovConsumer(discount=0.95, survival=0.9, annuities=True),
        firm=hm.CobbDouglas(capital_share=0.36, depreciation=0.1),
        government=hm.Government(debt=0.5, balance="transfer"),
    )
    steady = market.solve()
    assert_allclose([steady.r, steady.K, steady.C], [0.101475, 2.476718, 1.138431], atol=1e-6)
    assert_allclose(steady.C, steady.Y - 0.1 * steady.K)


def test_39_newborns_draw_their_state_from_the_long_run_shares():
    income = hm.MarkovChain([0.5, 1.5], [[0.99, 0.01], [0.03, 0.97]])
    agent = hm.MarkovConsumer(discount=0.9, productivity=income, survival=0.5)
    panel = agent.simulate(r=0, agents=40_000, periods=12)
    newborn = panel["age"] == 0
    means = np.average(panel["income"], weights=newborn, axis=1)
    standard_errors = np.sqrt(0.75 * 0.25 / newborn.sum(axis=1))
    assert (abs(means - 0.75) < 4 * standard_errors).all()


def test_40_types_that_differ_in_scale_keep_their_ratio_on_a_transition():
    agent = hm.MarkovConsumer(discount=0.95, productivity=skills(states=3))
    types = hm.Population([agent, agent.replace(hours=3)])
    market = hm.AiyagariMarket(types, firm=hm.CobbDouglas(capital_share=0.36, depreciation=0.1))
    path = market.solve().transition({"firm.productivity": 1 + 0.01 * 0.5 ** np.arange(150)})
    by_type = path.follow("consumption", by="type").to_numpy()
    assert_allclose(by_type[:, 1], 3 * by_type[:, 0], rtol=1e-6)
    assert_allclose(by_type.mean(axis=1), path["C"], rtol=1e-6)
