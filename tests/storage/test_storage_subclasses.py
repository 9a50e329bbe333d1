"""Results of users' own code open as data without it, and whole with it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.made import AGEING, BOOM, SAVED, TAXED, WORKER, Bonds, cycle, made
from tests.models import (
    ANNUAL_FIRM,
    LEISURE,
    Borrower,
    Cara,
    Levels,
    Miser,
    Progressive,
    Separable,
    TaxedWorker,
    poor,
)


class SeparableKS(Separable, hm.KSConsumer):
    labor, income = hm.KSConsumer.labor, hm.KSConsumer.income


class Frail(hm.LifeCycleConsumer):
    def states(self):
        return {"health": hm.MarkovChain([0.5, 1.0], [[0.6, 0.4], [0.1, 0.9]])}

    def income(self, state, prices):
        return super().income(state, prices) * state.health ** (state.age / 3)

    def gross_return(self, assets, state, prices):
        return 1 + prices.r - 0.01 * np.tanh(assets / state.permanent_income) * state.health


class Scheduled(hm.MarkovConsumer):
    tax: object = None

    def income(self, state, prices):
        return prices.w * (state.productivity - self.tax(state.productivity))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def needs(name):
    return pytest.raises(hm.ParameterError, match=rf"code of {name}.*classes=")


def like(agent, cls, **changes):
    return cls(**agent._values() | changes)


AGENTS = {
    "income": TAXED,
    "kinked return": like(WORKER, Borrower, borrowing_limit=-0.5),
    "utility": like(WORKER, Cara),
    "wealth": like(WORKER, Miser),
    "hours": like(WORKER, Separable, hours=LEISURE),
    "life cycle": like(AGEING, Frail),
    "function": like(WORKER, Scheduled, tax=lambda x: 0.1 * x**2),
}


@pytest.mark.parametrize("name", AGENTS)
def test_without_its_class_an_equilibrium_opens_as_data(name, path):
    agent = AGENTS[name]
    steady = hm.AiyagariMarket(agent, ANNUAL_FIRM).solve()
    hm.save(steady, path)
    hm.save(hm.load(path), path)  # a stand-in can be saved again, and loses nothing
    data, whole = (
        hm.load(path),
        hm.load(
            path, classes={type(agent).__name__: type(agent), "tax": getattr(agent, "tax", None)}
        ),
    )
    where, cash = (
        {"state": 0} | ({"age": 1} if isinstance(agent, hm.LifeCycleConsumer) else {}),
        [0.2, 1.0, 7.0],
    )
    slack = 1e-4 if name in ("hours", "life cycle") else 1e-10  # these hooks are interpolated
    for loaded, error in ((data, slack), (whole, 1e-12)):
        for query in ("consumption", "assets", "mpc"):
            ours, theirs = (getattr(x.solution, query)(cash, **where) for x in (loaded, steady))
            assert_allclose(ours, theirs, error * (100 if query == "mpc" else 1), error)
        for column in ("income", "consumption", "capital_income"):
            assert_allclose(
                loaded.distribution.mean(column), steady.distribution.mean(column), error
            )
        assert_allclose(loaded.distribution.gini(), steady.distribution.gini(), error)
    assert whole.market == steady.market
    assert data.market.agents.discount == agent.discount
    for act in (
        data.market.solve,
        lambda: data.solution.agent.solve(r=0.01),
        lambda: data.solution.agent.replace(discount=0.9),
        lambda: data.transition(BOOM),
    ):
        with needs(type(agent).__name__):
            act()


def test_a_missing_hook_never_acts_as_the_parent(path):
    solution = AGENTS["utility"].solve(r=0.02)
    hm.save(solution, path)
    loaded = hm.load(path)
    assert loaded.agent.absolute == 2
    assert loaded.distribution().mean("assets") == solution.distribution().mean("assets")
    for query in (loaded.value, loaded.euler_errors):
        with needs("Cara"):
            query(2.0, state=0)


def test_a_subclass_that_only_adds_parameters_needs_no_code(path):
    class Noted(hm.MarkovConsumer):
        note: str = "calibration B"

    hm.save(like(WORKER, Noted).solve(r=0.02), path)
    hm.save(hm.load(path).agent.solve(r=0.03), path)
    assert hm.load(path).agent.note == "calibration B"
    assert hm.load(path).consumption(2, state=0) == WORKER.solve(r=0.03).consumption(2, state=0)


def test_a_class_that_has_changed_is_reported():
    def other(**hooks):
        return [type("TaxedWorker", (TaxedWorker,), hooks)]

    changes = {
        "income gave other values": other(income=lambda self, state, prices: state.productivity),
        "did not define labor": other(labor=lambda self, state: 1.0),
        "no parameter 'progressivity'": {
            "TaxedWorker": type("X", (hm.MarkovConsumer,), {"income": TaxedWorker.income})
        },
        "subclass of MarkovConsumer": {"TaxedWorker": Bonds},
    }
    for message, classes in changes.items():
        with pytest.raises(hm.FileError, match=f"subclass.nc.*{message}"):
            hm.load(SAVED / "subclass.nc", classes=classes)
    assert hm.load(SAVED / "subclass.nc", classes=[TaxedWorker]).market.agents == TAXED


def test_a_market_of_ones_own():
    path, shock = SAVED / "own_market.nc", {"supply": 0.1 * 0.5 ** np.arange(100)}
    assert hm.load(path).market.supply == 1
    with needs("Bonds"):
        hm.load(path).impulse_response(shock)
    response = hm.load(path, classes=[Bonds]).impulse_response(shock)
    assert_allclose(response["A"], shock["supply"], atol=1e-8)
    changed = type("Bonds", (Bonds,), {"conditions": lambda self, x: {"bonds": x.A - 2}})
    with pytest.raises(hm.FileError, match="condition bonds"):
        hm.load(path, classes=[changed])


@pytest.mark.parametrize(("cls", "hours"), [(Progressive, 0.33), (SeparableKS, LEISURE)])
def test_aggregate_risk_without_the_agent_the_rule_or_its_statistic(cls, hours, path):
    agent = like(made("cycle").market.agents, cls, hours=hours)
    result = cycle(agent, Levels(statistics=[poor] if cls is Progressive else []), tolerance=1e-2)
    hm.save(result, path)
    data, error = hm.load(path), 1e-9 if cls is Progressive else 1e-4
    pd.testing.assert_frame_equal(data.history, result.history)
    pd.testing.assert_frame_equal(data.accuracy.to_frame(), result.accuracy.to_frame())
    where = {"state": 1, "aggregate_state": 0, "K": result.history["K"].mean()}
    assert_allclose(*(x.solution.consumption(2.0, **where) for x in (data, result)), error)
    assert_allclose(*(x.distribution_at(77).mean("income") for x in (data, result)), error)
    with needs("Levels"):
        data.solution.euler_errors(2.0, **where)
    if cls is SeparableKS:
        with needs("SeparableKS"):
            data.solution.value(2.0, **where)
    whole = hm.load(path, classes=[cls, Levels, poor])
    assert_allclose(*(x.solution.value(2.0, **where) for x in (whole, result)), 1e-12)
    with pytest.raises(hm.FileError, match=r"Levels\.terms gave other"):
        hm.load(path, classes=[type("Levels", (hm.Rule,), {"terms": lambda self, x: {"1": 1.0}})])
    if cls is Progressive:
        with needs("poor"):
            data.samples(1, years=1)
        with pytest.raises(hm.FileError, match="statistic 'poor' gave other"):
            hm.load(path, classes={"poor": lambda wealth, weights: 0.5})


def test_welfare_and_transitions_without_the_class(path):
    transition = AGENTS["life cycle"].solve(r=0.02).transition({"w": [1.1, 1.05, 1]})
    welfare = transition.welfare()
    hm.save(welfare, path)
    by_wealth = (x.by("wealth", cuts=[0.7]) for x in (hm.load(path), welfare))
    pd.testing.assert_frame_equal(*by_wealth)
    hm.save(transition, path)
    pd.testing.assert_frame_equal(hm.load(path), transition)
    with needs("Frail"):
        hm.load(path).welfare()
    assert hm.load(path, classes=[Frail]).welfare().mean_gain == pytest.approx(welfare.mean_gain)


def test_the_family_of_a_missing_class(path):
    steady = hm.AiyagariMarket(TAXED, ANNUAL_FIRM).complete_markets().solve()
    hm.save(steady, path)
    assert hm.load(path).distribution.mean("income") == steady.distribution.mean("income")
    assert hm.load(path, classes=[TaxedWorker]).market.solve().K == steady.K


def test_a_hook_that_tables_cannot_follow_comes_with_a_warning(path):
    class Floored(hm.KSConsumer):
        def income(self, state, prices):
            return np.maximum(super().income(state, prices), 0.368)

    hm.save(cycle(like(made("cycle").market.agents, Floored), tolerance=1e-2).solution, path)
    with pytest.warns(UserWarning, match=r"only to .* classes=\[Floored\]"):
        hm.load(path)
