"""Independently computed figures, on default grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize_scalar

import hetmacro as hm
from tests.public_finance.models import (
    LIFE,
    Mortal,
    ageing,
    indebted,
    static,
    taxed,
    taxing_goods,
    young,
)

RATE = {"abs": 2e-4}
ASSETS = {"rel": 3e-3}
OTHER = {"rel": 1.5e-3}
GAIN = {"abs": 5e-4}


def goods_gap(table):
    return np.abs(table.C + table.I - table.Y + getattr(table, "spending", 0.0)).max()


def test_a_progressive_tax_in_closed_form():
    solution = static(0.181)
    people = solution.distribution()
    assert solution.prices["kept"] == approx(1.004737, abs=1e-6)
    assert_allclose(people.mean("hours", by="state"), 0.935610, atol=1e-6)
    assert people.mean("income") == approx(people.mean("labor"), rel=1e-6)
    welfare = solution.welfare(baseline=static(0.0))
    assert welfare.utilitarian_gain == approx(0.032816, abs=2e-6)
    assert list(welfare.split.index) == ["level", "redistribution", "insurance"]
    assert_allclose(welfare.split, [-0.006204, 0.031290, 0.007732], atol=2e-6)


def test_the_best_progressivity():
    flat = static(0.0)
    best = minimize_scalar(
        lambda tax: -static(tax).welfare(baseline=flat).utilitarian_gain,
        bounds=(0.1, 0.6),
        options={"xatol": 1e-4},
    )
    assert best.x == approx(0.3272, abs=2e-4)


def test_totals_are_per_living_head():
    class Ages(hm.LifeCycleConsumer):
        def labor(self, state):
            return np.where(state.age == 0, 1.0, 0.3) * state.permanent_income

    agent = Ages(discount=0.9, ages=2, population_growth=1.25)
    steady = hm.AiyagariMarket(agent, hm.CobbDouglas(depreciation=0.5)).solve()
    path = steady.transition({"population_growth": [1.0]}, horizon=40)
    assert path.L[0] == approx(0.65)
    assert path.population[0] == approx(10 / 9)
    assert goods_gap(path) < 1e-8


def test_the_share_of_workers_follows_from_births_and_deaths():
    agent = Mortal(discount=0.95, survival=0.98, life=LIFE.with_newborns("worker"))
    assert agent.solve(r=0.02).distribution().mean("life") == approx(0.449438, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capital_tax", "r", "K", "totals", "hours", "assets"),
    [
        (0.36, 0.05920, 1.453, (0.3415, 0.6873, 0.2474, 0.01673), (0.3636, 0.3251, 0.2618), 1.866),
        (0, 0.04834, 1.576, (0.3272, 0.6026, 0.2370, 0.01950), (0.3718, 0.3096, 0.2356), 1.970),
    ],
)
def test_a_life_cycle_with_a_progressive_tax(capital_tax, r, K, totals, hours, assets):
    steady = taxed(capital_tax)
    assert steady.r == approx(r, **RATE)
    assert approx(K, **ASSETS) == steady.K
    assert (steady.L, steady.kept, steady.pension, steady.inheritance) == approx(totals, **OTHER)
    assert (steady.pension_tax, steady.consumption_tax) == (0.124, 0.05)
    profile = steady.solution.profile("hours", "assets")
    assert tuple(profile.hours[[20, 40, 50]]) == approx(hours, **OTHER)
    assert (profile.hours.loc[65:] == 0).all()
    assert profile.assets[40] == approx(assets, **ASSETS)
    assert goods_gap(steady) < 1e-7


@pytest.mark.slow
def test_the_loss_from_not_taxing_capital():
    welfare = taxed(0).welfare(baseline=taxed(0.36))
    assert welfare.utilitarian_gain == approx(-0.0307, **GAIN)
    assert tuple(welfare.split) == approx((-0.0421, 0.0004, 0.0116), **GAIN)


def test_a_young_population():
    steady = young()
    assert steady.r == approx(0.22336, **RATE)
    assert approx(0.6088, **ASSETS) == steady.K
    assert (steady.L, steady.pension_tax) == approx((1.2597, 0.07670), **OTHER)


DATES = [0, 4, 10, 20]
COHORTS = [-11, -7, -1, 9, 19]


def test_ageing_at_a_given_pension():
    path = ageing()
    assert_allclose(path.population[[0, 4, 10]], [1.053965, 1.208472, 1.290168], atol=1e-6)
    assert tuple(path.K[DATES]) == approx((0.6065, 0.6420, 0.6366, 0.6317), **ASSETS)
    assert tuple(path.pension_tax[DATES]) == approx((0.07890, 0.09017, 0.10973, 0.10964), **OTHER)
    assert goods_gap(path) < 1e-8
    welfare = path.welfare(value_of_life=4)
    assert (welfare.mean_gain, welfare.utilitarian_gain) == approx((0.0508, 0.0329), **GAIN)
    cohorts = -0.0150, 0.0965, 0.0206, 0.0127, 0.0106
    assert tuple(welfare.cohorts[COHORTS]) == approx(cohorts, **GAIN)


@pytest.mark.slow
def test_ageing_at_a_given_tax():
    path = ageing(balanced=True)
    assert tuple(path.K[DATES]) == approx((0.6065, 0.6664, 0.6861, 0.6878), **ASSETS)
    assert tuple(path.pension[DATES]) == approx((0.4879, 0.4267, 0.3502, 0.3500), **OTHER)
    assert (path.pension_tax == young().pension_tax).all()
    assert goods_gap(path) < 1e-8
    welfare = path.welfare(baseline=ageing())
    assert (welfare.mean_gain, welfare.utilitarian_gain) == approx((-0.0174, -0.0170), **GAIN)
    cohorts = -0.0094, -0.0243, -0.0112, 0.0334, 0.0362
    assert tuple(welfare.cohorts[COHORTS]) == approx(cohorts, **GAIN)


def test_stochastic_ageing():
    old, new = indebted(), indebted(0.05)
    assert old.distribution.mean("life") == approx(0.736842, abs=1e-6)
    assert (old.r, new.r) == approx((0.04107, 0.03742), **RATE)
    assert approx((4.230, 4.545), **ASSETS) == (old.K, new.K)
    assert (old.L, old.labor_tax, new.labor_tax) == approx((0.7707, 0.2191, 0.1547), **OTHER)
    welfare = new.welfare(baseline=old)
    assert welfare.utilitarian_gain == approx(0.0349, **GAIN)
    assert tuple(welfare.split) == approx((0.0428, 0.0, -0.0075), **GAIN)


def test_a_consumption_tax_under_a_debt_rule():
    path = taxing_goods()
    assert tuple(path.debt[[0, 4, 11, 20]]) == approx((0.5089, 0.5215, 0.5193, 0.5133), **OTHER)
    owed = path.debt.shift(fill_value=0.5) - 0.5
    assert_allclose(path.labor_tax, indebted(0.05).labor_tax + 0.4 * owed, atol=1e-8)
    assert goods_gap(path) < 1e-7
    welfare = path.welfare()
    assert (welfare.mean_gain, welfare.utilitarian_gain) == approx((-0.0114, 0.0004), **GAIN)
