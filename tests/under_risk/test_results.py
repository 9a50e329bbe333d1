"""Rules, their accuracy, impulse responses and the cost of the cycle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import LIFE, benchmark, poor
from tests.under_risk.models import (
    BONDS,
    CAPITAL,
    CYCLE,
    FIRM,
    SAVER,
    WAGES,
    Floor,
    bonds,
    capital,
    floor,
    two_states,
)


class Constant(hm.Rule):
    def terms(self, x):
        return {"1": 1.0}


def test_accuracy_covers_every_forecast_variable():
    errors = floor().accuracy.errors
    assert set(errors.index) == {"r", "inflation", "Y"}
    sds = floor().history[errors.index].std(ddof=0)
    assert_allclose(errors.rms_share, errors.rms / sds)
    assert_allclose(errors.max_share, errors["max"] / sds)
    assert errors.rms_share.max() < 0.02
    assert floor().accuracy.euler_mean_percent < 0.01
    preset = benchmark().accuracy
    assert 100 * preset.errors["max"]["log K'"] == pytest.approx(preset.den_haan_max_percent, 0.01)


def test_a_rule_that_forecasts_badly_is_reported_and_still_clears():
    with pytest.warns(UserWarning, match=r"forecasts badly.*r_next.*Add terms to Constant") as seen:
        result = BONDS.solve().under_risk({"w": WAGES}, periods=600, rule=Constant())
    assert seen[0].filename == __file__
    assert result.history.A.abs().max() < 1e-7


def test_the_published_rule_forecasts_the_history():
    steady = CAPITAL.solve()
    process = hm.AR1(persistence=0.8, innovation_sd=0.01)
    result = steady.under_risk({"depreciation": process}, periods=600, burn_in=0)
    x = result.history
    deviation = x.depreciation - 0.1

    def past(shock, weight):
        return pd.concat([pd.Series([0.0]), shock[:-1]]).ewm(alpha=1 - weight, adjust=False).mean()

    variables = {"log_K": np.log(x.K), "depreciation": deviation}
    variables["past"] = lambda shock, weight: past(shock, weight).to_numpy()
    forecast = 0
    for term, coefficient in result.rule.to_frame().loc["log K'"].iloc[0].items():
        formula = term.replace("log K", "log_K").replace("×", "*").replace("^", "**")
        forecast += coefficient * eval(formula, variables)
    assert_allclose(forecast[:-1], np.log(x.K)[1:], atol=0.01 * np.log(x.K).std())


def test_statistics_join_the_state_and_change_little():
    rule = hm.Rule(statistics=["gini", poor])
    result = CAPITAL.solve().under_risk({"firm.productivity": CYCLE}, periods=1_500, rule=rule)
    assert {"gini'", "poor'"} <= set(result.accuracy.errors.index)
    assert_allclose(result.history.K, capital().history.K, 2e-4)
    carried = result.distribution_at(700).gini("assets")
    assert result.history.gini[701] == pytest.approx(carried, rel=1e-3)


def test_queries_agree_with_the_cross_section():
    result = capital()
    now = result.history.loc[900]
    cells = result.distribution_at(900).to_frame().query("state == 1").iloc[::20]
    where = {"state": 1, "aggregate_state": int(now.state), "K": now.K}
    assert_allclose(result.solution.consumption(cells.cash, **where), cells.consumption, 2e-4)
    with pytest.raises(hm.ParameterError, match="never goes near"):
        result.solution.consumption(2.0, **where | {"K": 2 * now.K})


def test_a_small_innovation_has_the_linear_response():
    steady = CAPITAL.solve()
    process = hm.AR1(persistence=0.8, innovation_sd=1e-4)
    result = steady.under_risk({"firm.productivity": process}, periods=600)
    response = result.impulse_response("firm.productivity", horizon=30, samples=4)
    linear = steady.impulse_response({"firm.productivity": 1e-4 * 0.8 ** np.arange(150)})
    for name in ("K", "C", "r"):
        assert_allclose(response[name], linear[name][:30], atol=0.01 * linear[name].abs().max())


def test_sign_and_size_matter_near_the_floor():
    process = hm.AR1(persistence=0.6, innovation_sd=0.014)
    result = Floor(SAVER).solve().under_risk({"discount": process}, periods=2_000)
    thrift, spree = (result.impulse_response("discount", x, horizon=3) for x in (0.04, -0.04))
    assert 0 < -thrift.rate[0] < 0.9 * spree.rate[0]
    with pytest.warns(UserWarning, match=r"size is -0.07.*extrapolated"):
        result.impulse_response("discount", -0.07, horizon=3)


def test_the_response_to_a_state_starts_where_it_is_asked_to():
    options = {"baseline": "high", "before": "high", "horizon": 6, "samples": 20}
    response = bonds().impulse_response("low", **options)
    assert response.w[0] == pytest.approx(-0.08)
    assert response.r[0] == pytest.approx(0, abs=1e-12)  # it was agreed in advance
    x = bonds().history
    impact = x[x.state.shift() == 1].groupby("state").r_next.mean()
    assert response.r_next[0] == pytest.approx(impact[0] - impact[1], rel=0.02)


def test_samples_clear_too():
    samples = floor().samples(2, years=50, start="consecutive")
    x = samples[1].history
    assert_allclose(x.A, 0.8, 1e-7)
    assert (1 + x.r[0]) * (1 + x.inflation[0]) == pytest.approx(1 + samples[0].history.rate[49])
    assert not samples.cycle_table(of=None).empty


@pytest.mark.parametrize("agent", [SAVER, LIFE], ids=["perpetual", "life"])
@pytest.mark.slow
def test_the_cost_of_the_cycle_is_of_second_order_and_no_matter_of_luck(agent):
    steady = hm.AiyagariMarket(agent, FIRM).solve()
    costs = []
    for size, seed in ((0.01, 0), (0.03, 1)):
        shocks = {"firm.productivity": two_states([1 - size, 1 + size], (0.875, 0.875))}
        result = steady.under_risk(shocks, periods=800, seed=seed)
        costs.append(result.welfare().mean_gain / size**2)
    assert costs[0] > 0
    assert costs[0] == pytest.approx(costs[1], rel=0.05)


def test_the_gain_is_the_consumption_that_evens_two_values():
    result = capital()
    now = result.history.loc[900]
    steady = CAPITAL.solve()
    cells = result.welfare(900).distribution.to_frame().query("state == 0").iloc[:100:20]
    where = {"state": 0, "aggregate_state": int(now.state), "K": now.K}
    under_risk = result.solution.value(cells.cash, **where)
    at_rest = steady.solution.value((1 + steady.r) * cells.wealth + 0.6 * steady.w, state=0)
    assert_allclose(cells.gain, 1 - at_rest / under_risk, atol=1e-4)  # as u = −1/c


def test_check_accuracy_solves_again_on_finer_grids():
    report = hm.check_accuracy(capital(), {"K": lambda result: result.history.K.mean()})
    assert 0 < report.error.K < 0.02 * capital().history.K.std()
