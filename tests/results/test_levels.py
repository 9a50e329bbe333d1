"""Distributions weighted by powers of permanent income, and the joint distribution."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import hetmacro as hm
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.shocks.markov import columns_of
from tests.models import ANNUAL, SAVER, goods_gap, policy_of

PSI, THETA = hm.Shock([0.8, 1.1], [1 / 3, 2 / 3]), hm.Shock([0.5, 1.5])
MORTAL = SAVER.replace(survival=0.95, annuities=True, discount=0.98)


@cache
def tree():
    """Every history of four periods: its chance, permanent income and assets carried in."""
    agent = hm.IndShockConsumer(
        discount=0.97, growth=1.03, permanent_shock=PSI, transitory_shock=THETA
    )
    solution, nodes = agent.solve(r=0.03), [np.arange(3.0)]
    chance, p, k = np.ones(1), np.ones(1), np.array([2.0])
    for _ in range(4):
        branches = []
        for theta, (psi, odds) in product(
            THETA.values, zip(PSI.values, PSI.probabilities, strict=True)
        ):
            saved = solution.assets(1.03 * k + theta)
            branches.append([0.5 * odds * chance, 1.03 * psi * p, saved / (1.03 * psi)])
            nodes += [saved, branches[-1][2]]
        chance, p, k = np.hstack(branches)
    # On a grid that holds every value reached, the lottery is exact.
    return LawOfMotion(policy_of(solution), np.unique(np.concatenate(nodes))), chance, p, k


def on_histogram(power, function):
    law = tree()[0]
    moves = law.moves.weighted(Weighting(power))
    mass = 1.0 * (law.above_limit == 2)[None]
    for _ in range(4):
        mass = moves.arrive(moves.decide(mass))
    return mass[0] @ function(law.above_limit) / 1.03 ** (4 * power)


@pytest.mark.parametrize("power", [-2, 0, 1, 2])
def test_the_weighted_law_of_motion_equals_the_tree(power):
    _, chance, p, k = tree()
    assert 1.03 ** (4 * power) * on_histogram(power, np.sin) == pytest.approx(
        chance @ (p**power * np.sin(k)), abs=1e-12
    )


def test_the_covariance_with_income_is_the_gap_between_the_measures_and_negative():
    _, chance, p, k = tree()
    p = p / 1.03**4
    covariance = chance @ (np.sqrt(k) * p) - (chance @ np.sqrt(k)) * (chance @ p)
    assert on_histogram(1, np.sqrt) - on_histogram(0, np.sqrt) == pytest.approx(
        covariance, abs=1e-12
    )
    assert covariance < 0
    people, at = MORTAL.replace(growth=1).solve(r=0.03).distribution(), np.linspace(1.5, 30, 50)
    assert (people.ratios(1).cdf("assets", at) >= people.ratios(0).cdf("assets", at) - 1e-9).all()


@pytest.mark.parametrize("power", [-1, 0.5, 1, 2])
def test_with_death_the_mass_is_the_mean_of_income_to_that_power(power):
    psi, solution = hm.Shock.lognormal(0.1), MORTAL.solve(r=0.03)
    expected = 0.05 / (1 - 0.95 * 1.01**power * (psi.probabilities @ psi.values**power))
    people = solution.distribution()
    assert people.ratios(power).share == pytest.approx(expected)
    assert people.mean(lambda x: x.permanent_income**power) == pytest.approx(expected)
    panel = solution.simulate(
        agents=3000, periods=500, burn_in=200, power=power, columns=["consumption"]
    )
    assert panel.mass == pytest.approx(expected)
    assert panel.mean("consumption") == pytest.approx(
        people.ratios(power).mean("consumption"), rel=0.003
    )


def test_newborns_are_a_tenth_of_people_but_less_of_income():
    agent = hm.IndShockConsumer(discount=0.9, survival=0.9, growth=1.05, transitory_sd=0.1)
    solution = agent.solve(r=0.02)
    assert solution.distribution().mean("permanent_income") == pytest.approx(1.818182, abs=1e-6)
    for power, share in ((0, 0.1), (1, 0.055)):
        ages = solution.simulate(agents=5000, periods=200, burn_in=100, power=power)["age"]
        assert np.mean(ages == 0) == pytest.approx(share, abs=0.002)
    people = agent.replace(growth=1.12).solve(r=0.02).distribution()
    with pytest.raises(hm.ParameterError, match="infinite"):
        people.mean("consumption")
    assert people.quantile("permanent_income", 0.9) == pytest.approx(1.12**21.4, rel=0.1)


def test_newborns_draw_a_transitory_shock_but_no_permanent_one():
    agent = hm.IndShockConsumer(
        discount=0.9, survival=0.6, growth=1.05, permanent_sd=0.1, transitory_shock=THETA
    )
    solution = agent.solve(r=0.02)
    frame = solution.simulate(agents=2000, periods=5).to_frame().query("age == 0")
    assert (set(frame.permanent_income), set(frame.cash)) == ({1}, {0.5, 1.5})
    newborns = solution.distribution(max_age=1)
    assert (newborns.mean("cash"), newborns.variance("cash")) == pytest.approx((1, 0.25))


def test_permanent_shocks_are_drawn_afresh_each_period():
    agent = hm.IndShockConsumer(discount=0.9, permanent_sd=0.1)
    panel = agent.simulate(r=0.02, agents=20_000, periods=26, columns=["permanent_income"])
    assert np.log(panel["permanent_income"][-1]).var() == pytest.approx(0.25, rel=0.03)


def test_without_death_aggregates_grow_with_income_and_levels_have_no_distribution():
    agent = SAVER.replace(survival=1, permanent_sd=0.03, growth=1.02)
    solution = agent.solve(r=0.03)
    total = solution.simulate(agents=40_000, periods=100, burn_in=60, columns=["consumption"]).mean(
        "consumption", by="period"
    )
    ratio = solution.distribution().ratios(1).mean("consumption")
    assert_allclose(total / 1.02 ** total.index.to_numpy(), ratio, rtol=0.006)
    assert agent.replace(trend_growth=1.02).solve(r=0.03).distribution().mean(
        "consumption"
    ) == pytest.approx(ratio)
    for refused in ("mean", "gini"):
        with pytest.raises(hm.ParameterError, match="Without death"):
            getattr(solution.distribution(), refused)("consumption")


def test_between_the_thresholds_only_the_income_weighted_distribution_exists():
    agent = hm.IndShockConsumer(
        discount=0.975, risk_aversion=2, permanent_sd=0.1, transitory_sd=0.1
    )
    people = agent.solve(r=0.02).distribution()
    assert people.mean("wealth") == pytest.approx(people.mean("assets"), rel=1e-6)
    with pytest.raises(hm.ParameterError, match="no stationary distribution"):
        people.ratios(0)


@pytest.mark.parametrize(
    "model",
    [MORTAL, MORTAL.replace(borrowing_limit=-0.5, discount=0.93), hm.Population([MORTAL, ANNUAL])],
)
def test_statistics_of_levels_agree_with_a_large_panel(model):
    solution = model.solve(r=0.02)
    exact = solution.distribution()
    panel = solution.simulate(agents=150_000, periods=181, burn_in=180).distribution()
    checks = [
        (lambda d: d.lorenz("consumption", [0.2, 0.5, 0.8, 0.95]), 0.002),
        (lambda d: d.gini("income"), 0.003),
        (lambda d: d.quantile("cash", [0.1, 0.5, 0.8]), 0.04),
        (lambda d: d.cdf("wealth", [-0.3, 0.5, 3]), 0.006),
        (lambda d: d.mean(lambda x: np.log(x.consumption)), 0.005),
        (lambda d: d.variance(lambda x: np.log(x.consumption)), 0.005),
        (lambda d: d.mean(lambda x: -1 / x.consumption), 0.005),
        (lambda d: d.mean(lambda x: np.tanh(x.wealth)), 0.005),
        (lambda d: d.mean(lambda x: (x.income > 1) & (x.income < 2)), 0.012),
        (lambda d: d.mean("mpc", by="wealth", cuts=[0.1, 0.5, 0.9]), 0.01),
        (lambda d: d.mean("consumption", by="income", cuts=[0.3, 0.7]), 0.02),
        (lambda d: d.groups("cash", cuts=[0.5])["0-50%"].gini("consumption"), 0.004),
        (lambda d: d.mean(lambda x: np.maximum(x.income - 2, 0)), 0.01),
        (lambda d: d.ratios(1).mean("assets"), 0.03),
    ]
    if getattr(model, "borrowing_limit", 0) == 0:
        checks.append((lambda d: d.lorenz("wealth"), 0.004))
    for i, (statistic, slack) in enumerate(checks):
        assert_allclose(statistic(exact), statistic(panel), atol=slack, err_msg=f"check {i}")


def test_the_variance_uses_the_second_power():
    people = MORTAL.solve(r=0.02).distribution()
    second = people.ratios(2).share * people.ratios(2).mean(lambda x: x.consumption**2)
    assert people.variance("consumption") == pytest.approx(second - people.mean("consumption") ** 2)
    with pytest.raises(hm.ParameterError, match="infinite"):
        SAVER.solve(r=0.03).distribution().variance("consumption")
    fat = ANNUAL.replace(discount=1.0, risk_aversion=1, survival=0.96).solve(r=0.07)
    with pytest.raises(hm.ParameterError, match="infinite"):
        fat.distribution().variance("wealth")


def test_a_cheque_is_all_spent_in_the_end_and_first_at_the_mpc():
    people = MORTAL.solve(r=0.02).distribution()
    for proportional in (False, True):
        spent = people.cheque(0.5, periods=300, proportional=proportional)
        assert spent @ 1.02 ** -np.arange(300.0) == pytest.approx(1, abs=1e-4)
    assert people.cheque(1e-5)[0] == pytest.approx(people.mean("mpc"), rel=0.005)
    poor, rich = people.groups("wealth", cuts=[0.5]).values()
    assert poor.cheque(0.1).sum() > people.cheque(0.1).sum() > rich.cheque(0.1).sum()
    assert people.annual_mpc(order="annualized_mean") > people.annual_mpc() > people.mean("mpc")


@pytest.mark.parametrize(
    "market",
    [
        hm.AiyagariMarket(MORTAL),
        hm.AiyagariMarket(MORTAL.replace(trend_growth=1.01)),
        hm.AiyagariMarket(SAVER.replace(survival=1, trend_growth=1.01)),
        hm.BondMarket(MORTAL.replace(borrowing_limit=-0.5)),
    ],
)
def test_goods_clear_with_permanent_income(market):
    steady = market.solve()
    assert goods_gap(steady) < 1e-6
    assert abs(steady.outside_income) < 1e-6 * steady.Y
    fine = market.replace(agents=market.agents.replace(grid=hm.AssetGrid(points=2500))).solve()
    assert steady.r == pytest.approx(fine.r, abs=2e-5)


GROWTH = hm.MarkovChain({"growth": [0.99, 1.01]}, np.full((2, 2), 0.5))
SPELLS = MORTAL.replace(unemployment=0, employment=hm.KSConsumer().employment, nodes=3)


@pytest.mark.parametrize(
    "market",
    [
        hm.KrusellSmithMarket(SPELLS),
        hm.KrusellSmithMarket(MORTAL.replace(nodes=3), productivity=GROWTH),
    ],
)
@pytest.mark.slow
def test_permanent_income_under_aggregate_risk(market):
    result = market.solve(periods=550)
    history, people = result.history, result.distribution_at(300)
    assert_allclose(history.outside_income / history.Y, 0, atol=1e-6)
    growth = columns_of(market.productivity, "").get("growth", np.ones(2))[history.state]
    assert_allclose((history.K * growth)[1:], history.A[:-1])
    assert people.mean("consumption") == pytest.approx(history.C[300], rel=1e-5)
    assert result.accuracy.euler_mean_percent < 0.01
    # Heads and the Fourier series come from separate runs along the path.
    assert people.ratios().share == pytest.approx(1)
    groups = people.groups("income", cuts=[0.5, 0.9]).values()
    assert_allclose([group.share for group in groups], [0.5, 0.4, 0.1], atol=1e-3)
    assert sum(group.share * group.mean("mpc") for group in groups) == pytest.approx(
        people.mean("mpc"), rel=1e-3
    )
    panel = market.solve(periods=550, method="panel", agents=30_000)
    assert panel.history.K.mean() == pytest.approx(history.K.mean(), rel=0.005)


def test_permanent_aggregate_shocks_have_the_closed_form_of_brock_and_mirman():
    firm, agent = hm.CobbDouglas(depreciation=1), hm.MarkovConsumer(discount=0.95)
    history = hm.KrusellSmithMarket(agent, firm, productivity=GROWTH).solve(periods=550).history
    assert_allclose(history.A, 0.36 * 0.95 * history.Y, rtol=3e-5)


@pytest.mark.parametrize(("survival", "growth"), [(0.97, 1.01), (0.98, 1.0)])
def test_a_fat_tail_of_income_is_that_of_a_mixture_of_lognormal_cohorts(survival, growth):
    ages = np.arange(2500)
    heads = (1 - survival) * survival**ages
    income = heads * growth**ages
    sd = 0.1 * np.sqrt(ages + 1)
    mean = ages * np.log(growth) - sd**2 / 2
    logs = np.linspace(-8, 20, 1401)
    above = norm.sf((logs[:, None] - mean) / sd) @ heads
    gini = (above * (1 - above) * np.exp(logs)).sum() * 0.02 / income.sum()
    cut = np.interp(-0.01, -above, logs)
    top = income @ norm.sf((cut - mean) / sd - sd) / income.sum()
    agent = hm.IndShockConsumer(
        discount=0.95, survival=survival, growth=growth, permanent_sd=0.1, transitory_sd=0.1
    )
    people = agent.solve(r=0.01).distribution()
    assert people.gini("income") == pytest.approx(gini, abs=0.003)
    assert people.top_share("income", top=0.01) == pytest.approx(top, rel=0.02)


def test_the_young_have_the_top_share_of_a_lognormal():
    agent = hm.LifeCycleConsumer(
        ages=12, discount=0.95, growth=1.02, permanent_sd=0.1, transitory_sd=0.1
    )
    young = agent.solve(r=0.01).distribution(age=2)
    right = norm.sf(norm.isf(0.01) - 0.1 * np.sqrt(3))
    assert young.top_share("income", top=0.01) == pytest.approx(right, rel=0.02)
