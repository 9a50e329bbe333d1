"""Portfolios and Epstein–Zin preferences under aggregate risk."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import goods_gap
from tests.portfolio.models import AGENTS, SMALL, STOCKS

pytestmark = pytest.mark.slow
FIRM = hm.CobbDouglas(depreciation=0.12)
MOVES = [[0.8, 0.2], [0.2, 0.8]]
CALM = hm.MarkovChain([0.9995, 1.0005], MOVES, names=["bad", "good"])
MODELS = [name for name, agent in AGENTS.items() if not hasattr(agent, "ages")]


def estates(agent):
    return {"estates": "lost"} if agent.survival != 1 and not agent.annuities else {}


@cache
def result_of(name, method="histogram"):
    options = {"agents": 4000} if method == "panel" else {}
    market = hm.KrusellSmithMarket(AGENTS[name], FIRM, productivity=CALM, **estates(AGENTS[name]))
    return market.solve(periods=400, method=method, tolerance=1e-3 if options else 1e-4, **options)


@pytest.mark.parametrize("name", MODELS)
def test_as_risk_vanishes_capital_is_that_of_the_steady_state(name):
    result = result_of(name)
    history = result.history
    steady = hm.AiyagariMarket(AGENTS[name], FIRM, **estates(AGENTS[name])).solve()
    assert_allclose(history.K.mean(), steady.K, 3e-3)
    assert goods_gap(history) < 1e-9
    assert result.accuracy.euler_mean_percent < 0.1
    date = history.index[111]
    people = result.distribution_at(date)
    kept = 1 if AGENTS[name].annuities else AGENTS[name].survival
    assert people.mean("assets") == pytest.approx(history.A[date], 3e-4)
    assert people.mean("wealth") == pytest.approx(kept * history.A[date - 1], 3e-4)
    assert people.gini("wealth") == pytest.approx(steady.distribution.gini("wealth"), abs=0.01)
    where = {"state": 0} | ({"stocks": 1, "last_stocks": 1} if name == "entry" else {})
    economy = {"aggregate_state": 0, "K": steady.K}
    for query in ["consumption", "value"] + ["risky_share"] * bool(AGENTS[name].portfolio):
        under_risk = getattr(result.solution, query)(6, **where, **economy)
        assert under_risk == pytest.approx(getattr(steady.solution, query)(6, **where), 5e-3)
    assert result.impulse_response("good", baseline="bad", horizon=3, samples=2).Y[0] > 0


@pytest.mark.parametrize("name", ["by state", "levered", "entry", "correlated", "recursive"])
def test_a_panel_agrees_with_the_histogram(name):
    panel, histogram = result_of(name, "panel"), result_of(name)
    assert_allclose(panel.history.K.mean(), histogram.history.K.mean(), 0.015)
    date = panel.history.index[50]
    wealth = panel.distribution_at(date).mean("wealth")
    assert wealth == pytest.approx(
        panel.history.A[date - 1], 0.03 if name == "correlated" else 2e-3
    )


class Exposed(hm.MarkovConsumer):
    def risky_return(self, state, prices):
        return 1 + prices.r + prices.stocks


def test_a_common_return_and_aggregate_growth():
    columns = {"productivity": [0.98, 1.02], "stocks": [-0.15, 0.2], "growth": [0.99, 1.01]}
    cycle = hm.MarkovChain(columns, [[0.5, 0.5], [0.5, 0.5]])
    agent = Exposed(**SMALL, portfolio=hm.Portfolio(), elasticity_of_substitution=1 + 1e-4)
    result = hm.KrusellSmithMarket(agent, FIRM, productivity=cycle).solve(periods=400)
    history = result.history
    assert result.accuracy.euler_mean_percent < 0.05
    for date in history.index[[10, 11, 12]]:
        z = history.state[date]
        risky = result.distribution_at(date - 1).mean("risky_assets") / columns["growth"][z]
        assert history.outside_income[date] == pytest.approx(columns["stocks"][z] * risky, 2e-3)


def test_growth_under_the_inverse_of_risk_aversion_is_expected_utility():
    cycle = hm.MarkovChain({"productivity": [0.99, 1.01], "growth": [0.99, 1.02]}, MOVES)
    for risk_aversion in (1, 4):
        agent = hm.MarkovConsumer(**SMALL | {"risk_aversion": risk_aversion})
        plain, recursive = (
            hm.KrusellSmithMarket(own, FIRM, productivity=cycle).solve(periods=400)
            for own in (agent, agent.replace(elasticity_of_substitution=1 / risk_aversion))
        )
        assert_allclose(recursive.history.K, plain.history.K, 1e-4)
        where = {"state": 1, "aggregate_state": 1, "K": plain.history.K.mean()}
        values = [own.solution.value(4, **where) for own in (recursive, plain)]
        assert_allclose(*values, 1e-3)


def test_samples_start_safe_from_a_number():
    run = result_of("markov").samples(1, years=1, start=2.0)[0]
    first, second = run.history.outside_income.iloc[:2]
    assert first == pytest.approx(0, abs=1e-8)  # budgets are interpolated between nodes of K
    assert second > 0.01


@pytest.mark.parametrize("name", ["taxed", "entry", "correlated"])
def test_a_result_loads_without_the_class(name, tmp_path):
    result = result_of(name)
    hm.save(result, tmp_path / "cycle.nc")
    loaded = hm.load(tmp_path / "cycle.nc")
    date = result.history.index[7]
    for column in ("wealth", "risky_assets", "capital_income"):
        means = [own.distribution_at(date).mean(column) for own in (loaded, result)]
        assert_allclose(*means, 1e-7)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(hm.ParameterError, match=r"Yearly shares.*portfolios"):
        result_of("markov").yearly_shares("wealth")
    for changes in ({"portfolio": STOCKS}, {"elasticity_of_substitution": 0.5}):
        agent = hm.MarkovConsumer(**SMALL, **changes)
        for market in (hm.AiyagariMarket, hm.KrusellSmithMarket):
            with pytest.raises(hm.ParameterError, match=next(iter(changes))):
                market(agent).complete_markets()
    assert np.isfinite(result_of("markov").inequality().to_numpy(float)).all()
