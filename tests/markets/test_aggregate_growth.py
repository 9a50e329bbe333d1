"""Aggregate growth under aggregate risk, against an economy that has none.

Divide all amounts by the aggregate level. Growth g then dilutes the capital carried in, as lower
productivity and faster depreciation would, and it weights tomorrow's utility by g^(1-ρ). If it is
drawn afresh each period, that weight is the same as other odds and another discount factor.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import skills

GROWTH = np.array([0.99, 1.05])
ODDS = np.array([0.4, 0.6])
FIRM = hm.CobbDouglas(depreciation=0.1)
RTOL = 1e-4  # ten times the tolerance of the rules, which are solved apart


def economy(agent, columns, odds):
    return hm.KrusellSmithMarket(agent, FIRM, productivity=hm.MarkovChain(columns, [odds, odds]))


def twin_without_growth(agent):
    weights = ODDS * GROWTH ** (1 - agent.risk_aversion)
    columns = {
        "productivity": GROWTH**-FIRM.capital_share,
        "depreciation": 1 - (1 - FIRM.depreciation) / GROWTH,
    }
    tilted = agent.replace(discount=agent.discount * weights.sum())
    return economy(tilted, columns, weights / weights.sum())


@pytest.mark.parametrize("productivity", [1.0, skills(0.8, states=3)], ids=["riskless", "skills"])
@pytest.mark.parametrize("risk_aversion", [0.5, 3])
def test_growth_acts_as_other_odds_patience_and_technology(risk_aversion, productivity):
    agent = hm.MarkovConsumer(discount=0.93, risk_aversion=risk_aversion, productivity=productivity)
    growing = economy(agent, {"growth": GROWTH}, ODDS).solve(periods=440)
    twin = twin_without_growth(agent).solve(states=growing.states)
    for column in ("A", "C", "Y", "w"):
        assert_allclose(growing.history[column], twin.history[column], rtol=RTOL)

    date = growing.dates[-1]
    where = {"state": 0, "aggregate_state": int(growing.states[date])}
    for query in ("consumption", "value"):
        ours, theirs = (
            getattr(result.solution, query)([1.0, 5.0], K=result.history.K[date], **where)
            for result in (growing, twin)
        )
        assert_allclose(ours, theirs, rtol=RTOL)
