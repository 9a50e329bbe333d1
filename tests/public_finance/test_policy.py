"""Taxes on goods, rules for debt and pensions, and social welfare."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hetmacro as hm
from tests.models import SAVER
from tests.public_finance.models import Curved, ageing, indebted, short_life, skills, young
from tests.under_risk.models import two_states

BASE = {"discount": 0.9, "risk_aversion": 2, "productivity": skills(0.8, 3, stationary_sd=0.4)}
WORKER = hm.MarkovConsumer(**BASE)
FIRM = hm.CobbDouglas(depreciation=0.15)
HOUSEHOLDS = {
    "markov": WORKER,
    "log": WORKER.replace(risk_aversion=1),
    "permanent": SAVER.replace(discount=0.9, survival=0.9, nodes=3),
    "recursive": WORKER.replace(elasticity_of_substitution=1.5),
    "portfolio": WORKER.replace(portfolio=hm.Portfolio(excess_return=0.02, sd=0.2, nodes=3)),
    "life": short_life(hours=1.0),
}


@pytest.mark.parametrize("name", HOUSEHOLDS)
def test_a_constant_tax_on_goods_only_makes_them_dearer(name):
    free, taxed = (HOUSEHOLDS[name].solve(r=0.02, consumption_tax=tax) for tax in (0, 0.25))
    assert taxed.prices["consumption_tax"] == 0.25
    before, after = free.distribution(), taxed.distribution()
    assert after.mean("assets") == approx(before.mean("assets"), rel=1e-4)
    for column in ("consumption", "mpc"):
        assert 1.25 * after.mean(column) == approx(before.mean(column), rel=1e-4)
    assert_allclose(1.25 * after.cheque(0.1), before.cheque(0.1), rtol=1e-3)
    assert taxed.welfare(baseline=free).utilitarian_gain == approx(-0.2, abs=1e-5)
    path = free.transition(to=taxed, horizon=20)
    assert_allclose(1.25 * path.consumption, before.mean("consumption"), rtol=1e-3)
    welfare = path.welfare()
    assert (welfare.mean_gain, welfare.utilitarian_gain) == approx((-0.2, -0.2), abs=2e-5)
    if name != "recursive":
        assert_allclose(welfare.split, [-0.2, 0, 0], atol=2e-4)


@pytest.mark.parametrize(("risk_aversion", "sign"), [(0.5, 1), (1, 0), (2, -1)])
def test_spending_ahead_of_a_tax_depends_on_the_elasticity(risk_aversion, sign):
    solution = WORKER.replace(risk_aversion=risk_aversion).solve(r=0.08)
    path = solution.transition({"consumption_tax": [0, 0.1]}, horizon=8)
    earlier = path.consumption[0] - solution.distribution().mean("consumption")
    assert np.sign(round(earlier, 7)) == sign


def test_users_keep_their_own_names():
    class Own(hm.MarkovConsumer):
        wedge: float = 0.1

        def income(self, state, prices):
            return (1 - self.wedge - prices.consumption_tax) * prices.w * self.labor(state)

    class Rules(hm.Government):
        debt_rule: str = "their own"
        consumption_tax: float = 0.5

    agent = Own(**BASE, hours=hm.Leisure(consumption_share=0.4))
    solution = agent.solve(r=0.02, prices={"consumption_tax": 0.1})
    people = solution.distribution()
    assert people.mean("consumption") == approx(
        people.mean("income") + 0.02 * people.mean("wealth")
    )
    names = ["wedge", "consumption_tax", "hours.wedge", "government.consumption_tax"]
    income = solution.jacobian(horizon=3, outputs=["income"], inputs=names)["income"]
    assert_allclose(income["wedge"], income["consumption_tax"], atol=1e-4)
    assert len({round(income[name][0, 0], 3) for name in names}) == 3

    budget = hm.Government(balance="consumption_tax", hook_taxes=True, spending=0.1)
    steady = hm.AiyagariMarket(
        agent, FIRM, government=budget, prices={"consumption_tax": 0}
    ).solve()
    assert (0.1 + steady.consumption_tax) * steady.w * steady.L == approx(0.1)
    steady = hm.AiyagariMarket(WORKER, FIRM, government=Rules(balance="transfer")).solve()
    assert steady.transfer == approx(0, abs=1e-8)


def test_a_tax_on_goods_pays_for_spending_at_every_date():
    budget = hm.Government(balance="consumption_tax", spending=0.1)
    steady = hm.AiyagariMarket(
        Curved(**BASE, hours=hm.GHH(frisch=1)), FIRM, government=budget
    ).solve()
    assert steady.consumption_tax * steady.C == approx(0.1)
    shock = 1e-4 * 0.5 ** np.arange(60)
    path = steady.transition({"spending": hm.Shift(shock)})
    assert_allclose(path.consumption_tax * path.C, path.spending, atol=1e-9)
    linear = steady.impulse_response({"spending": shock})
    assert_allclose(path.C - steady.C, linear.C, atol=1e-6)


def test_a_tax_on_goods_can_be_shocked_from_zero():
    budget = hm.Government(balance="transfer")
    steady = hm.AiyagariMarket(WORKER, FIRM, government=budget).solve()
    assert steady.consumption_tax == 0
    path = steady.transition({"consumption_tax": 0.01 * 0.4 ** np.arange(60)})
    assert_allclose(path.transfer, path.consumption_tax * path.C, atol=1e-9)
    chain = two_states([-0.005, 0.005], (0.7, 0.7))
    result = steady.under_risk({"consumption_tax": chain}, periods=400, tolerance=1e-4)
    response = result.impulse_response("high", baseline="low", horizon=2, samples=10)
    assert response.C[0] == approx(path.C[0] - steady.C, rel=0.05)


@pytest.mark.slow
def test_a_debt_rule_under_risk():
    steady = indebted()
    chain = two_states([0.095, 0.105], (0.7, 0.7))
    history = steady.under_risk({"spending": chain}, periods=500, tolerance=1e-4).history
    rule = steady.labor_tax + 0.4 * (history.debt.shift() - 0.5)
    assert_allclose(history.labor_tax[1:], rule[1:], atol=1e-7)
    assert_allclose(history.C + history.I, history.Y + history.outside_income, atol=1e-6)
    assert history.debt.std() > 0.003


@pytest.mark.slow
def test_the_two_rules_for_pensions_agree_at_rest_and_can_be_switched():
    steady = young()
    agent = short_life(pension="balanced", pension_tax=steady.pension_tax)
    balanced = steady.market.replace(agents=agent).solve()
    assert (balanced.pension, steady.pension) == approx((0.5, 0.5), rel=1e-5)
    assert balanced.solution.agent.pension == balanced.pension
    back = balanced.transition(to=steady.market.replace(agents=short_life(pension=0.4)), horizon=40)
    assert (back.pension == 0.4).all()
    raised = balanced.transition({"pension_tax": hm.Shift([0.01])}, horizon=40)
    assert raised.pension[0] == approx(0.5 * (1 + 0.01 / steady.pension_tax), rel=0.02)


@pytest.mark.parametrize("hours", [1.0, hm.Separable(frisch=1), hm.GHH(frisch=0.5)])
def test_a_path_at_rest_is_the_usual_baseline(hours):
    solution = WORKER.replace(hours=hours).solve(r=0.02)
    better = solution.transition({"w": [1.1] * 5}, horizon=12)
    usual = better.welfare()
    against = better.welfare(baseline=solution.transition(horizon=7))
    assert against.mean_gain == approx(usual.mean_gain, rel=1e-5)
    assert against.utilitarian_gain == approx(usual.utilitarian_gain, rel=1e-5)
    assert_allclose(against.split, usual.split, atol=1e-6)
    assert better.welfare(baseline=better).utilitarian_gain == 0
    assert np.prod(1 + usual.split) == approx(1 + usual.utilitarian_gain)


def test_the_utilitarian_gain_is_that_of_mean_utility():
    solution = WORKER.replace(hours=hm.Separable(frisch=1)).solve(r=0.02)
    paths = [solution.transition({"lump_sum": [gift] * 4}, horizon=200) for gift in (0.3, -0.1)]
    weights = 0.9 ** np.arange(200)
    goods = [path.means(lambda x: -1 / x.consumption) @ weights for path in paths]
    work = [path.means(lambda x: x.hours**2 / 2) @ weights for path in paths]
    gain = goods[1] / (goods[0] - work[0] + work[1]) - 1
    assert paths[0].welfare(baseline=paths[1]).utilitarian_gain == approx(gain, rel=1e-3)


def test_a_longer_life_between_steady_states():
    old, new = (short_life(mortality).solve(r=0.1) for mortality in (0.005, 0.003))
    with pytest.raises(hm.ParameterError, match="value_of_life"):
        new.welfare(baseline=old)
    gains = [new.welfare(baseline=old, value_of_life=b).utilitarian_gain for b in (0, 4, 8)]
    assert gains[0] < 0 < gains[1] < gains[2]
    path = old.transition(to=new, horizon=15)
    assert path.welfare(value_of_life=4).cohorts[5] == approx(gains[1], rel=1e-4)


def test_outcomes_read_prices_and_parameters():
    class Levied(hm.MarkovConsumer):
        levy: float = 0.1

        def income(self, state, prices):
            return (1 - self.levy) * prices.w * self.labor(state) + prices.rebate

    class Rebating(hm.AiyagariMarket):
        kept: float = 0.2
        outcomes = {"paid": lambda x: (1 - x.kept) * x.levy * x.w * x.labor}  # noqa: RUF012

        def unknowns(self):
            return super().unknowns() | {"rebate": 0.1}

        def conditions(self, x):
            return super().conditions(x) | {"rebate": x.paid - x.rebate}

    steady = Rebating(Levied(**BASE), FIRM).solve()
    assert steady.rebate == approx(0.8 * 0.1 * steady.w * steady.L)
    shock = 1e-4 * 0.5 ** np.arange(60)
    for name, share in (("kept", (0.8 - shock) * 0.1), ("levy", 0.8 * (0.1 + shock))):
        path = steady.transition({name: hm.Shift(shock)})
        assert_allclose(path.rebate, share * path.w * path.L, atol=1e-9)
        linear = steady.impulse_response({name: shock})
        assert_allclose(path.rebate - steady.rebate, linear.rebate, atol=1e-7)


def test_quantiles_by_group_and_ages_in_ranges():
    people = young().distribution
    bins = [0, 4, 8, np.inf]
    means = people.mean("assets", by="age", bins=bins)
    assert list(means.index) == ["[0, 4)", "[4, 8)", "[8, inf)"]
    retired = people.where(lambda x: x.retired)
    assert means.iloc[2] == approx(retired.mean("assets"))
    table = people.quantile("assets", [0.25, 0.5], by="age", bins=bins)
    assert table.loc["[8, inf)", 0.5] == approx(retired.quantile("assets"))
    assert isinstance(people.quantile("assets", by="state"), pd.Series)
    by_date = ageing().means("assets", by="age", bins=bins)
    then = ageing().distribution_at(3).mean("assets", by="age", bins=bins)
    assert_allclose(by_date.loc[3], then)
    assert list(ageing().welfare(value_of_life=4).by("age", bins=bins).index) == list(means.index)
    with pytest.raises(hm.ParameterError, match="rising edges"):
        people.groups("age", bins=[5, 2])


def test_employment_by_the_names_of_aggregate_states():
    stay = {"good": {"good": 0.33, "bad": 0.75}, "bad": {"bad": 0.6, "good": 0.25}}
    jobs = hm.Employment(unemployment={"bad": 0.1, "good": 0.04}, stay_unemployed=stay)
    assert jobs.names == ("bad", "good")
    assert_allclose(jobs.stay_unemployed, [[0.6, 0.25], [0.75, 0.33]])


def test_a_transition_that_a_hook_stops_says_so():
    class Picky(hm.MarkovConsumer):
        def income(self, state, prices):
            return np.where(prices.r < limit, prices.w * self.labor(state), np.nan)

    limit = np.inf
    steady = hm.AiyagariMarket(Picky(**BASE), FIRM).solve()
    reform = steady.market.replace(firm=FIRM.replace(productivity=1.1)).solve()
    limit = steady.r + 0.01
    with pytest.raises(hm.HetmacroError, match=r"Picky\.income") as error:
        steady.transition(to=reform, horizon=60, max_iterations=20)
    assert "max_iterations" not in str(error.value)
