"""Choices and floors under aggregate risk."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.choices.models import AGENTS, SMALL, Participant, Plain
from tests.models import goods_gap

pytestmark = pytest.mark.slow
FIRM = hm.CobbDouglas(depreciation=0.15)
CYCLE = hm.MarkovChain(
    {"productivity": [0.98, 1.02], "finding": [0.3, 0.5]},
    [[0.8, 0.2], [0.2, 0.8]],
    names=["bad", "good"],
)
MODELS = AGENTS | {"abrupt": AGENTS["worker"].replace(work=hm.Choice([0, 1]))}
del MODELS["life"]


@cache
def result_of(name, method="histogram"):
    options = {"agents": 4000} if method == "panel" else {}
    market = hm.KrusellSmithMarket(MODELS[name], FIRM)
    return market.solve(
        periods=500, method=method, tolerance=1e-4 * (1 + 9 * bool(options)), **options
    )


@pytest.mark.parametrize("name", MODELS)
def test_labor_clears_and_the_mean_is_near_the_steady_state(name):
    result = result_of(name)
    history = result.history
    assert goods_gap(history) < 1e-9
    steady = hm.AiyagariMarket(MODELS[name], FIRM).solve()
    assert_allclose([history.K.mean(), history.L.mean()], [steady.K, steady.L], 0.01)
    for date in history.index[[0, 111]]:
        people = result.distribution_at(date)
        found = [people.mean(column) for column in ("labor", "assets", "consumption")]
        assert_allclose(
            found, history.loc[date, ["L", "A", "C"]].astype(float), 3e-4
        )  # the lattice's error
    assert ("log L" in result.rule.coefficients) == ("floor" not in name)
    assert result.accuracy.euler_mean_percent < 0.2
    response = result.impulse_response("good", baseline="bad", horizon=3, samples=4)
    assert response.Y[0] > 0.015 * history.Y.mean()


@pytest.mark.parametrize("name", ["sticky", "floor", "types"])
def test_a_panel_agrees_with_the_histogram(name):
    panel, histogram = result_of(name, "panel").history, result_of(name).history
    assert_allclose(
        [panel.K.mean(), panel.L.mean()], [histogram.K.mean(), histogram.L.mean()], 0.01
    )


def test_the_envelope_alone_gives_the_usual_path():
    usual, found = (
        hm.KrusellSmithMarket(cls(**SMALL), FIRM).solve(periods=400).history.K
        for cls in (hm.MarkovConsumer, Plain)
    )
    assert_allclose(found, usual, 2e-4)


class Cyclical(Participant):
    price: str = "finding"

    def choice_chances(self, state, prices):
        chance = np.clip(prices[self.price], 0, 1) * (state.status == 1) + 0.9 * (state.status == 2)
        return {"offer.transition.no.yes": chance, "offer.transition.yes.no": 1 - chance}


def test_chances_read_the_prices_of_the_state_that_is_reached():
    agent = Cyclical(**SMALL, status=hm.Choice([0, 1, 2], taste_scale=0.05))
    result = hm.KrusellSmithMarket(agent, FIRM, productivity=CYCLE).solve(
        periods=200, tolerance=1e-3
    )
    states = result.history.state
    date = states.index[1:][np.diff(states) == 1][0]
    before = result.distribution_at(date - 1)
    offers = before.mean(lambda x: 0.5 * (x.status == 1) + 0.9 * (x.status == 2))
    assert result.distribution_at(date).mean("offer") == pytest.approx(offers, abs=2e-5)
    where = {"state": 1, "aggregate_state": "good", "K": result.history.K.mean()}
    assert result.solution.probabilities(1.0, **where).sum() == pytest.approx(1)
    (sample,) = result.samples(1, years=1, discard_years=0, start=result.history.K.mean())
    assert sample.distribution_at(0).mean("offer") == pytest.approx(0.8)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(hm.ParameterError, match="choice_chances reads r"):
        hm.KrusellSmithMarket(Cyclical(**SMALL, price="r"), FIRM).solve(periods=100)
    for name in ("worker", "floor"):
        with pytest.raises(hm.ParameterError, match="a Choice or a ConsumptionFloor"):
            hm.KrusellSmithMarket(AGENTS[name]).complete_markets()


@pytest.mark.parametrize("name", ["sticky", "hours", "permanent"])
def test_a_result_loads_without_its_class(name, tmp_path):
    result = result_of(name)
    hm.save(result, tmp_path / "risk.nc")
    loaded = hm.load(tmp_path / "risk.nc")
    means = [own.distribution_at(200).mean("work") for own in (loaded, result)]
    assert_allclose(*means, 1e-5)
