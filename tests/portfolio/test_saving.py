"""Saved results of households with a portfolio or with Epstein–Zin preferences."""

import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.portfolio.models import Taxed, solved
from tests.portfolio.test_methods import EVERY, each


@EVERY
def test_queries_and_distributions_need_no_class(name, again):
    solution = solved(name)
    loaded = again(again(solution))
    where = {"state": 0} | ({"age": 3} if hasattr(solution.agent, "ages") else {})
    where |= {"stocks": 1, "last_stocks": 0} if name == "entry" else {}
    for query in ["consumption", "value"] + ["risky_share"] * bool(solution.agent.portfolio):
        found = [getattr(own, query)([0.7, 3, 50], **where) for own in (loaded, solution)]
        assert_allclose(*found, 1e-10)
    poor = solution.distribution().where(lambda x: x.wealth <= x.consumption)
    assert_allclose(again(poor).mean("capital_income"), poor.mean("capital_income"), 1e-8)
    assert_allclose(loaded.distribution().gini(), solution.distribution().gini(), 1e-8)


@each(["markov", "entry", "heir", "permanent"])
def test_paths_panels_and_gains_need_no_class(name, again):
    solution = solved(name)
    path = solution.transition({"portfolio.excess_return": [0.0] * 3}, horizon=6)
    assert_allclose(again(path), path)
    for people in (
        path.distribution_at(2),
        solution.simulate(agents=300, periods=5).distribution(),
    ):
        loaded = again(people)
        for column in ("wealth", "risky_assets", "return_shock"):
            assert loaded.mean(column) == pytest.approx(people.mean(column))
        assert loaded.quantile("wealth", 0.7) == pytest.approx(people.quantile("wealth", 0.7))
    assert again(path.welfare()).mean_gain == path.welfare().mean_gain


def test_a_class_with_another_risky_return_is_refused(again):
    assert type(again(solved("taxed"), classes=[Taxed]).agent) is Taxed
    other = type("Taxed", (Taxed,), {"risky_return": lambda self, state, prices: 1.0})
    with pytest.raises(hm.HetmacroError, match="risky_return gave other values"):
        again(solved("taxed"), classes=[other])
