"""Richer rules, and complete markets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import LEISURE, skills

KS, Worker = hm.KrusellSmithMarket, hm.KSConsumer
SHORT = {"periods": 2200}


def poor(wealth, weights):
    return weights @ np.exp(-wealth / 5)


def test_households_condition_on_a_users_statistic():
    result = KS(Worker(), rule=hm.Rule(statistics=[poor])).solve(**SHORT)
    history = result.history
    measured = result.distribution_at(900).mean(lambda x: np.exp(-x.wealth / 5))
    assert history.poor[900] == pytest.approx(measured)
    here = {"state": 1, "aggregate_state": 1, "K": history.K[900]}
    values = history.poor[900] + np.array([-1e-3, 1e-3])
    ahead = [result.rule.forecast(here["K"], state=1, poor=x) for x in values]
    c = [result.solution.consumption(1.0, poor=x, **here) for x in values]
    # More capital ahead means higher wages and lower returns: a poor worker consumes more.
    assert (c[1] - c[0]) / (ahead[1] - ahead[0]) > 0.01
    assert result.solution.euler_errors(12.0, poor=values[1], **here) < 1e-4
    simple = KS(Worker()).solve(**SHORT)
    assert result.accuracy.den_haan_mean_percent < simple.accuracy.den_haan_mean_percent


def test_several_statistics_in_a_panel():
    rule = hm.Rule(statistics={"spread": "log_sd", "skew": "skewness"})
    result = KS(Worker(), rule=rule).solve(periods=1100, method="panel", agents=1000)
    spread = 0.5 * np.log(result.distribution_at(700).variance("wealth"))
    assert result.history.spread[700] == pytest.approx(spread, abs=1e-3)
    assert list(result.rule.to_frame().columns) == ["1", "log K", "spread", "skew"]


def test_a_subclass_replaces_the_form_of_the_rule():
    class InLevels(hm.Rule):
        def terms(self, x):
            return {"1": 1, "K": x.K, "1/K": 1 / x.K}

    result = KS(Worker(), rule=InLevels()).solve(**SHORT)
    assert isinstance(result.rule, InLevels)
    assert_allclose(result.history.K, KS(Worker()).solve(**SHORT).history.K, rtol=1e-3)


@pytest.mark.parametrize(
    ("statistics", "message"),
    [
        ({"one": lambda x, w: 1.0}, "one is constant"),
        ({"mean": lambda x, w: 3 * np.log(x @ w)}, "'mean' is collinear"),
        ({"a": "log_sd", "b": "log_sd"}, "'b' is collinear"),
        ({"bad": lambda x, w: x}, "one finite number"),
        ([lambda x, w: 1.0], "Name it"),
        (["log_std"], "Did you mean 'log_sd'"),
    ],
)
def test_useless_statistics_are_refused(statistics, message):
    with pytest.raises(hm.ParameterError, match=message):
        KS(Worker(), rule=hm.Rule(statistics=statistics)).solve(periods=600)


@pytest.mark.parametrize("hours", [0.3, LEISURE])
def test_complete_markets_have_the_closed_form_of_brock_and_mirman(hours):
    firm = hm.CobbDouglas(depreciation=1)
    history = KS(Worker(discount=0.95, hours=hours), firm).complete_markets().solve(**SHORT).history
    assert_allclose(history.A, 0.36 * 0.95 * history.Y, rtol=2e-5)
    if hours is LEISURE:  # the employed work until 0.65 / (1 - h) = 0.35 w / C
        employed = np.array([0.90, 0.96])[history.state]
        worked = history.L / employed
        assert_allclose(0.65 / (1 - worked), 0.35 * history.w / history.C, rtol=2e-5)


@pytest.mark.slow
def test_complete_markets_with_hours_and_crra_meet_the_planners_euler_equation():
    market = KS(Worker(hours=LEISURE, risk_aversion=3)).complete_markets()
    result = market.solve(**SHORT)
    history = result.history
    # An employed member's consumption follows from hours; equal marginal utility gives the rest.
    employed = np.array([0.90, 0.96])[history.state]
    leisure = 1 - history.L / employed
    working = 0.35 / 0.65 * history.w * leisure
    idle = (working**-1.7 * leisure**-1.3) ** (-1 / 1.7)
    assert_allclose(employed * working + (1 - employed) * idle, history.C, rtol=1e-5)
    assert result.accuracy.euler_max_percent < 1e-3
    assert result.accuracy.den_haan_max_percent < 1e-3


@pytest.mark.parametrize("hours", [1.0, LEISURE])
@pytest.mark.slow
def test_as_risk_vanishes_the_economy_approaches_complete_markets(hours):
    gaps = []
    for sd in (0.3, 0.03, 0.003):
        market = KS(
            hm.MarkovConsumer(discount=0.99, hours=hours, productivity=skills(sd=sd, states=2))
        )
        K, complete = (m.solve(periods=1100).history.K for m in (market, market.complete_markets()))
        gaps.append(np.abs(K / complete - 1).max())
    assert gaps[0] > 10 * max(gaps[1:])
    assert gaps[2] < 5e-4


def test_a_distribution_that_has_not_settled_is_flagged():
    result = KS(Worker(replacement_rate=0.3)).solve()  # unemployment is almost fully insured
    with pytest.warns(UserWarning, match="not settled"):
        result.distribution_at(5000)


def test_households_with_different_tastes_have_no_representative():
    with pytest.raises(hm.ParameterError, match="differ in discount"):
        KS([Worker(), Worker(discount=0.98)]).complete_markets()
