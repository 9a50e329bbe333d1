import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import ANNUAL, SAVER, goods_gap, skills

Life = hm.LifeCycleConsumer
WORKER = Life(
    discount=0.97,
    risk_aversion=2,
    ages=20,
    first_age=25,
    retirement_age=38,
    pension=0.6,
    growth=1.02,
    survival=np.linspace(0.995, 0.85, 19),
    permanent_sd=0.1,
    transitory_sd=0.2,
    unemployment=0.05,
    replacement_rate=0.3,
    population_growth=1.02,
    trend_growth=1.01,
    nodes=5,
)


def test_three_ages_have_one_timing_in_solver_histogram_and_panel():
    solution = Life(ages=3, discount=1, growth=[0.5, 0.8]).solve(r=hm.ByAge([0.25, 1]))
    expected = [[1, 0.52, 0.48], [0.5, 0.65, 0.45], [0.4, 1.3, 0]]
    assert_allclose(solution.profile(), expected, atol=1e-9)
    frame = solution.simulate(agents=1, periods=3).to_frame()
    assert_allclose(frame[["income", "consumption", "assets"]], expected, atol=1e-9)
    assert solution.consumption(1.1, age=1, permanent_income=0.5) == pytest.approx(0.65)
    assert solution.value(1, age=0) == pytest.approx(np.log([0.52, 0.65, 1.3]).sum())


@given(st.floats(0.5, 6), st.floats(0.8, 1.1), st.floats(-0.1, 0.3), st.integers(1, 6))
def test_without_risk_or_limit_consumption_is_an_annuity_of_lifetime_wealth(rho, beta, r, ages):
    agent = Life(
        ages=ages,
        discount=beta,
        risk_aversion=rho,
        growth=1.05,
        survival=0.9,
        borrowing_limit="natural",
    )
    t, R = np.arange(ages), 1 + r
    tilt = (0.9 * beta * R) ** (t / rho)
    c = (2 + ((1.05 / R) ** t[1:]).sum()) / (tilt / R**t).sum()
    solution = agent.solve(r=r)
    assert solution.consumption(2, age=0) == pytest.approx(c, rel=1e-9)
    assert solution.value(2, age=0) == pytest.approx(
        (0.9 * beta) ** t @ agent.utility(c * tilt, None), rel=1e-7, abs=1e-7
    )


def test_two_ages():
    agent = Life(ages=2, discount=1)
    assert agent.solve(r=0).consumption(2, age=0) == pytest.approx(1.5)
    risky = agent.replace(transitory_shock=hm.Shock([0, 2]))
    assert risky.solve(r=0).consumption(2, age=0) == pytest.approx((9 - 17**0.5) / 4, rel=2e-5)
    assert agent.solve(r=0).value(3, age=0) == pytest.approx(2 * np.log(2))
    assert agent.solve(r=0).consumption(2, age=1) == 2
    limited = Life(ages=2, discount=0.96, risk_aversion=2).solve(r=0)
    assert (limited.consumption(0.5, age=0), limited.value(0.5, age=0)) == pytest.approx(
        (0.5, -2.96)
    )


def test_a_warm_glow_has_its_closed_form():
    agent = Life(ages=2, discount=0.9, survival=0.8, bequest_weight=2, pension=0, retirement_age=1)
    solution = agent.solve(r=0.1)
    last = 1 / (1 + 0.9 * 2)
    first = 1 / (1 + 0.9 * (0.8 / last + 0.2 * 2))
    assert (solution.consumption(3, age=1), solution.consumption(3, age=0)) == pytest.approx(
        (3 * last, 3 * first)
    )
    left = 1.1 * 3 * (1 - first)
    later = np.log(last * left) + 0.9 * 2 * np.log(1.1 * (1 - last) * left)
    assert solution.value(3, age=0) == pytest.approx(
        np.log(3 * first) + 0.9 * (0.8 * later + 0.4 * np.log(left))
    )
    assert solution.value(6, age=0, permanent_income=2) == pytest.approx(solution.value(6, age=0))
    assert solution.euler_errors().max() < 1e-9


def test_generations_repeat_and_have_their_long_run_shares():
    solution = Life(ages=3, discount=0.9, survival=[0.5, 0.5], growth=[2, 3]).solve(r=0)
    people = solution.distribution()
    assert_allclose(
        [group.share for group in people.groups("age").values()], np.array([4, 2, 1]) / 7
    )
    assert people.mean("permanent_income") == pytest.approx(2)
    panel = solution.simulate(agents=2000, periods=60, burn_in=20)
    assert np.array_equal(panel["permanent_income"], np.array([1, 2, 6])[panel["age"]])
    assert_allclose(np.bincount(panel["age"].ravel()) / 80_000, np.array([4, 2, 1]) / 7, atol=0.01)
    assert (panel.to_frame().groupby("id").age.diff().dropna() == 1).all()


def test_a_very_long_life_approaches_the_infinite_horizon():
    shared = {name: getattr(SAVER, name) for name in Life._fields if name in SAVER._fields}
    long, endless = Life(ages=500, **shared).solve(r=0.03), SAVER.solve(r=0.03)
    cash = np.array([0.5, 1, 3, 20])
    assert_allclose(long.consumption(cash, age=0), endless.consumption(cash), rtol=3e-4)
    assert_allclose(long.value(cash, age=0), endless.value(cash), rtol=3e-4)
    mean = endless.distribution().ratios().mean("assets")
    assert long.distribution().ratios().mean("assets") == pytest.approx(mean, rel=2e-3)


def test_the_answers_of_hark():
    t, risky = np.arange(64), np.isin(np.arange(65), range(1, 40))
    solution = Life(
        ages=65,
        discount=0.96,
        risk_aversion=2,
        retirement_age=40,
        permanent_sd=0.1,
        transitory_sd=0.1 * risky,
        growth=np.where(t < 39, 1.03 - 0.001 * t, np.where(t == 39, 0.7, 1)),
        survival=1 - 0.0005 * np.exp(0.085 * t),
        unemployment=0.05 * risky,
        replacement_rate=0.3,
        quadrature="equiprobable",
    ).solve(r=0.03)
    ages = (10, 35, 50)
    assert_allclose(
        [solution.consumption(2, age=a) for a in ages], [1.04952, 0.91028, 1.24319], rtol=2e-4
    )
    assets = [solution.distribution(age=a).ratios().mean("assets") for a in ages]
    assert_allclose(
        assets, [0.5496, 2.2290, 0.6963], atol=0.002
    )  # HARK's own s.e. is 0.002 or more


class Unwell(Life):
    health: hm.MarkovChain = skills(0.8, 0.3, 2)

    def income(self, state, prices):
        return super().income(state, prices) * np.where(state.age > 30, state.health, 1)

    def gross_return(self, assets, state, prices):
        return 1 + prices.r + 0.05 * (assets < 0)


MODELS = {
    "plain": WORKER,
    "initial": WORKER.replace(
        initial_wealth=hm.Shock([0, 2]), initial_income=hm.Shock([1, 3]), initial_income_sd=0.3
    ),
    "debt": WORKER.replace(borrowing_limit="natural", annuities=True),
    "glow": WORKER.replace(bequest_weight=3, bequest_shift=1),
    "subclass": Unwell(**WORKER._values()).replace(borrowing_limit=-0.3),
    "types": hm.Population([WORKER, WORKER.replace(ages=15, survival=0.95, discount=0.9)]),
}


@pytest.mark.parametrize("name", MODELS)
def test_histogram_and_panel_agree_by_age_and_in_the_cross_section(name):
    solution, size = MODELS[name].solve(r=0.03), 60_000
    people, sample = (
        solution.distribution(),
        solution.simulate(agents=size, periods=4, initial_assets="stationary").distribution(),
    )
    for column in ("assets", "consumption", "labor", "age", "mpc"):
        assert abs(sample.mean(column) - people.mean(column)) < 4.5 * np.sqrt(
            people.variance(column) / size
        )
    assert_allclose(sample.lorenz("consumption"), people.lorenz("consumption"), atol=0.003)
    if name != "types":
        cohort = solution.simulate(agents=size // 3, periods=20, deaths=False)
        for column in ("assets", "income"):
            gaps = cohort[column].mean(axis=1) - solution.profile(column)[column].to_numpy()
            assert (
                np.abs(gaps) <= 4.5 * cohort[column].std(axis=1) / np.sqrt(size // 3) + 1e-9
            ).all()
        assert np.median(solution.euler_errors()) < 1e-5


def test_a_cheque_is_all_spent_by_the_end_of_life():
    spent = WORKER.replace(annuities=True).solve(r=0.03).distribution().cheque(0.2, periods=20)
    assert spent @ 1.03 ** -np.arange(20.0) == pytest.approx(1, abs=1e-6)


def test_a_series_by_year_serves_each_quarter_and_is_copied():
    yearly = pd.Series([0.9, 0.8, 0.7, 0.0], index=[31, 30, 29, 32])
    agent = Life(ages=7, first_age=30, periods_per_year=4, discount=0.99, survival=yearly)
    yearly[30] = 0.1
    same = agent.replace(survival=[0.8] * 4 + [0.9] * 2)
    assert agent.solve(r=0.01).consumption(3, age=30.25) == same.solve(r=0.01).consumption(
        3, age=30.25
    )


@pytest.mark.parametrize(
    ("changes", "estates"),
    [
        ({"annuities": True}, None),
        ({}, "lost"),
        ({}, "inherited"),
        ({"bequest_weight": 2, "initial_wealth": 0.2}, "inherited"),
    ],
)
def test_goods_clear_with_overlapping_generations(changes, estates):
    agent = WORKER.replace(**changes)
    steady = hm.AiyagariMarket(agent, hm.CobbDouglas(depreciation=0.1), estates=estates).solve()
    people, expansion = steady.distribution, 1.02 * 1.01
    assert goods_gap(steady) < 1e-6
    assert pytest.approx((expansion * steady.K, (expansion - 0.9) * steady.K)) == (
        steady.A,
        steady.I,
    )
    # Pensions and benefits are paid for, so only estates and initial wealth come from outside.
    assert people.mean("income") - steady.inheritance * people.mean(
        "permanent_income"
    ) == pytest.approx(steady.w * steady.L)
    survival = np.broadcast_to(agent.survival, agent.ages - 1)
    heads = np.cumprod(np.append(1, survival / agent.population_growth))
    dying = np.append(1 - survival, 1) * heads / agent.people_per_newborn
    left = (1 + steady.r) * dying @ steady.solution.profile("assets").assets / expansion
    gifts = (1 + steady.r) * agent.initial_wealth / agent.people_per_newborn
    assert steady.outside_income == pytest.approx(gifts - left * (estates == "lost"), abs=1e-6)
    fine = steady.market.replace(agents=agent.replace(grid=hm.AssetGrid(points=2500))).solve()
    assert steady.r == pytest.approx(fine.r, abs=2e-5)


def test_two_generations_have_the_closed_form_of_diamond():
    agent = Life(ages=2, discount=0.5, retirement_age=1, pension=0, population_growth=1.3)
    steady = hm.AiyagariMarket(agent, hm.CobbDouglas(depreciation=1)).solve()
    assert 1 + steady.r == pytest.approx(0.36 / 0.64 * 1.3 * 3, rel=1e-6)


def test_other_markets_take_life_cycles():
    mortal = WORKER.replace(annuities=True, borrowing_limit=-1, population_growth=1, trend_growth=1)
    for market in (hm.BondMarket(mortal), hm.AiyagariMarket([mortal, ANNUAL])):
        steady = market.solve()
        assert goods_gap(steady) + abs(steady.outside_income) < 1e-6


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Life(ages=3, discount=1, growth=[1, 1, 1]), r"growth has shape \(3,\).*\(2,\)"),
        (lambda: Life(ages=3, discount=1, growth=[[1], [1]]), r"growth has shape \(2, 1\).*\(2,\)"),
        (lambda: Life(ages=3, discount=1, transitory_sd=[0, 0]), r"must be .*\(3,\)"),
        (lambda: Life(ages=3, discount=1, survival=[1, 1.2]), r"survival\[1\] is 1.2"),
        (lambda: Life(ages=3.0, discount=1), "whole number"),
        (lambda: WORKER.replace(growth=pd.Series(1.0, range(19))), "no entry for age 25"),
        (lambda: WORKER.replace(retirement_age=13), "retirement_age is 13"),
        (lambda: WORKER.solve(r=[0.03] * 19), "ByAge"),
        (lambda: WORKER.solve(r=hm.ByAge([0.03] * 20)), r"r has shape \(20,\)"),
        (lambda: SAVER.solve(r=hm.ByAge([0.03])), "needs a LifeCycleConsumer"),
        (lambda: WORKER.solve(r=0.03).mpc(1, age=3), "from 25 to 44"),
        (lambda: WORKER.solve(r=0.03).mpc(1), "age is None"),
        (lambda: WORKER.replace(initial_wealth=-2).solve(r=0.03), "initial_wealth -2"),
        (lambda: hm.AiyagariMarket(WORKER), "what becomes of estates"),
        (lambda: hm.pension_tax(WORKER.replace(pension=9)), "no tax can pay"),
        (lambda: SAVER.solve(r=0.03).profile(), "does not age"),
    ],
)
def test_bad_life_cycles_are_refused(attempt, message):
    with pytest.raises(hm.ParameterError, match=message):
        attempt()
