import copy
import dataclasses
import inspect
import pickle

import numpy as np
import pytest

import hetmacro as hm
from tests.models import ANNUAL, TaxedWorker, skills


def test_agents_are_immutable_and_replace_makes_a_copy():
    with pytest.raises(hm.ParameterError, match=r"replace\(discount="):
        ANNUAL.discount = 0.5
    with pytest.raises(dataclasses.FrozenInstanceError):
        del ANNUAL.discount
    assert (ANNUAL.replace(discount=0.9).discount, ANNUAL.discount) == (0.9, 0.96)


def test_a_users_array_is_copied_and_cannot_be_written_through():
    values = np.array([0.5, 1.5])
    chain = hm.MarkovChain(values, np.full((2, 2), 0.5))
    values[0] = 9
    assert chain.values[0] == 0.5
    with pytest.raises(ValueError, match="read-only"):
        chain.transition[0, 0] = 1


def test_copies_are_equal_and_hash_alike():
    market = hm.KrusellSmithMarket([hm.KSConsumer(), ANNUAL], rule=hm.Rule(statistics=["gini"]))
    for twin in (pickle.loads(pickle.dumps(market)), copy.deepcopy(market), market.replace()):
        assert twin == market
        assert hash(twin) == hash(market)
    assert market != market.replace(periods_per_year=1)


def test_an_override_without_an_annotation_takes_effect():
    class Impatient(hm.KSConsumer):
        discount = 0.9

    class Child(Impatient):
        weights: tuple = [1, 2]

    assert (Impatient().discount, Child().discount, Child(discount=0.8).discount) == (0.9, 0.9, 0.8)
    assert Child().weights == (1, 2)
    assert "weights" in inspect.signature(Child).parameters


def test_a_new_attribute_without_an_annotation_is_explained():
    class Taxed(hm.KSConsumer):
        tax = 0.1

    with pytest.raises(hm.ParameterError, match="no annotation"):
        Taxed(tax=0.2)


def test_a_parameter_cannot_hide_a_hook():
    with pytest.raises(hm.ParameterError, match="hides the method"):

        class Wrong(hm.KSConsumer):
            income: float = 1.0


def test_a_subclass_cannot_lose_its_parents_checks():
    class Checked(hm.KSConsumer):
        def validate(self):
            if self.hours > 1:
                raise hm.ParameterError("too long")

    with pytest.raises(hm.ParameterError, match="too long"):
        Checked(hours=2)
    with pytest.raises(hm.ParameterError, match="discount"):
        Checked(discount=-1)


LOGS = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.2, states=3)
BAD_INPUT = {
    "discount is nan": lambda: hm.KSConsumer(discount=float("nan")),
    "discount is 0, but must be above 0": lambda: hm.KSConsumer(discount=0),
    "discount is -0.5": lambda: ANNUAL.replace(discount=-0.5),
    "discount is '0.9'": lambda: hm.KSConsumer(discount="0.9"),
    r"discount\[0\] is -0.28": lambda: hm.KSConsumer(discount=LOGS),
    "progressivity is nan": lambda: TaxedWorker(discount=0.9, progressivity=np.nan),
    "risk_aversion is inf": lambda: hm.KSConsumer(risk_aversion=np.inf),
    "needs a value for discount": lambda: hm.MarkovConsumer(),
    "by name": lambda: hm.MarkovConsumer(0.96),
    "Did you mean 'risk_aversion'": lambda: hm.KSConsumer(risk_averson=2),
    "Did you mean 'r'": lambda: ANNUAL.solve(R=1.03),
    "Did you mean 'periods'": lambda: ANNUAL.simulate(r=0.01, period=3),
    "Did you mean 'burn_in'": lambda: hm.KrusellSmithMarket(ANNUAL).solve(burnin=3),
    "Did you mean 'natural'": lambda: ANNUAL.replace(borrowing_limit="Natural"),
    "to_levels": lambda: ANNUAL.replace(productivity=LOGS),
    "home_income is -0.1": lambda: hm.KSConsumer(home_income=-0.1),
    "r is nan": lambda: ANNUAL.solve(r=np.nan),
    "w is -1": lambda: ANNUAL.solve(r=0.01, w=-1),
    "points is 2": lambda: hm.AssetGrid(points=2),
    "points is 100.5": lambda: hm.AssetGrid(points=100.5),
    "annuities is 'no'": lambda: ANNUAL.replace(annuities="no"),
    "weights sums to 0.9": lambda: hm.Population([ANNUAL, ANNUAL], weights=[0.2, 0.7]),
    r"weights has shape \(1,\)": lambda: hm.Population([ANNUAL, ANNUAL], weights=[1]),
    r"agents\[1\] is 3": lambda: hm.AiyagariMarket([ANNUAL, 3]),
    "capital_share is 1.2": lambda: hm.CobbDouglas(capital_share=1.2),
    "firm is": lambda: hm.AiyagariMarket(ANNUAL, skills()),
    "what becomes of estates": lambda: hm.AiyagariMarket(ANNUAL.replace(survival=0.9)),
    "nobody can trade": lambda: hm.BondMarket(ANNUAL),
    "seed is -1": lambda: ANNUAL.simulate(r=0.01, seed=-1),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_is_refused_with_its_name_and_value(message):
    with pytest.raises(hm.ParameterError, match=message) as caught:
        BAD_INPUT[message]()
    assert isinstance(caught.value, ValueError)
    assert isinstance(caught.value, hm.HetmacroError)
