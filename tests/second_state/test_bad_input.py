"""What a household with a second state refuses, and that the message names the cause."""

import numpy as np
import pytest

import hetmacro as hm
from tests.choices.test_bad_input import subclass
from tests.second_state.models import (
    AGENTS,
    BRIEF,
    CONVEX,
    MORTAL,
    SHORT,
    Buffered,
    Learner,
    Saver,
    Taxed,
    small,
    solved,
)

PRICES = {"r": 0.02, "prices": {"r_illiquid": 0.06}}
FEW = hm.AssetGrid(points=25)
FREE = hm.Illiquid(grid=FEW)


def saver(asset=FREE, **hooks):
    return subclass(Saver, **hooks)(**SHORT, equity=asset, grid=FEW)


def named(name):
    return subclass(hm.MarkovConsumer, **{name: FREE})(**SHORT)


def costing(cost, asset=FREE):
    return saver(asset, adjustment_cost=lambda self, deposit, held, state, prices: cost(deposit))


MAKING = {
    "fixed_cost is -1": lambda: hm.Illiquid(fixed_cost=-1),
    "linear_cost is -1": lambda: hm.Illiquid(linear_cost=-1),
    "convex_cost is -1": lambda: hm.Illiquid(convex_cost=-1),
    "convex_shift is -1": lambda: hm.Illiquid(convex_shift=-1),
    "taste_scale is -1": lambda: hm.Illiquid(taste_scale=-1),
    "chance is 0": lambda: hm.Illiquid(chance=0),
    "chance is 1.5": lambda: hm.Illiquid(chance=1.5),
    "convex_power is 1": lambda: hm.Illiquid(convex_power=1),
    "price is 0": lambda: hm.Illiquid(price=0),
    "capital is": lambda: hm.Illiquid(capital="no"),
    "initial is -1": lambda: hm.Illiquid(initial=-1),
    "initial.values": lambda: hm.Illiquid(initial=hm.Shock([-1, 1], [0.5, 0.5])),
    "convex_shift is 0": lambda: hm.Illiquid(convex_cost=1),
    "initial reaches 5": lambda: hm.Stock(initial=5, grid=hm.AssetGrid(top=2)),
    "taste_scale.*no fixed cost": lambda: saver(FREE.replace(taste_scale=0.1)),
    "Mine.equity has no annotation": lambda: type("Mine", (hm.MarkovConsumer,), {"equity": FREE})(
        **SHORT
    ),
    "equity is 2.0.*initial": lambda: saver(2.0),
    "held before deposit": lambda: saver(adjustment_cost=lambda self, held, deposit, *_: 0),
    "equity and other": lambda: saver(other=hm.Stock()),
    "no hook law_of_motion": lambda: subclass(hm.MarkovConsumer, habit=hm.Stock())(**SHORT),
    "Did you mean.*illiquid_return": lambda: saver(liquid_return=lambda self, state, prices: 1),
    "portfolio.*equity": lambda: saver().replace(portfolio=hm.Portfolio(sd=0.1)),
    "elasticity_of_substitution.*equity": lambda: saver().replace(elasticity_of_substitution=2),
    "equity.*aggregate risk": lambda: hm.KrusellSmithMarket(saver()),
}
SOLVING = {
    "cash.*in use": lambda: named("cash"),
    "deposit.*in use": lambda: named("deposit"),
    "adjusted.*in use": lambda: named("adjusted"),
    "age.*in use": lambda: named("age"),
    "adjustment_cost.*NaN": lambda: costing(lambda d: np.sqrt(d)),
    "adjustment_cost.*negative": lambda: costing(lambda d: 0.1 * d),
    "adjustment_cost.*not convex": lambda: costing(lambda d: np.sqrt(np.abs(d))),
    "not convex near a deposit": lambda: costing(lambda d: 0.1 * (d != 0)),
    "linear_cost.*no effect": lambda: costing(np.square, FREE.replace(linear_cost=0.1)),
    "equity.taste_scale.*no fixed": lambda: costing(np.square, FREE.replace(taste_scale=0.1)),
    "illiquid_return.*negative": lambda: saver(illiquid_return=lambda self, state, prices: -0.1),
    "illiquid_return.*NaN": lambda: saver(illiquid_return=lambda self, state, prices: np.nan),
    "law_of_motion.*NaN": lambda: subclass(Learner, law_of_motion=lambda *_: np.nan)(**SHORT),
    "cannot read state.equity": lambda: saver(wealth_utility=lambda self, a, state: state.equity),
    "adjustment_cost.*not homogeneous.*permanent_income: hm.Stock": lambda: subclass(
        Buffered, adjustment_cost=lambda self, deposit, held, state, prices: deposit**2
    )(**MORTAL),
    "income.*not homogeneous": lambda: subclass(
        Buffered, income=lambda self, state, prices: state.permanent_income + 0.1
    )(**MORTAL),
    "100,000 points.*100,000 of equity": lambda: small(saver(), "equity", 100_000, 100_000),
}
UNBOUNDED = {
    "equity grows without bound": lambda: saver().solve(r=0, prices={"r_illiquid": 0.15}),
    "keep|equity grows": lambda: saver(FREE.replace(chance=0.03)).solve(**PRICES),
    "experience grows": lambda: subclass(
        Learner, law_of_motion=lambda self, c, state, prices: state.experience + 0.1
    )(**SHORT, grid=FEW).solve(r=0.02),
    "grid of equity is too short": lambda: saver(
        CONVEX.replace(grid=hm.AssetGrid(points=25, top=1))
    ).solve(**PRICES),
    "grid of assets is too short": lambda: (
        saver()
        .replace(grid=hm.AssetGrid(points=25, top=0.5))
        .solve(r=0.06, prices={"r_illiquid": 0})
    ),
}
ASKING = {
    "equity= is needed": lambda own: own.consumption(1, state=0),
    "equity is -1": lambda own: own.consumption(1, state=0, equity=-1),
    "equity is 1e\\+09.*grid": lambda own: own.consumption(1, state=0, equity=1e9),
    "cash, state.*equity.*broadcast": lambda own: own.assets([1, 2], state=0, equity=[1, 2, 3]),
    "adjusted is 'yes'": lambda own: own.mpc(1, state=0, equity=1, adjusted="yes"),
    "adjusted= is given": lambda own: own.expected("assets", 1, state=0, equity=1, adjusted=True),
    "cannot pay to adjust": lambda own: own.mpc(0.001, state=0, equity=0, adjusted=True),
    "has no options": lambda own: own.probabilities(1, state=0, equity=1),
    "equity.fixed_cost is 0 at some": lambda own: own.transition(
        {"equity.fixed_cost": [0], "equity.taste_scale": [0]}, horizon=2
    ),
}


@pytest.mark.parametrize("message", MAKING)
def test_making(message):
    with pytest.raises(hm.ParameterError, match=message):
        MAKING[message]()


@pytest.mark.parametrize("message", SOLVING)
def test_solving(message):
    with pytest.raises(hm.ParameterError, match=message):
        SOLVING[message]().solve(**PRICES)


@pytest.mark.slow
@pytest.mark.parametrize("message", UNBOUNDED)
def test_distributions_that_no_grid_holds(message):
    with pytest.raises(hm.ParameterError, match=message):
        UNBOUNDED[message]().distribution()


@pytest.mark.parametrize("message", ASKING)
def test_asking(message):
    with pytest.raises(hm.ParameterError, match=message):
        ASKING[message](solved("fixed"))


def test_the_illiquid_rate_must_be_given():
    with pytest.raises(hm.ParameterError, match="r_illiquid"):
        saver().solve(r=0.02)
    with pytest.raises(hm.ParameterError, match="r_illiquid"):
        hm.BondMarket(saver(), supply=1).solve()


@pytest.mark.slow
def test_costs_can_hold_back_those_whom_the_return_alone_would_not():
    agent = saver(adjustment_cost=lambda self, deposit, held, state, prices: 0.15 * held)
    agent = small(agent, "equity", 50, 60)
    people = agent.solve(r=0, prices={"r_illiquid": 0.115}).distribution()
    assert 0 < people.mean("equity") < np.inf


def test_a_fixed_cost_without_taste_shocks_has_no_jacobian():
    solution = saver(FREE.replace(fixed_cost=0.02)).solve(**PRICES)
    with pytest.raises(hm.ParameterError, match="taste_scale of 0"):
        solution.jacobian(horizon=3)
    assert solution.transition({"w": [1.1]}, horizon=3).consumption.is_monotonic_decreasing


def test_the_new_names_mean_nothing_without_the_feature():
    helpers = {"liquid_return": lambda self: 1, "law_of_motion": lambda self: 2}
    agent = subclass(
        hm.MarkovConsumer,
        income=lambda self, state, prices: prices.w * state.productivity + prices.r_illiquid,
        **helpers,
    )(**SHORT)
    steady = hm.AiyagariMarket(agent, prices={"r_illiquid": 0.5}).solve()
    assert steady.distribution.mean("income") == pytest.approx(steady.w + 0.5)
    assert not hasattr(hm.Agent, "law_of_motion")
    for query in ("next_stock", "adjusted"):
        with pytest.raises(hm.ParameterError, match="Illiquid"):
            getattr(steady.solution, query)(1.0, state=0)


def test_a_stock_has_nothing_to_adjust_and_permanent_income_starts_as_ever():
    with pytest.raises(hm.ParameterError, match="nothing to adjust"):
        solved("record").adjusted(1, age=0, state=0, record=0)
    with pytest.raises(hm.ParameterError, match="initial_income"):
        Taxed(**BRIEF, permanent_income=hm.Stock(initial=2))
    with pytest.raises(hm.ParameterError, match="hours is a choice"):
        AGENTS["habit"][0].replace(hours=hm.Leisure(consumption_share=0.5)).solve(r=0.02)
