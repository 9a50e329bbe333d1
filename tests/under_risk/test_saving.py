"""Saved results of markets under risk, with and without their classes."""

import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.choices.models import AGENTS as CHOOSERS
from tests.models import LIFE, TaxedWorker
from tests.under_risk.models import CYCLE, FIRM, SAVER, Floor, floor
from tests.under_risk.test_shocks import Open

TAXED = TaxedWorker(discount=0.92, productivity=SAVER.productivity)
AGENTS = {
    "subclass": TAXED,
    "choice": CHOOSERS["worker"],
    "portfolio": SAVER.replace(portfolio=hm.Portfolio(excess_return=0.01, sd=0.2, nodes=3)),
    "types": [SAVER, LIFE],
}


def solved(agents, shocks):
    return hm.AiyagariMarket(agents, FIRM).solve().under_risk(shocks, periods=200, tolerance=1e-3)


@pytest.mark.parametrize("name", AGENTS)
def test_distributions_load_without_any_class(name, again):
    result = solved(AGENTS[name], {"firm.productivity": CYCLE})
    loaded = again(result)
    assert loaded.history.equals(result.history)
    assert loaded.accuracy.errors.equals(result.accuracy.errors)
    for column in ("assets", "consumption"):
        found, expected = (own.distribution_at(77).mean(column) for own in (loaded, result))
        assert found == pytest.approx(expected, rel=1e-5)


def test_a_shocked_parameter_of_a_subclass_needs_the_class(again):
    result = solved(TAXED, {"progressivity": hm.AR1(persistence=0.5, innovation_sd=0.005)})
    with pytest.raises(hm.ParameterError, match="TaxedWorker"):
        again(result).distribution_at(77)
    loaded = again(result, classes=[TaxedWorker])
    assert loaded.distribution_at(77).gini() == pytest.approx(result.distribution_at(77).gini())


def test_further_runs_need_the_markets_class(again):
    with pytest.raises(hm.ParameterError, match="Floor"):
        again(floor()).samples(1, years=5)
    loaded = again(floor(), classes=[Floor])
    assert_allclose(*(own.samples(1, years=5)[0].history for own in (loaded, floor())), atol=1e-7)


def test_a_market_with_nothing_to_forecast(again):
    process = hm.AR1(persistence=0.5, innovation_sd=0.002)
    result = Open(SAVER).solve().under_risk({"rate": process}, periods=100)
    assert again(result).distribution_at(50).gini() == result.distribution_at(50).gini()
    assert again(result.welfare(50)).mean_gain == result.welfare(50).mean_gain
