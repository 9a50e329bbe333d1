"""Answers that rest on the poorest or on the richest, whom no grid holds."""

import numpy as np
import pytest

import hetmacro as hm
from hetmacro.engine import permanent_income
from hetmacro.engine.elimination import Elimination
from tests.models import SAVER, skills


class Gifted(hm.MarkovConsumer):
    gift: float = 0.0

    def income(self, state, prices):
        return super().income(state, prices) + self.gift


class Investor(hm.MarkovConsumer):
    edge: hm.MarkovChain = hm.MarkovChain([-0.005, 0.045], [[0.995, 0.005], [0.045, 0.955]])

    def gross_return(self, assets, state, prices):
        return 1 + prices.r + state.edge


NO_INCOME = hm.MarkovChain([0, 1], [[0.5, 0.5], [0.05, 0.95]])
AT_ZERO = {
    "natural limit": Gifted(
        discount=0.96, risk_aversion=2, productivity=skills(0.9, 0.4, 7), borrowing_limit="natural"
    ),
    "no income": Gifted(discount=0.96, risk_aversion=2, productivity=NO_INCOME),
}
INVESTOR = Investor(discount=0.95, productivity=skills(0.95, 0.5, 3), survival=0.98, annuities=True)
TWO_AGES = hm.LifeCycleConsumer(
    ages=2, discount=1, risk_aversion=2, bequest_weight=1, bequest_curvature=1
)


@pytest.mark.parametrize("name", AT_ZERO)
def test_a_trace_of_mass_with_no_consumption_does_not_swamp_a_mean(name):
    solution = AT_ZERO[name].solve(r=0.02)
    panel = solution.simulate(periods=1500, burn_in=500, columns=["consumption"])
    for outcome in (np.reciprocal, np.log):
        mean = solution.distribution().mean(lambda x, f=outcome: f(x.consumption))
        assert mean == pytest.approx(outcome(panel["consumption"]).mean(), abs=0.008)


def test_nor_one_of_ratios_to_permanent_income():
    agent = SAVER.replace(survival=1, growth=1, replacement_rate=0, unemployment=0.2)
    people = agent.replace(discount=0.9).solve(r=0.02).distribution()
    assert 1 < people.ratios(1).mean(lambda x: 1 / x.consumption) < 1.5


def test_nor_does_it_swamp_the_gain_from_a_gift():
    path = AT_ZERO["natural limit"].solve(r=0.02).transition({"gift": [0.1]}, horizon=100)
    assert path.welfare().mean_gain == pytest.approx(0.0067, abs=5e-5)


def test_a_mean_that_the_poorest_make_infinite_warns():
    """The Euler equation always holds, so E[u'] = discount × R × E[u'], which is not finite."""
    people = AT_ZERO["no income"].replace(risk_aversion=1).solve(r=0.02).distribution()
    with pytest.warns(UserWarning, match="may be infinite"):
        people.mean(lambda x: 1 / x.consumption)


def test_savings_that_cannot_last_through_no_income_are_refused():
    """Then consuming next to nothing solves the Euler equation, and would even clear a market."""
    agent = AT_ZERO["no income"].replace(risk_aversion=4.5)
    with pytest.raises(hm.ParameterError, match="income stays zero"):
        agent.solve(r=-0.3)
    with pytest.raises(hm.ParameterError, match="still too much"):
        hm.BondMarket(agent, supply=1.7).solve()
    steady = hm.BondMarket(agent, supply=6).solve()
    assert pytest.approx(steady.Y + 6 * steady.r) == steady.C
    assert steady.C > 0.5


def test_newborns_can_truly_have_nothing():
    solution = AT_ZERO["no income"].replace(survival=0.9).solve(r=0.02)
    assert solution.distribution().mean(lambda x: 1 / x.consumption) > 1e15
    with pytest.raises(hm.ParameterError, match="no change in consumption"):
        solution.transition({"gift": [0.1]}, horizon=50).welfare()


@pytest.mark.parametrize("grid", [hm.AssetGrid(), hm.AssetGrid(points=10_000, top=1e30)])
def test_a_variance_with_a_tail_index_just_above_two(grid):
    people = INVESTOR.replace(grid=grid).solve(r=0.04).distribution()
    assert people.variance("wealth") == pytest.approx(408, rel=0.002)
    with pytest.warns(UserWarning, match="not reliable"):
        people.where(lambda x: x.wealth > 1).variance("wealth")


def test_a_bequest_bends_consumption_far_above_the_usual_grid():
    solution = TWO_AGES.solve(r=0)
    cash = np.array([1e4, 1e6, 1e8])
    exact = (np.sqrt(1 + 4 * cash) - 1) / 2  # c² = cash - c
    assert solution.consumption(cash, age=1) == pytest.approx(exact, rel=1e-3)
    with pytest.warns(UserWarning, match="still bends"):
        solution.consumption(1e12, age=1)


def test_one_natural_limit_for_states_that_could_repay_more_warns():
    turns = hm.MarkovChain([0.2, 1.8], [[0, 1], [1, 0]])
    agent = hm.MarkovConsumer(discount=0.9, productivity=turns, borrowing_limit="natural")
    with pytest.warns(UserWarning, match="one natural borrowing limit .* -2, .* state 0"):
        agent.solve(r=0.1)
    assert agent.replace(borrowing_limit=-2).solve(r=0.1).consumption(1, state=0) < 1.138095


def test_cohorts_add_up_to_what_elimination_gives(monkeypatch):
    def gini(work):
        monkeypatch.setattr(Elimination, "work", work)
        agent = hm.IndShockConsumer(discount=0.96, survival=0.95, growth=1.02, transitory_sd=0.1)
        return agent.replace(grid=hm.AssetGrid(points=100)).solve(r=0.03).distribution().gini()

    assert gini(1e15) == pytest.approx(gini(0), abs=1e-7)


def test_three_levels_of_income_stand_for_all_over_a_life(monkeypatch):
    agent = hm.LifeCycleConsumer(ages=30, discount=0.95, permanent_sd=0.1, transitory_sd=0.2)
    people = agent.solve(r=0.02).distribution()
    for group in (people, people.groups("income", cuts=[0.3])["0-30%"]):
        monkeypatch.setattr(permanent_income, "FEW_CELLS", 0)
        by_nodes = group.cheque(0.5)
        monkeypatch.setattr(permanent_income, "FEW_CELLS", 10**9)
        assert by_nodes == pytest.approx(group.cheque(0.5), rel=0.005)


def test_huge_spans_are_refused():
    solution = SAVER.solve(r=0.02)
    with pytest.raises(hm.ParameterError, match="max_age"):
        solution.distribution(max_age=10**9)
    with pytest.raises(hm.ParameterError, match="periods"):
        solution.distribution().cheque(0.1, periods=10**9)
