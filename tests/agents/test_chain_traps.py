"""A chain that does not do what it seems to is reported. Warnings are errors in these tests."""

import numpy as np
import pytest

import hetmacro as hm

MOVES = [[0.9, 0.1], [0.2, 0.8]]
ABSORBING = hm.MarkovChain([1, 0.5], [[0.95, 0.05], [0, 1]], names=["well", "ill"])


def joint(**columns):
    return hm.MarkovChain({"productivity": [0.5, 1.5], **columns}, MOVES, names=["ill", "well"])


class Frail(hm.LifeCycleConsumer):
    health: hm.MarkovChain

    def labor(self, state):
        return super().labor(state) * state.health


class Taxed(hm.MarkovConsumer):
    tax: float = 0.1

    def income(self, state, prices):
        return (1 - state.tax) * super().income(state, prices)


class Insured(hm.MarkovConsumer):
    def gross_return(self, assets, state, prices):
        return (1 + prices.r) / state.survival


@pytest.mark.parametrize(
    "agent",
    [
        hm.MarkovConsumer(discount=0.9, productivity=ABSORBING),
        hm.MarkovConsumer(discount=0.9, productivity=ABSORBING, survival=0.9),
        Frail(discount=0.9, ages=3, health=ABSORBING),
    ],
)
def test_a_state_that_nobody_is_in_is_reported(agent):
    with pytest.warns(UserWarning, match=r"Nobody is ever in the states \['well'\]"):
        agent.solve(r=0)


def test_a_column_that_overrides_a_parameter_is_reported():
    chain = joint(discount=[0.8, 0.9])
    agent = hm.MarkovConsumer(discount=0.95, productivity=chain)
    with pytest.warns(UserWarning, match=r"overrides the parameter discount=0\.95"):
        agent.solve(r=0)
    with pytest.warns(UserWarning, match=r"overrides the parameter discount=0\.95"):
        hm.AiyagariMarket(agent).solve()
    with pytest.warns(UserWarning, match="overrides the parameter productivity=2"):
        hm.MarkovConsumer(discount=chain, productivity=2).solve(r=0)
    with pytest.raises(hm.ParameterError, match="discount is a chain"):
        hm.AiyagariMarket(agent).complete_markets()


@pytest.mark.parametrize(
    ("kind", "column"),
    [
        (hm.MarkovConsumer, "survival"),
        (hm.MarkovConsumer, "risk_aversion"),
        (hm.MarkovConsumer, "borrowing_limit"),
        (Insured, "survival"),
    ],
)
def test_a_column_that_does_not_set_its_parameter_is_reported(kind, column):
    agent = kind(discount=0.8, productivity=joint(**{column: [0.9, 0.99]}))
    with pytest.warns(UserWarning, match=f"does not set {column}"):
        agent.solve(r=0)


@pytest.mark.parametrize(
    "agent",
    [
        hm.MarkovConsumer(discount=hm.MarkovChain([0.8, 0.9], MOVES), productivity=joint()),
        hm.MarkovConsumer(discount=joint(discount=[0.8, 0.9])),
        Taxed(discount=0.9, productivity=joint(tax=[0, 0.2])),
        hm.KSConsumer(discount=0.9, employment=hm.Employment(unemployment=0, stay_unemployed=0)),
    ],
)
def test_chains_that_do_what_they_seem_to_are_quiet(agent):
    agent.solve(r=0)


def test_a_hook_cannot_compare_a_state_with_a_name():
    class Sick(hm.MarkovConsumer):
        def labor(self, state):
            return np.where(state.productivity == "ill", 0.5, 1.0)

    with pytest.raises(hm.ParameterError, match="compared with the name 'ill'"):
        Sick(discount=0.9, productivity=joint()).solve(r=0)
