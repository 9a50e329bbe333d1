"""The index of a pandas object is followed or refused, and never read against by position."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import ANNUAL, skills

LOW_HIGH = ["low", "high"]
MOVES = pd.DataFrame([[0.9, 0.1], [0.3, 0.7]], ["high", "low"], ["high", "low"])
LEVELS = pd.Series({"low": 0.5, "high": 1.5})
RATES = pd.Series({"bad": 0.1, "good": 0.04})


def relabeled(labels):
    return pd.DataFrame(MOVES.to_numpy(), labels, labels)


@pytest.mark.parametrize(
    ("values", "transition", "names"),
    [
        ([0.5, 1.5], MOVES, LOW_HIGH),
        ([0.5, 1.5], MOVES[LOW_HIGH], LOW_HIGH),
        ([1.5, 0.5], MOVES[LOW_HIGH], None),
        (LEVELS, MOVES, None),
        (LEVELS[::-1], [[0.7, 0.3], [0.1, 0.9]], LOW_HIGH),
        (pd.Series([0.5, 1.5]), MOVES, LOW_HIGH),
        (pd.Series([0.5, 1.5]), relabeled([1, 0]), None),
        ([0.5, 1.5], relabeled([1.5, 0.5]), None),
        ([1.5, 0.5], relabeled([1, 2]).rename(columns=str), None),
        ([1.5, 0.5], MOVES.reset_index(drop=True), None),
        ([1.5, 0.5], relabeled([0, 1]), ["high", "low"]),
    ],
)
def test_33_a_chain_follows_labels(values, transition, names):
    chain = hm.MarkovChain(values, transition, names=names)
    assert chain.stationary @ chain.values == pytest.approx(1.25)
    assert chain == chain.replace() == pickle.loads(pickle.dumps(chain))


def test_a_chain_takes_its_names_from_labels_and_lines_up_its_columns():
    chain = hm.MarkovChain({"pay": LEVELS, "fit": LEVELS[::-1] > 1}, MOVES)
    assert chain.names == ("low", "high")
    assert chain.values["fit"].tolist() == [False, True]
    assert chain.values["fit"].dtype == bool


@pytest.mark.parametrize(
    ("values", "transition", "names", "message"),
    [
        ([0.5, 1.5], MOVES, ["poor", "rich"], "transition has the labels.*'poor', 'rich'"),
        (LEVELS, relabeled(["low", "low"]), None, "each once"),
        (LEVELS, MOVES.rename(columns=str.upper), None, "The header of transition"),
        ([0.5, 1.5], relabeled([1, 0]), None, "Sort it by its index"),
        ([0.5, 1.5], MOVES.reset_index(drop=True), LOW_HIGH, "one axis only"),
        ([0.5, 1.5], MOVES.to_dict(), LOW_HIGH, "transition"),
    ],
)
def test_a_chain_refuses_labels_that_it_cannot_follow(values, transition, names, message):
    with pytest.raises(hm.ParameterError, match=message):
        hm.MarkovChain(values, transition, names=names)


def test_33_a_shock_follows_labels():
    assert hm.Shock(LEVELS, pd.Series({"high": 0.8, "low": 0.2})).mean == pytest.approx(1.3)
    counted = pd.Series([0.5, 1.5, 1.5, 1.5, 1.5]).value_counts(normalize=True)
    assert hm.Shock([0.5, 1.5], counted).mean == pytest.approx(1.3)
    table = pd.DataFrame({"value": [0.5, 1.5], "chance": [0.2, 0.8]})
    assert hm.Shock(table.value, table.chance[::-1]).mean == pytest.approx(1.3)
    assert hm.Shock(table.value[::-1], table.chance[::-1]).values.tolist() == [1.5, 0.5]
    for values in (LEVELS, [0.5, 1.5]):
        with pytest.raises(hm.ParameterError, match="probabilities has the labels"):
            hm.Shock(values, table.chance[::-1])
    with pytest.raises(hm.ParameterError, match="must be a list"):
        hm.Shock({0: 0.5, 1: 1.5})


def test_employment_follows_labels():
    jobs = hm.Employment.from_spells(unemployment=dict(RATES), spells={"good": 1.5, "bad": 2.5})
    assert jobs == hm.KSConsumer().employment
    stay = pd.DataFrame(jobs.stay_unemployed, RATES.index, RATES.index)
    assert hm.Employment(unemployment=RATES, stay_unemployed=stay[::-1]) == jobs
    assert jobs.replace(unemployment=RATES[::-1], stay_unemployed=stay.iloc[:, ::-1]) == jobs
    numbered = hm.Employment.from_spells(
        unemployment=pd.Series({1: 0.04, 0: 0.1}), spells=pd.Series([2.5, 1.5])
    )
    assert numbered == jobs.replace(names=None)
    with pytest.raises(hm.ParameterError, match="unemployment names none"):
        hm.Employment.from_spells(unemployment=[0.1, 0.04], spells={"good": 1.5, "bad": 2.5})


def test_a_population_follows_the_labels_of_its_weights():
    agents = [ANNUAL, ANNUAL]
    weights = {"high": 0.8, "low": 0.2}
    for given in (weights, pd.Series(weights), pd.Series([0.2, 0.8]), {0: 0.2, 1: 0.8}):
        assert hm.Population(agents, given, names=LOW_HIGH).weights == (0.2, 0.8)
    with pytest.raises(hm.ParameterError, match="no names"):
        hm.Population(agents, pd.Series(weights))
    with pytest.raises(hm.ParameterError, match="Sort it by its index"):
        hm.Population(agents, pd.Series({1: 0.8, 0: 0.2}))


def test_a_rule_follows_labels():
    intercept = pd.Series({"bad": 0.1, "good": 0.2})
    slope = pd.Series({"good": 0.8, "bad": 0.9})
    laws = {"log K'": {"1": intercept, "log K": slope}}
    for rule in (
        hm.Rule(coefficients=laws),
        hm.Rule(coefficients=laws, names=["good", "bad"]),
        hm.Rule.log_linear(intercept=intercept, slope=slope),
        hm.Rule.log_linear(intercept=[0.2, 0.1], slope=slope),
    ):
        assert rule.forecast(np.e, state="bad") == pytest.approx(np.e)
        assert dict(rule.slope) == dict(slope)
    numbered = hm.Rule.log_linear(intercept={1: 0.2, 0: 0.1}, slope={1: 0.8, 0: 0.9})
    assert numbered.slope.tolist() == [0.9, 0.8]


def test_imposed_wealth_follows_the_labels_of_types_and_classes():
    workers = [hm.KSConsumer(), hm.KSConsumer(hours=0.6)]
    market = hm.KrusellSmithMarket(hm.Population(workers, names=LOW_HIGH))
    result = market.solve(periods=400, burn_in=100)
    multiples = pd.Series({"poor": 0.25, "rich": 4.0})
    shares = pd.DataFrame([[0.5, 0], [0.3, 0.2]], LOW_HIGH, multiples.index)
    plain = hm.ImposedWealth(multiples=multiples.to_numpy(), shares=shares.to_numpy())
    labeled = hm.ImposedWealth(multiples=multiples, shares=shares.iloc[::-1, ::-1])
    right = result.yearly_shares(wealth=plain)
    for wealth in (labeled, pickle.loads(pickle.dumps(labeled))):
        assert_allclose(result.yearly_shares(wealth=wealth), right)
    with pytest.raises(hm.ParameterError, match="shares has the labels"):
        result.yearly_shares(wealth=labeled.replace(shares=shares.rename(index=str.upper)))

    backward = pd.Series(np.zeros(400, int))[::-1]
    with pytest.raises(hm.ParameterError, match="states has the index"):
        market.solve(states=backward, burn_in=100)
    with pytest.raises(hm.ParameterError, match="states has the index"):
        result.samples(count=1, years=100, discard_years=0, states=backward)


def test_a_profile_follows_its_ages():
    agent = hm.LifeCycleConsumer(ages=3, discount=1, growth=pd.Series({1: 0.8, 0: 0.5}))
    solution = agent.solve(r=hm.ByAge(pd.Series({1: 1, 0: 0.25})))
    assert_allclose(solution.profile()["consumption"], [0.52, 0.65, 1.3], atol=1e-7)


@pytest.mark.parametrize("measure", [hm.gini, hm.lorenz, hm.quantile, hm.top_share])
def test_a_sample_and_its_weights_need_one_index(measure):
    sample = pd.DataFrame({"wealth": [10, 1, 2], "weight": [2, 5, 3]})
    ranked = sample.sort_values("wealth")
    assert_allclose(measure(ranked.wealth, ranked.weight), measure([10, 1, 2], [2, 5, 3]))
    with pytest.raises(hm.ParameterError, match=r"different indexes: values has \[1, 2, 0\]"):
        measure(ranked.wealth, sample.weight)


def test_queries_need_one_index_and_initial_assets_go_by_household():
    solution = hm.MarkovConsumer(discount=0.9, productivity=skills()).solve(r=0)
    cash = pd.Series([1.0, 2.0])
    with pytest.raises(hm.ParameterError, match="cash and state have different indexes"):
        solution.consumption(cash, state=pd.Series({1: 0, 0: 4}))
    panel = solution.simulate(agents=2, periods=1, initial_assets=cash[::-1])
    assert_allclose(panel["wealth"][0], [1, 2])
    assert_allclose(panel.options["initial_assets"], [1, 2])


@pytest.mark.parametrize(
    "dates",
    [
        range(12),
        pd.period_range("2000Q1", periods=12, freq="Q"),
        pd.date_range("2000-01-01", periods=12),
    ],
)
def test_a_time_series_must_have_its_dates_in_order(dates):
    data = pd.DataFrame({"Y": 2 + np.sin(np.arange(12))}, dates)
    assert_allclose(hm.hp_filter(data[::-1], 100)[0][::-1], hm.hp_filter(data, 100)[0])
    for misread in (
        lambda: hm.hp_filter(data.sort_values("Y"), 100),
        lambda: hm.time_aggregate(data[::-1], 4, how="last"),
        lambda: hm.business_cycle(data[::-1], smoothing=100),
    ):
        with pytest.raises(hm.ParameterError, match="sort_index"):
            misread()
