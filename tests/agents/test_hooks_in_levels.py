"""Hooks need not scale where permanent income is not random.

The same life can be written with growth, or with an age profile in its hooks. Both must agree.
"""

import numpy as np
import pytest

import hetmacro as hm
from tests.models import ANNUAL_FIRM, Cara, TaxedWorker, goods_gap, skills

AGES = 12
GROWTH = 1.05
FIRST = 30.0  # permanent income at birth
LIFE = {"ages": AGES, "discount": 0.96, "risk_aversion": 2, "transitory_sd": 0.2, "nodes": 3}


class Billed(hm.LifeCycleConsumer):
    skill: hm.MarkovChain = skills(states=2)
    profile: float = 1.0  # growth in efficiency units, from `first`
    first: float = 1.0
    bill: float = 4.0

    def labor(self, state):
        return super().labor(state) * state.skill * self.first * self.profile**state.age

    def income(self, state, prices):
        return prices.w * self.labor(state) - self.bill


class Taxed(Billed):
    def gross_return(self, assets, state, prices):
        return 1 + prices.r * 50 / (50 + np.abs(assets))


class Needy(Billed):
    def utility(self, c, state):
        return -1 / (c + 5)

    def marginal_utility(self, c, state):
        return (c + 5) ** -2.0

    def inverse_marginal_utility(self, x, state):
        return x**-0.5 - 5


class Proud(Billed):
    def wealth_utility(self, assets, state):
        return 0.003 * np.log(assets + 20)


def growing(cls=Billed, **changes):
    return cls(**LIFE, growth=GROWTH, initial_income=FIRST).replace(**changes)


def profiled(cls=Billed, **changes):
    return cls(**LIFE, profile=GROWTH, first=FIRST).replace(**changes)


@pytest.mark.parametrize(
    ("cls", "changes"),
    [(Billed, {}), (Billed, {"risk_aversion": 1}), (Taxed, {}), (Needy, {}), (Proud, {})],
)
def test_growth_and_a_profile_give_the_same_life(cls, changes):
    first, second = (make(cls, **changes).solve(r=0.04) for make in (growing, profiled))
    cash = np.array([15.0, 60, 200])
    for age in (0, 6, AGES - 1):
        for query in ("consumption", "value"):
            found, right = (getattr(x, query)(cash, age=age, state=0) for x in (first, second))
            assert found == pytest.approx(right, rel=5e-4)
    assert first.profile().to_numpy() == pytest.approx(second.profile().to_numpy(), 2e-3, 2e-3)
    assert np.median(first.euler_errors(age=4)) < 1e-4


def test_a_flat_pension_in_closed_form():
    """With discount × R = 1 and log utility, consumption is flat at mean lifetime income."""

    class Pensioner(hm.LifeCycleConsumer):
        def income(self, state, prices):
            return np.where(state.retired, 0.5, super().income(state, prices))

    agent = Pensioner(ages=3, retirement_age=2, discount=1, growth=1.5, initial_income=2)
    assert agent.solve(r=0).profile().consumption.to_numpy() == pytest.approx(5.5 / 3)


def test_paths_jacobians_and_welfare_agree_even_if_only_the_path_does_not_scale():
    first, second = (make(bill=0.0).solve(r=0.04) for make in (growing, profiled))
    paths = [x.transition({"bill": [3.0, 2.0]}, horizon=AGES + 2) for x in (first, second)]
    assert paths[0].to_numpy() == pytest.approx(paths[1].to_numpy(), rel=1e-3)
    assert paths[0].welfare().mean_gain == pytest.approx(paths[1].welfare().mean_gain, rel=2e-3)
    found, right = (x.jacobian(horizon=5, inputs="bill")["assets"]["bill"] for x in (first, second))
    assert found == pytest.approx(right, abs=0.01)


def test_a_market_clears_and_a_panel_agrees():
    firm = ANNUAL_FIRM.replace(depreciation=0.2)
    first, second = (
        hm.AiyagariMarket(make(bill=1.0), firm).solve() for make in (growing, profiled)
    )
    assert first.r == pytest.approx(second.r, abs=5e-5)
    assert first.outside_income == pytest.approx(-1)
    assert goods_gap(first) < 1e-6
    panel = first.solution.simulate(agents=20_000, periods=2 * AGES, burn_in=AGES)
    assert panel.mean("assets") == pytest.approx(first.A, rel=0.02)


def test_tables_and_queries_are_at_the_permanent_income_of_the_age():
    solution = growing().solve(r=0.04)
    row = solution.to_frame().query("age == 5 and state == 1").iloc[100]
    own = FIRST * GROWTH**5
    where = {"age": 5, "state": 1}
    assert solution.consumption(row.cash, **where) == pytest.approx(row.consumption)
    assert solution.assets(row.cash, permanent_income=own, **where) == pytest.approx(row.assets)
    with pytest.raises(hm.ParameterError, match=f"permanent_income is 1, .* {own:.6g}"):
        solution.consumption(50, permanent_income=1, **where)


def test_hooks_that_scale_keep_all_their_queries():
    solution = growing(bill=0.0).solve(r=0.04)
    at_one = solution.consumption(2, age=5, state=1)
    assert solution.consumption(14, age=5, state=1, permanent_income=7) == pytest.approx(7 * at_one)


@pytest.mark.parametrize("twin", [TaxedWorker, Cara])
def test_an_infinite_horizon_whose_permanent_income_is_always_one(twin):
    hooks = {name: x for name, x in vars(twin).items() if not name.startswith("_")}

    class Saver(hm.IndShockConsumer):
        productivity: hm.MarkovChain = skills()
        progressivity: float = 0.18
        absolute: float = 2.0

        def labor(self, state):
            return state.productivity * state.permanent_income

    own = type("Own", (Saver,), {name: x for name, x in hooks.items() if callable(x)})
    solution = own(discount=0.95).solve(r=0.02)
    right = twin(discount=0.95, productivity=skills()).solve(r=0.02)
    cash = [0.5, 3, 40]
    assert solution.consumption(cash, state=2) == pytest.approx(right.consumption(cash, state=2))
    assert solution.distribution().gini() == pytest.approx(right.distribution().gini(), abs=1e-5)


@pytest.mark.parametrize("classes", [[], [Taxed]])
def test_saved_results_keep_their_levels(classes, tmp_path):
    solution = growing(Taxed).solve(r=0.04)
    hm.save(solution, tmp_path / "solution.nc")
    loaded = hm.load(tmp_path / "solution.nc", classes=classes)
    assert loaded.consumption(50, age=5, state=0) == solution.consumption(50, age=5, state=0)
    assert loaded.profile().to_numpy() == pytest.approx(solution.profile().to_numpy(), rel=1e-5)


def test_a_saved_path_keeps_them_too(tmp_path):
    path = growing(bill=0.0).solve(r=0.04).transition({"bill": [3.0]}, horizon=3)
    hm.save(path, tmp_path / "path.nc")
    people = hm.load(tmp_path / "path.nc", classes=[Billed]).distribution_at(0)
    assert people.mean("income") == pytest.approx(path.income[0])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda s: growing(permanent_sd=0.1, initial_income=1, bill=0.1).solve(r=0), "not random"),
        (lambda s: growing(trend_growth=1.01, bill=0.1).solve(r=0), "no trend"),
        (lambda s: s.transition({"growth": [1.06]}, horizon=3), "Leave growth"),
        (lambda s: s.jacobian(horizon=3, inputs="initial_income"), "Leave growth"),
        (lambda s: s.transition(to=growing(growth=1.04).solve(r=0.04)), "Leave growth"),
        (lambda s: s.transition(start=profiled().solve(r=0.04).distribution()), "other levels"),
    ],
)
def test_what_would_make_permanent_income_vary_is_refused(attempt, message):
    with pytest.raises(hm.ParameterError, match=message):
        attempt(growing().solve(r=0.04))


def test_pensions_cost_the_same_whether_or_not_hooks_scale():
    class Supported(hm.LifeCycleConsumer):
        def income(self, state, prices):
            return super().income(state, prices) + 0.1

    life = {"ages": 10, "retirement_age": 7, "pension": 0.4, "growth": 1.05, "discount": 0.97}
    right = hm.pension_tax(hm.LifeCycleConsumer(**life))
    assert hm.pension_tax(Supported(**life)) == pytest.approx(right)
