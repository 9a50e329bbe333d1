"""What a subclass can get wrong, and is told."""

import numpy as np
import pytest

import hetmacro as hm
from tests.models import LEISURE, TaxedWorker, skills


def model(**hooks):
    return type("Mine", (hm.MarkovConsumer,), hooks)(discount=0.96, productivity=skills())


MISTAKES = {
    "Mine.utility must have marginal_utility": {"utility": lambda self, c, state: -np.exp(-c)},
    "Mine.inverse_marginal_utility must undo": {
        "inverse_marginal_utility": lambda self, x, state: x**-0.5
    },
    "Mine.marginal_utility must be positive": {"marginal_utility": lambda self, c, state: c},
    "Mine.income returned NaN": {"income": lambda self, s, p: np.log(s.productivity - 1)},
    "Mine.income returned None": {"income": lambda self, s, p: None},
    "Mine.income gives -.*must not be negative": {"income": lambda self, s, p: s.productivity - 1},
    "Mine.income failed.*np.where": {"income": lambda self, s, p: max(s.productivity, 1)},
    "Mine.income.*Did you mean 'productivity'": {"income": lambda self, s, p: s.productivty},
    "Mine.income.*does not broadcast": {"income": lambda self, s, p: np.ones(5)},
    "Mine.gross_return gives -": {"gross_return": lambda self, a, s, p: -p.r},
    "not increasing.*Mine.gross_return": {
        "gross_return": lambda self, a, s, p: 1 + 0.3 * np.clip(a - 3, 0, 2) / np.maximum(a, 1)
    },
    "Mine.gross_return makes cash on hand fall or jump": {
        "gross_return": lambda self, a, s, p: 1 + p.r * (a > 3)
    },
    "Mine.income mixes states": {
        "income": lambda self, s, p: s.productivity / np.mean(s.productivity)
    },
    "only a LifeCycleConsumer has an age": {"income": lambda self, s, p: 1 + (s.age > 40)},
    "include the principal": {"gross_return": lambda self, a, s, p: p.r},
    "Mine.income cannot be called": {"income": lambda self: 1},
    "name in use": {"states": lambda self: {"wealth": self.productivity}},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_faulty_hook_is_named(message):
    with pytest.raises(hm.ParameterError, match=message):
        model(**MISTAKES[message]).solve(r=0.02)


def test_further_prices_reach_the_hooks_and_misspelt_ones_are_refused():
    agent = model(
        income=lambda self, state, prices: (1 - prices.tax) * prices.w * state.productivity
    )
    taxed = agent.solve(r=0.02, prices={"tax": 0.2}).consumption(2, state=1)
    assert taxed == pytest.approx(model().solve(r=0.02, w=0.8).consumption(2, state=1))
    with pytest.raises(hm.ParameterError, match=r"no price 'tax'. Did you mean 'taxx'"):
        agent.solve(r=0.02, prices={"taxx": 0.2})
    for refused in (
        lambda: model().solve(r=0.02, prices={"tax": 0.2}),
        hm.AiyagariMarket(model(), prices={"tax": 0.2}).solve,
        hm.KrusellSmithMarket(model(), prices={"tax": 0.2}).solve,
    ):
        with pytest.raises(hm.ParameterError, match="No hook reads the price 'tax'"):
            refused()


def test_income_that_ignores_chosen_hours_is_refused():
    with pytest.raises(hm.ParameterError, match=r"must rise linearly with state.hours"):
        TaxedWorker(discount=0.96, productivity=skills(), hours=LEISURE).solve(r=0.02)


def test_a_replacement_rate_that_the_employed_cannot_pay_is_refused():
    with pytest.raises(hm.ParameterError, match="must not be negative"):
        hm.KrusellSmithMarket(hm.KSConsumer(replacement_rate=5)).solve()


def test_a_misspelt_hook_is_refused():
    with pytest.raises(hm.ParameterError, match="Did you mean the hook 'labor'"):
        model(labour=lambda self, state: 1)


@pytest.mark.parametrize("unit", [0.3, 1, 40])
def test_separable_labor_supply_solves_in_any_unit_of_hours(unit):
    hooks = {
        "hours_worked": lambda self, c, state: unit * (state.wage / c) ** 0.5,
        "utility": lambda self, c, state: np.log(c) - unit * (state.wage / c) ** 1.5 / 3,
        "marginal_utility": lambda self, c, state: 1 / c,
        "inverse_marginal_utility": lambda self, x, state: 1 / x,
    }
    agent = model(**hooks).replace(hours=LEISURE)
    solution, wage = agent.solve(r=0.02), skills().values[0]
    assert solution.consumption(0, state=0) == pytest.approx(wage * unit ** (2 / 3))
    assert solution.euler_errors().max() < 1e-3
