"""Economies whose answers were computed with no forecasting rule, or follow from a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import JOBS, goods_gap
from tests.under_risk.models import (
    CYCLE,
    Restated,
    bonds,
    example,
    floor,
    gaps_from_linear,
    hank,
    two_states,
)


def after(history, spell):
    """Return the dates that end this run of states."""
    windows = np.lib.stride_tricks.sliding_window_view(np.asarray(history.state), len(spell))
    return history.iloc[len(spell) - 1 :][(windows == spell).all(axis=1)]


def test_bonds_in_zero_supply():
    history = bonds().history
    assert_allclose(history.groupby("state").r_next.mean(), [0.04169, -0.04377], atol=5e-4)
    assert_allclose(after(history, [1] * 8 + [0]).r_next, 0.05527, atol=5e-4)
    assert_allclose(after(history, [0] * 9).r_next, 0.03615, atol=5e-4)
    assert history.A.abs().max() < 1e-7
    assert_allclose(history.C, history.w * history.L, atol=1e-7)


def test_fear_of_the_floor():
    means = floor().history.groupby("state").mean()
    assert_allclose(means.Y, [0.96990, 0.99441], atol=5e-4)
    assert_allclose(means.inflation, [-0.00450, -0.00375], atol=2e-4)
    assert_allclose(means.rate, [0, 0.01174], atol=5e-4)


def test_every_condition_holds_at_every_date():
    x = floor().history
    assert ((1 + x.r) * (1 + x.inflation) - (1 + x.rate.shift())).abs().max() < 1e-7
    assert_allclose(x.A, 0.8, 1e-7)
    assert_allclose(x.C, x.Y, 1e-7)
    for date in (500, 2_345, 4_999):
        assert floor().distribution_at(date).mean("assets") == pytest.approx(0.8, rel=1e-7)


def test_a_lead_is_an_expectation():
    x = floor().history
    expected = (x.inflation - 0.02 * (x.Y - 1)) / 0.95
    surprises = (x.inflation.shift(-1) - expected).dropna()
    assert surprises.std() > 0.1 * x.inflation.std()
    for _, own in surprises.groupby([x.state, x.state.shift()]):
        assert abs(own.mean()) < 3.5 * own.sem()


def test_three_generations_follow_their_recursion():
    discount = 0.6
    agent = hm.LifeCycleConsumer(ages=3, discount=discount, retirement_age=1, pension=0)
    steady = hm.AiyagariMarket(agent, hm.CobbDouglas(depreciation=1)).solve()
    shocks = {"firm.productivity": two_states([0.9, 1.1], (0.7, 0.8))}
    x = steady.under_risk(shocks, periods=1_000).history
    young = (discount + discount**2) / (1 + discount + discount**2) * x.w * x.L
    middle = discount / (1 + discount) * (1 + x.r) * young.shift()
    assert_allclose(x.A[1:], (young + middle)[1:], 1e-3)


def test_a_users_market_restates_krusell_and_smith():
    agent = hm.KSConsumer(employment=JOBS)
    preset = hm.KrusellSmithMarket(agent).solve(periods=3_000)
    own = Restated(agent).solve().under_risk({"tfp": CYCLE}, states=preset.states)
    assert_allclose(own.history.A, preset.history.A, 1e-3)
    assert own.welfare().mean_gain == pytest.approx(preset.welfare().mean_gain, abs=1e-5)


@pytest.mark.slow
def test_tiny_shocks_give_the_linear_solution_of_hank():
    process = hm.AR1(persistence=0.6, innovation_sd=1e-5)
    columns = ["Y", "C", "inflation", "r", "w", "policy_rate"]
    gaps = gaps_from_linear(hank().solve(), "surprise", 0, process, columns, 2_000)
    assert max(gaps.values()) < 0.05, gaps


@pytest.mark.parametrize("balance", ["labor_tax", "capital_tax", "transfer"])
def test_a_government_keeps_its_budget(balance):
    government = hm.Government(spending=0.05, debt=0.2, balance=balance)
    jobs = hm.KSConsumer().employment
    agent = hm.KSConsumer(discount=0.93, employment=jobs, hours=1, home_income=0.3)
    firm = hm.CobbDouglas(depreciation=0.1)
    x = hm.KrusellSmithMarket(agent, firm, government=government).solve(periods=800).history
    taxes = {"labor_tax": x.w * x.L, "capital_tax": x.r * x.A.shift(), "transfer": -1}
    assert_allclose((x[balance] * taxes[balance])[1:], (0.05 + 0.2 * x.r)[1:], atol=1e-7)
    assert goods_gap(x) < 1e-7
    assert_allclose(x.L, np.where(x.state == 0, 0.9, 0.96), 1e-6)


@pytest.mark.slow
def test_the_equity_premium_is_tiny_and_grows_when_borrowing_is_tighter():
    script = example("equity_premium")
    premia = []
    for leverage in (3.0, 1.1):
        result = script["economy"](leverage).solve().under_risk(script["cycle"], periods=700)
        x = result.history
        for date in (100, 250):
            assert result.distribution_at(date).mean("risky_assets") == pytest.approx(x.A[date])
        assert_allclose(x.K[1:], x.A[:-1], 1e-7)
        premia.append(x.premium.mean())
        assert 100 * result.accuracy.euler_mean_percent < premia[-1] / 4  # both in basis points
    assert 0 < premia[0] < premia[1]
    # A representative household asks for risk aversion × cov(consumption growth, return).
    surprise = (x.r_capital - x.r)[1:]
    alone = 3 * np.cov(np.log(x.C).diff()[1:], surprise)[0, 1]
    assert premia[0] / 1e4 == pytest.approx(alone, rel=0.25)
