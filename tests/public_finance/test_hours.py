"""Chosen hours, against direct maximization and against other ways to write the same model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hetmacro as hm
from tests.public_finance.models import Curved, short_life, skills

BASE = {"discount": 0.92, "risk_aversion": 2, "productivity": skills(0.8, 3, stationary_sd=0.4)}
FORMS = {
    "leisure": (hm.Leisure(consumption_share=0.4), lambda c, h: -1 / (c**0.4 * (1 - h) ** 0.6)),
    "separable": (hm.Separable(frisch=0.7, weight=3), lambda c, h: -1 / c - burden(h)),
    "ghh": (hm.GHH(frisch=0.7, weight=3), lambda c, h: -1 / (c - burden(h)).clip(1e-12)),
}
SCHEDULES = {
    "linear": lambda pay: 0.8 * pay,
    "power": lambda pay: 0.9 * pay**0.7,
    "brackets": lambda pay: pay - 0.3 * (pay - 0.25).clip(0) - 0.3 * (pay - 0.6).clip(0),
    "curved and kinked": lambda pay: np.minimum(pay**0.9, 0.2 + 0.5 * pay**0.8),
    "capped": lambda pay: np.minimum(pay, 0.4),
}


def burden(hours):
    return 3 * hours ** (1 + 1 / 0.7) / (1 + 1 / 0.7)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("form", FORMS)
def test_a_single_period_against_direct_maximization(form, schedule):
    hours, utility = FORMS[form]

    class Taxed(hm.LifeCycleWorker):
        def income(self, state, prices):
            return 0.05 + SCHEDULES[schedule](prices.w * self.labor(state))

    z = skills(0, 9, stationary_sd=0.3)
    agent = Taxed(discount=0.9, risk_aversion=2, ages=1, productivity=z, hours=hours)
    solution = agent.solve(r=0, consumption_tax=0.1)
    grid = np.linspace(0, 0.999 if form == "leisure" else 1.5, 100_001)
    for cash in (0.05, 0.3, 1.5):
        goods = (cash + SCHEDULES[schedule](z.values[:, None] * grid)) / 1.1
        values = utility(goods, grid)
        asked = {"state": np.arange(9)}
        assert_allclose(solution.hours(cash, **asked), grid[values.argmax(axis=1)], atol=3e-4)
        assert_allclose(solution.value(cash, **asked), values.max(axis=1), rtol=3e-5)


class ByHand(Curved):
    """Separable hours as they had to be written, beside a Leisure whose form is replaced."""

    def hours_worked(self, c, state):
        return (state.wage / c**2 / 3) ** 0.7

    def utility(self, c, state):
        return -1 / c - burden(self.hours_worked(c, state))

    def marginal_utility(self, c, state):
        return 1 / c**2

    def inverse_marginal_utility(self, x, state):
        return x**-0.5


class GhhByHand(Curved):
    def hours_worked(self, c, state):
        return (state.wage / 3) ** 0.7 + 0 * c

    def utility(self, c, state):
        return -1 / (c - burden(self.hours_worked(c, state)))

    def marginal_utility(self, c, state):
        return (c - burden(self.hours_worked(c, state))) ** -2.0

    def inverse_marginal_utility(self, x, state):
        return burden(self.hours_worked(x**0, state)) + x**-0.5


@pytest.mark.parametrize(("cls", "form"), [(ByHand, "separable"), (GhhByHand, "ghh")])
def test_own_preference_hooks_face_the_same_schedule_tax_and_wedge(cls, form):
    spread = BASE | {"productivity": skills(0.8, 3, stationary_sd=1.0)}
    by_hand = cls(**spread, hours=hm.Leisure(consumption_share=0.5, wedge=0.1))
    built_in = Curved(**spread, hours=FORMS[form][0].replace(wedge=0.1))
    ours, theirs = (agent.solve(r=0.03, consumption_tax=0.1) for agent in (by_hand, built_in))
    for column in ("assets", "consumption", "hours"):
        assert ours.distribution().mean(column) == approx(theirs.distribution().mean(column), 1e-5)
    gains = (x.transition({"w": [1.1]}, horizon=30).welfare().mean_gain for x in (ours, theirs))
    assert next(gains) == approx(next(gains), rel=2e-3)


@pytest.mark.parametrize("form", FORMS)
def test_the_budget_and_the_euler_equation_hold(form):
    solution = Curved(**BASE, hours=FORMS[form][0]).solve(r=0.03, consumption_tax=0.2)
    x = solution.distribution().to_frame()
    assert_allclose(1.2 * x.consumption + x.assets, 1.03 * x.wealth + x.income, atol=1e-6)
    assert_allclose(x.income, 0.85 * x.labor**0.85, atol=2e-5)
    assert np.median(solution.euler_errors()) < 1e-5


def test_labor_may_be_any_function_of_hours():
    class PartTime(hm.MarkovConsumer):
        def labor(self, state):
            return state.productivity * state.hours**0.6

    x = PartTime(**BASE, hours=hm.Separable(frisch=1)).solve(r=0.02).distribution().to_frame()
    assert_allclose(x.labor, x.productivity * x.hours**0.6, rtol=1e-5)
    assert_allclose(x.hours, 0.6 * x.labor / x.hours / x.consumption**2, rtol=2e-3)


@pytest.mark.parametrize("ages", [False, True])
def test_a_wedge_acts_as_a_taste_but_is_not_one(ages):
    build = short_life if ages else lambda **hours: hm.MarkovConsumer(**BASE, **hours)
    wedged = build(hours=hm.Separable(frisch=0.5, wedge=0.3)).solve(r=0.03)
    lazy = build(hours=hm.Separable(frisch=0.5, weight=1 / 0.7)).solve(r=0.03)
    assert wedged.distribution().mean("hours") == approx(lazy.distribution().mean("hours"), 1e-9)

    # Value is the discounted sum of true utility, which a cohort's means give.
    agent = wedged.agent
    path = wedged.transition(start=0.0, births=False, horizon=12 if ages else 250)
    utility = path.means(lambda x: -1 / x.consumption - x.hours**3 / 3, by="age" if ages else None)
    states = np.arange(3)
    if ages:  # those who are 1 at date 0
        alive = np.cumprod(np.append(1, agent.survival[1:]))
        total = np.diag(utility.to_numpy()) @ (alive * agent.discount ** np.arange(11))
        value = wedged.expected_value(0.0, state=states, age=1)
    else:
        total = utility @ agent.discount ** np.arange(250)
        value = wedged.expected_value(0.0, state=states)
    assert value @ agent.productivity.stationary == approx(total, rel=1e-4)


@pytest.mark.parametrize("choosing", [False, True])
def test_value_has_no_gap_at_a_node_of_the_policy(choosing):
    class Choosing(hm.MarkovConsumer):
        nothing: hm.Choice = hm.Choice([0])

    solution = (Choosing if choosing else hm.MarkovConsumer)(**BASE).solve(r=0.03)
    cash = solution.to_frame().query("state == 1").cash.to_numpy()[1:300]
    asked = {"state": 1, "nothing": 0} if choosing else {"state": 1}
    assert_allclose(solution.value(cash, **asked), solution.value(cash + 1e-9, **asked), rtol=1e-6)


def test_a_small_wedge_costs_nothing_to_first_order():
    solution = hm.MarkovConsumer(**BASE, hours=hm.Separable(frisch=0.5)).solve(r=0.03)
    small, large = (
        solution.transition({"wedge": [size] * 3}, horizon=10).welfare().utilitarian_gain
        for size in (0.05, 0.1)
    )
    assert small < 0
    assert large / small == approx(4, rel=0.1)


@pytest.mark.parametrize("form", FORMS)
def test_growth_is_efficiency_but_for_the_pension(form):
    t = np.arange(12)
    common = {"hours": FORMS[form][0], "risk_aversion": 2, "population_growth": 1}
    grown = short_life(**common, efficiency=1, growth=np.where(t[:-1] < 7, 1.1, 1), pension=0.2)
    flat = short_life(**common, efficiency=1.1 ** t.clip(max=7), pension=0.2 * 1.1**7)
    ours, theirs = (agent.solve(r=0.1) for agent in (grown, flat))
    columns = "consumption", "hours", "labor"
    assert_allclose(ours.profile(*columns), theirs.profile(*columns), rtol=5e-4)
    asked = {"state": 1, "age": 4}
    assert ours.value(1.0, **asked) == approx(theirs.value(1.0, **asked), rel=5e-4)
    with pytest.raises(hm.ParameterError, match="solved only for"):
        ours.hours(1.0, permanent_income=1.0, **asked)


@pytest.mark.parametrize("form", ["separable", "ghh"])
def test_complete_markets(form):
    market = hm.AiyagariMarket(hm.MarkovConsumer(**BASE, hours=FORMS[form][0]))
    steady = market.complete_markets().solve()
    z = BASE["productivity"]
    marginal = steady.C**-2 if form == "separable" else 1
    assert (
        approx(z.stationary @ (z.values * (steady.w * z.values * marginal / 3) ** 0.7)) == steady.L
    )


@pytest.mark.parametrize("form", ["separable", "ghh"])
def test_a_choice_that_changes_nothing(form):
    class Choosing(Curved):
        nothing: hm.Choice = hm.Choice([0])

    ours, theirs = (cls(**BASE, hours=FORMS[form][0]).solve(r=0.03) for cls in (Choosing, Curved))
    assert ours.distribution().mean("labor") == approx(theirs.distribution().mean("labor"), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["separable", "ghh"])
def test_a_second_state_that_changes_nothing(form):
    class Keeping(Curved):
        record: hm.Stock = hm.Stock(grid=hm.AssetGrid(points=10))

        def law_of_motion(self, c, state, prices):
            return 0.5 * state.record + state.productivity

    ours, theirs = (cls(**BASE, hours=FORMS[form][0]).solve(r=0.03) for cls in (Keeping, Curved))
    assert ours.distribution().mean("labor") == approx(theirs.distribution().mean("labor"), 2e-3)


def test_ghh_hours_under_recursive_preferences():
    plain = hm.MarkovConsumer(**BASE, hours=FORMS["ghh"][0])
    ours, theirs = (x.solve(r=0.03) for x in (plain.replace(elasticity_of_substitution=0.5), plain))
    assert ours.distribution().mean("assets") == approx(theirs.distribution().mean("assets"), 1e-3)


def test_hours_without_a_last_age_where_permanent_income_is_one():
    jobs = hm.Employment.from_spells(unemployment=0.1, spells=2)
    agent = hm.IndShockConsumer(
        discount=0.9, employment=jobs, replacement_rate=0.2, hours=hm.Separable(frisch=1)
    )
    people = agent.solve(r=0.02).distribution()
    assert people.mean("income") == approx(people.mean("labor"))
