"""Second states against closed forms, one-asset models, and finer grids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import hetmacro as hm
from hetmacro.kernels.bilinear import bilinear
from tests.second_state.models import (
    AGENTS,
    ANNUAL,
    BRIEF,
    CONVEX,
    RISKS,
    SHORT,
    SPREAD,
    Habitual,
    Investor,
    Saver,
    Worker,
    prices_for,
    small,
    solved,
)


class Locked(Investor):
    """Has no income. Its holding earns 50% between two ages, and is free to spend at the last."""

    def income(self, state, prices):
        return 0.0

    def illiquid_return(self, state, prices):
        return np.where(state.age == 0, 1.0, 1.5)

    def adjustment_cost(self, deposit, held, state, prices):
        return 0.25 * np.abs(deposit) * (state.age == 0)


def test_43_a_linear_cost_makes_a_band_of_no_trade():
    solution = Locked(ages=2, discount=1, equity=hm.Illiquid(initial=1)).solve(r=0)
    where = {"age": 0, "equity": 1}
    assert_allclose(solution.consumption([0.25, 3], **where), [0.5, 2.125], 1e-3)
    assert_allclose(solution.next_stock([0.25, 3], **where), [2 / 3, 1.7], 1e-3)
    assert_allclose(solution.next_stock([0.76, 1, 1.24], **where), 1, 0, 1e-12)
    assert (solution.assets([0.25, 1, 3], **where) == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("risk_aversion", [1, 2])
def test_with_no_cost_and_equal_returns_there_is_one_asset(risk_aversion):
    given = SHORT | {"risk_aversion": risk_aversion}
    one = hm.MarkovConsumer(**given).solve(r=0.04)
    two = Saver(**given, equity=hm.Illiquid()).solve(r=0.04, prices={"r_illiquid": 0.04})
    total = two.distribution().mean(lambda x: x.assets + x.next_equity)
    assert total == pytest.approx(one.distribution().mean("assets"), rel=0.01)
    cash = np.array([0.3, 1, 2, 6])
    for query, allowed in (("consumption", 2e-3), ("value", 2e-3)):
        found = getattr(two, query)(cash, equity=0.5, state=1)
        assert_allclose(found, getattr(one, query)(cash + 0.52, state=1), allowed, allowed)
    gains = [
        own.transition({"w": [1.05] * 3}, horizon=60).welfare().mean_gain for own in (one, two)
    ]
    assert_allclose(*gains, 0.01)


@pytest.mark.slow
def test_a_life_holds_only_a_free_asset_that_pays_more():
    life = BRIEF | RISKS | {"pension": 0.3, "growth": 1.02, "survival": 0.98}
    two = Investor(**life).solve(r=0.01, prices={"r_illiquid": 0.04})
    found = two.profile("assets", "next_equity", "consumption")
    right = hm.LifeCycleConsumer(**life).solve(r=0.04).profile("assets", "consumption")
    assert_allclose(found.assets, 0, atol=1e-12)
    assert_allclose(found.next_equity, right.assets, 3e-3, 2e-3)
    assert_allclose(found.consumption, right.consumption, 1e-3)


class Keeping(hm.LifeCycleConsumer):
    permanent_income: hm.Stock = hm.Stock()


@pytest.mark.slow
@pytest.mark.parametrize("risk_aversion", [1, 3])
def test_permanent_income_as_a_state_changes_nothing_if_hooks_scale(risk_aversion):
    life = BRIEF | RISKS | {"pension": 0.5, "growth": 1.02, "risk_aversion": risk_aversion}
    life |= {"borrowing_limit": -0.1, "bequest_weight": 1, "bequest_shift": 0.5}
    one, two = (cls(**life).solve(r=0.02) for cls in (hm.LifeCycleConsumer, Keeping))
    assert_allclose(two.profile(), one.profile(), 2e-3, 2e-3)
    where = {"age": 4, "permanent_income": [0.8, 1.3]}
    assert_allclose(two.consumption(2, **where), one.consumption(2, **where), 1e-3)
    assert_allclose(two.value(2, **where), one.value(2, **where), 2e-3, 2e-3)
    assert two.consumption(2, age=4) == two.consumption(2, age=4, permanent_income=1)
    paths = [own.transition({"lump_sum": [0.1] * 2}, horizon=13) for own in (one, two)]
    assert_allclose(paths[1].consumption, paths[0].consumption, 1e-3)
    assert_allclose(*(path.welfare().mean_gain for path in paths), 0.01)


@pytest.mark.slow
@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.3, 1.5), st.floats(0.85, 1.0), st.floats(0, 0.06))
def test_a_habit_without_risk_follows_the_best_plan(initial, discount, r):
    ages = np.arange(6)
    income = np.where(ages < 4, 1, 0.4)

    def plan(assets):
        wealth = np.concatenate([[0], assets, [0]])
        return income + (1 + r) * wealth[:-1] - wealth[1:]

    def loss(assets):
        c = plan(assets).clip(1e-6)
        habits = [initial]
        for eaten in c[:-1]:
            habits.append(0.7 * habits[-1] + 0.3 * eaten)
        return discount**ages @ (np.sqrt(habits) / c)

    best = minimize(loss, np.full(5, 0.2), bounds=[(0, None)] * 5, tol=1e-14)
    habit = hm.Stock(initial=initial)
    agent = Habitual(
        ages=6, retirement_age=4, pension=0.4, discount=discount, risk_aversion=2, habit=habit
    )
    assert_allclose(agent.solve(r=r).profile().consumption, plan(best.x), 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENTS)
def test_finer_grids_change_little(name):
    agent, second = AGENTS[name]
    finer = small(agent, second, 60, 60).solve(**prices_for(name)).distribution()
    for column in ("assets", second, "consumption"):
        found = solved(name).distribution().mean(column)
        assert found == pytest.approx(finer.mean(column), rel=0.05, abs=0.04), column


@pytest.mark.slow
def test_check_accuracy_refines_both_grids():
    solution = Saver(**SHORT, equity=CONVEX).solve(**prices_for("convex"))
    report = hm.check_accuracy(solution, {"k": lambda own: own.distribution().mean("equity")})
    assert 0 < report.error["k"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [33, 36, 38, 41])
def test_a_fixed_cost_converges_on_any_grid(nodes):
    agent = small(Saver(**ANNUAL, equity=hm.Illiquid(fixed_cost=0.08)), "equity", nodes - 6, nodes)
    assert agent.solve(**SPREAD).distribution().mean("equity") == pytest.approx(3.9, rel=0.15)


def test_queries_average_over_keeping_and_adjusting():
    solution = solved("fixed")
    where = {"cash": np.linspace(0.5, 4, 8), "equity": 2.0, "state": 1}
    chance = solution.adjusted(**where)
    gain = solution.value(**where, adjusted=True) - solution.value(**where, adjusted=False)
    assert_allclose(chance, 1 / (1 + np.exp(-gain / 0.02)))
    kept, changed = (solution.next_stock(**where, adjusted=x) for x in (False, True))
    assert_allclose(kept, 2 * 1.06)
    assert_allclose(solution.next_stock(**where), kept + chance * (changed - kept))
    assert solution.consumption([[1], [2]], equity=[0, 1, 2], state=0).shape == (2, 3)


def test_the_price_only_sets_the_unit():
    agent, _ = AGENTS["convex"]
    dear = agent.replace(equity=agent.equity.replace(price=4)).solve(**prices_for("convex"))
    people = solved("convex").distribution()
    assert 4 * dear.distribution().mean("equity") == pytest.approx(people.mean("equity"), rel=1e-3)


def test_interpolation_is_exact_on_planes_and_checks_shapes():
    axes = np.array([0.0, 1, 3]), np.array([0.0, 2])
    plane = (2 * axes[0][:, None] - axes[1])[None]
    x, y = np.array([0.5, 5.0]), np.array([1.0, -1.0])
    which = np.zeros(2, int)
    assert_allclose(bilinear(axes, plane, which, x, y), 2 * x - y)
    for wrong in ((plane[:, :2], which, x, y), (plane, which + 1, x, y), (plane, which, x[:1], y)):
        with pytest.raises(ValueError, match=r"shapes|fit|wanted"):
            bilinear(axes, *wrong)


@pytest.mark.slow
def test_endless_permanent_income_is_as_unequal_on_its_grid_as_without_one():
    class Endless(hm.IndShockConsumer):
        permanent_income: hm.Stock = hm.Stock()

    given = {"discount": 0.96, "risk_aversion": 2, "survival": 0.97, "growth": 1.01}
    given |= {"permanent_sd": 0.1, "transitory_sd": 0.1}
    right, found = (
        cls(**given).solve(r=0.02).distribution() for cls in (hm.IndShockConsumer, Endless)
    )
    for column in ("income", "consumption"):
        assert found.gini(column) == pytest.approx(right.gini(column), abs=0.003)


@pytest.mark.slow
def test_retirees_gain_nothing_from_a_tax_cut_for_workers():
    class Taxpayer(Worker):
        tax: float = 0.2

        def income(self, state, prices):
            return super().income(state, prices) - self.tax * self.labor(state)

    agent = small(Taxpayer(**BRIEF | {"ages": 8, "retirement_age": 4}), "record")
    path = agent.solve(r=0.03).transition(to=agent.replace(tax=0.1).solve(r=0.03), horizon=9)
    assert path.welfare().share_gaining == pytest.approx(0.5)
