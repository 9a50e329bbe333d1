from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.filters.hp_filter import hpfilter

import hetmacro as hm
from hetmacro.markets.parts.people import types_of
from hetmacro.replications import income_dynamics
from hetmacro.replications.income_dynamics.economies import central_prices
from tests.models import LEISURE, SAVER, benchmark, goods_gap, skills

CUTS = [0.2, 0.4, 0.6, 0.8, 0.95]


@given(st.integers(0, 1000), st.integers(3, 200), st.sampled_from([6.25, 100, 1600]))
def test_the_filter_agrees_with_statsmodels(seed, length, smoothing):
    walk = np.random.default_rng(seed).normal(size=length).cumsum()
    assert_allclose(hm.hp_filter(walk, smoothing), hpfilter(walk, smoothing), atol=1e-8)


def test_time_aggregation_keeps_labels_and_drops_a_broken_year():
    years = hm.time_aggregate(pd.DataFrame({"Y": np.arange(10)}), 4, how="sum")
    assert years.to_dict("list") == {"Y": [6, 22]}


def test_a_cycle_table_has_its_leads_lags_and_standard_errors():
    def sample(seed):
        x = 0.01 * np.random.default_rng(seed).normal(size=2001)
        return pd.DataFrame({"Y": np.exp(x[1:]), "later": np.exp(2 * x[:-1]), "flat": 0.6})

    table = hm.business_cycle([sample(seed) for seed in range(30)], smoothing=1e9, ratios=["flat"])
    assert_allclose(table.loc["later", ["relative", "corr(1)", "corr(-1)"]], [2, 1, 0], atol=0.015)
    assert table["volatility s.e."]["Y"] == pytest.approx((2 * 2000 * 30) ** -0.5, rel=0.35)
    assert table.volatility["flat"] == 0
    assert np.isnan(table["corr(0)"]["flat"])
    with pytest.raises(hm.ParameterError, match="List it in ratios"):
        hm.business_cycle(sample(0) - 1, smoothing=100)


def test_the_recipe_gives_the_printed_chances_and_the_calibration():
    employed_next = hm.MultiTypeWorker().employment.transition[..., 1]
    assert_allclose(employed_next[..., 1], [[0.9615, 0.9580], [1, 0.9525]], atol=2e-4)
    assert_allclose(1 - employed_next[..., 0], [[0.4, 1], [0.6048, 0.5714]], atol=2e-4)
    markets = income_dynamics.benchmark(), income_dynamics.p(), income_dynamics.ps()
    assert_allclose([central_prices(m)[0] for m in markets], [111.400, 125.435, 131.970], atol=1e-3)
    assert_allclose(
        [types_of(m.agents)[0].home_income for m in markets], [0.9182, 1.0522, 1.1056], atol=1e-4
    )
    for worker in markets[1].agents.agents:
        today = np.column_stack(
            [worker.employment.unemployment, 1 - worker.employment.unemployment]
        )
        assert_allclose(
            np.einsum("ie,ijef->ijf", today, worker.employment.transition), [today] * 2, atol=1e-12
        )


@cache
def skilled():
    workers = [
        hm.KSConsumer(home_income=0.1),
        hm.MarkovConsumer(discount=0.985, productivity=skills(0.7, states=3), hours=0.3),
    ]
    return hm.KrusellSmithMarket(workers).solve(periods=1100)


@pytest.mark.parametrize("of", ["income", "total_income"])
def test_yearly_shares_agree_with_a_large_panel(of):
    result, size, rng = skilled(), 100_000, np.random.default_rng(0)
    history, start, sums = result.history, result.dates[0] + 4 * 50, []
    for i, people in enumerate(result.distribution_at(start).groups("type").values()):
        cells, agent = people.to_frame(), result.market.agents[i]
        drawn = cells.iloc[np.searchsorted(cells.mass.cumsum(), (np.arange(size) + 0.5) / size)]
        k, state, total = drawn.wealth.to_numpy(), drawn.state.to_numpy(), 0
        for date in range(start, start + 4):
            now, z, following = history.loc[date], history.state[date], history.state[date + 1]
            wages = now.w * agent.hours * (agent.productivity.values[state] if i else state)
            home = 0 if i else 0.1 * (state == 0)
            total = total + wages + now.r * k + home * (of == "total_income")
            k = result.solution[i].assets(
                (1 + now.r) * k + wages + home, state=state, aggregate_state=int(z), K=now.K
            )
            moves = (
                agent.productivity.transition if i else agent.employment.transition[z, following]
            )
            state = (rng.random((size, 1)) > moves.cumsum(axis=1)[state, :-1]).sum(axis=1)
        sums.append(total)
    panel = np.diff(hm.lorenz(np.concatenate(sums), at=[0, *CUTS, 1]))
    assert_allclose(result.yearly_shares(of).loc[50], panel, atol=5e-4)
    wealth = np.diff(result.distribution_at(start).lorenz(at=[0, *CUTS, 1]))
    assert_allclose(result.yearly_shares("wealth").loc[50], wealth, atol=1e-12)


def test_the_tables_come_out_of_the_krusell_smith_benchmark():
    samples = benchmark().samples(12, years=39)
    cycle, shares = samples.cycle_table(), samples.inequality_table()
    assert cycle.relative["I"] > 1 > cycle.relative["C"]
    assert cycle["corr(0)"]["0-20%"] > 0.9
    assert shares["95-100%"]["wealth"] == pytest.approx(
        benchmark().inequality().top_5.mean(), abs=0.004
    )
    assert goods_gap(samples[0].history) < 1e-12
    again, other = (benchmark().samples(2, years=39, seed=seed) for seed in (0, 1))
    assert again[1].history.equals(samples[1].history)
    assert len({tuple(run.states) for run in (*samples, *other)}) == 14


def test_samples_start_where_they_are_told_to():
    first, second = benchmark().samples(2, years=3, start="consecutive")
    assert second.history.K[0] == pytest.approx(first.history.A.iloc[-1])
    poor = benchmark().samples(3, years=60, start=5.0, first_states=["good", "bad"])
    assert [(run.states[0], round(run.history.K[0], 9)) for run in poor] == [(1, 5), (0, 5), (1, 5)]
    assert poor[0].distribution_at(0).gini() < 0.01
    assert poor[0].history.K.iloc[-1] == pytest.approx(11.6, abs=0.8)
    assert_allclose(poor[0].history.outside_income, 0, atol=1e-4)
    people = skilled().distribution_at(500)
    (run,) = skilled().samples(1, years=2, start=people)
    assert_allclose(
        run.distribution_at(0).mean("wealth", by="type"),
        people.mean("assets", by="type"),
        rtol=1e-5,
    )


def test_imposed_wealth_moves_capital_income_only():
    (run,) = benchmark().samples(1, years=2)
    wealth = hm.ImposedWealth(multiples=[0, 100], shares=[[0.99, 0.01]])
    year = run.history.iloc[:4]
    rent, wages = (year.r * year.K).sum(), (year.w * year.L).sum()
    top = run.yearly_shares(cuts=[0.99], wealth=wealth)["99-100%"][0]
    assert top == pytest.approx((rent + 0.01 * wages) / (rent + wages))
    with pytest.raises(hm.ParameterError, match="average 2"):
        wealth.replace(multiples=[0, 200])
    with pytest.raises(hm.ParameterError, match="Make them agree"):
        skilled().yearly_shares(wealth=wealth)


@pytest.mark.parametrize(
    ("market", "options"),
    [
        (hm.KrusellSmithMarket(hm.KSConsumer(hours=LEISURE, survival=0.99, annuities=True)), {}),
        (hm.KrusellSmithMarket(hm.KSConsumer(), rule=hm.Rule(statistics=["log_sd"])), {}),
        (hm.KrusellSmithMarket(hm.KSConsumer()), {"method": "panel", "agents": 1000}),
        (hm.KrusellSmithMarket(hm.KSConsumer()).complete_markets(), {}),
    ],
)
def test_other_economies_can_be_sampled(market, options):
    result = market.solve(periods=2200, **options)
    samples = result.samples(4, years=40)
    assert np.mean([run.history.K for run in samples]) == pytest.approx(
        result.history.K.mean(), rel=0.02
    )
    assert_allclose(samples.inequality_table().iloc[::2, 1:].sum(axis=1), 1)
    assert samples.cycle_table()["corr(0)"]["I"] > 0.9


def test_with_permanent_income_yearly_shares_agree_with_a_panel_under_tiny_shocks():
    agent = SAVER.replace(nodes=5, survival=0.99, growth=1.002, permanent_sd=0.06, annuities=True)
    cycle = hm.MarkovChain([0.999, 1.001], np.full((2, 2), 0.5))
    result = hm.KrusellSmithMarket(agent, productivity=cycle).solve(periods=330)
    steady = hm.AiyagariMarket(agent).solve()
    panel = steady.solution.simulate(agents=60_000, periods=704, burn_in=700)
    incomes = (steady.w * panel["labor"] + steady.r * 0.99 * panel["wealth"]).sum(axis=0)
    # The panel's total is erratic, as the upper tail is fat, so it is replaced by the exact one.
    exact = 4 * (steady.w * steady.L + steady.r * steady.K)
    below = hm.lorenz(incomes, at=CUTS) * incomes.mean() / exact
    for start in ("settled", "consecutive"):
        table = result.samples(2, years=5, start=start).inequality_table()
        assert_allclose(table.loc["income"].iloc[1:-1].cumsum(), below, atol=0.005)
        assert_allclose(
            table.loc["wealth"].iloc[1:-1].cumsum(), steady.distribution.lorenz(at=CUTS), atol=0.005
        )
