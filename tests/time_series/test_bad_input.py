"""Data as users hold them, and what is refused."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import hetmacro as hm
from hetmacro import limits
from tests.made import log_output, made
from tests.time_series.models import (
    SAVER,
    Process,
    ar1,
    capital,
    capital_data,
    forward,
    growth,
    hank,
    hank_data,
    process,
)
from tests.time_series.test_reference import BOTH, simple, simple_mode


def stamped(data, frequency):
    return data.set_axis(pd.date_range("1990-01-01", periods=len(data), freq=frequency))


HELD = {
    "newest first": lambda x: x[::-1],
    "other columns' order": lambda x: x[x.columns[::-1]],
    "starts of quarters": lambda x: x.to_timestamp(),
    "ends of quarters, newest first": lambda x: x.to_timestamp(how="end")[::-1],
    "last business days": lambda x: stamped(x, "BME"),
    "business days": lambda x: stamped(x, "B"),
    "weeks in a zone": lambda x: stamped(x, "W").tz_localize("America/New_York"),
    "dates": lambda x: x.set_axis([datetime.date(1900 + i, 7, 1) for i in range(len(x))]),
    "years": lambda x: x.set_axis(range(1800, 1800 + len(x))),
    "years as floats": lambda x: x.set_axis(1800.0 + np.arange(len(x))),
    "nullable": lambda x: x.astype("Float64"),
    "objects": lambda x: x.astype(object).where(x.notna(), None),
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("how", HELD)
def test_data_as_users_hold_them_give_the_same_answer(how, gaps):
    clean = hank_data()[:50]
    if gaps:
        clean.iloc[4] = clean.iloc[9, 1] = np.nan
    data = HELD[how](clean)
    assert hank().log_likelihood(data) == hank().log_likelihood(clean)
    found = hank().smooth(data)
    assert found.series.index.equals(data.index)
    expected = hank().smooth(clean).innovations.set_axis(data.index.sort_values())
    assert_frame_equal(found.innovations.sort_index(), expected, check_freq=False)
    assert found.plot().has_data()


BAD_DATA = {
    "ouput.*Did you mean 'output'": lambda x: x.rename(columns={"output": "ouput"}),
    "'index'.*make it the index": lambda x: x.reset_index(),
    "repeats the column 'output'": lambda x: x[["output", "output"]],
    "'output' is not numeric": lambda x: x.astype({"output": str}),
    "'output' is not numeric.*boolean": lambda x: x.assign(output=True),
    "'output' is infinite at 1959Q2": lambda x: x.assign(output=np.inf),
    "'output' is all NaN": lambda x: x.assign(output=np.nan),
    "'bill_rate' is all NaN": lambda x: x.assign(bill_rate=None),
    "no rows": lambda x: x[:0],
    "no names": lambda x: x.to_numpy(),
    "Series with a name": lambda x: x.output.rename(None),
    "index.*skips from 1959Q3 to 1960Q1.*row of NaN": lambda x: x.drop(x.index[2]),
    "index.*skips from 1959-07": lambda x: x.drop(x.index[2]).to_timestamp()[::-1],
    "index.*skips from 1990-01-02": lambda x: stamped(x, "D").drop(pd.Timestamp("1990-01-03")),
    "index.*skips from 0 to 2": lambda x: x.reset_index(drop=True)[::2],
    "index.*repeats 1959Q2": lambda x: pd.concat([x[:1], x]),
    "index.*not in order": lambda x: x.sample(frac=1, random_state=0),
    "index.*PeriodIndex": lambda x: x.set_axis(x.index.astype(str)),
    "index.*must hold periods": lambda x: x.set_index([x.index.year, x.index.quarter]),
    "index.*falling integers": lambda x: x.reset_index(drop=True)[::-1],
    "index.*missing date": lambda x: x.set_axis(x.index.where(x.index.year != 1970)),
    "4 series have no noise": lambda x: x.assign(w=0.01),
    "no shock moves A.*noise": lambda x: x[["output"]].assign(A=0.0),
    "Y, C are tied together.*noise": lambda x: x[["bill_rate"]].assign(Y=0.01, C=0.01),
    "Y, output are tied together": lambda x: x[["output"]].assign(Y=0.01),
    "at most 100,000 numbers": lambda x: pd.DataFrame({"output": np.zeros(10**6)}),
}


@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data_are_refused_with_the_cause(message):
    data = BAD_DATA[message](hank_data())
    for use in (hank().log_likelihood, hank().smooth, lambda x: hank().fit(x, free=["slope"])):
        with pytest.raises(hm.ParameterError, match=message):
            use(data)


def test_a_singular_likelihood_is_refused_until_there_is_noise():
    one_shock = capital().at({"discount.innovation_sd": 0})
    with pytest.raises(hm.ParameterError, match=r"singular.*noise"):
        one_shock.log_likelihood(capital_data())
    assert np.isfinite(one_shock.at({"noise.output": 0.5}).log_likelihood(capital_data()))
    with pytest.raises(hm.ParameterError, match="no shock moves outside_income"):
        capital().log_likelihood(pd.Series([0.0, 0.0], name="outside_income"))
    lagged = {"before": lambda x: x.lag(x.z)}
    economy = process().linearize({"shock": ar1(0.5, 1), "other": ar1(0, 1)}, observables=lagged)
    with pytest.raises(hm.ParameterError, match="noise"):
        economy.log_likelihood(economy.simulate(9, seed=0)[["z", "before"]])


def test_a_sample_with_gaps_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 10**9)
    data = simple().simulate(20_000, seed=0).z
    assert np.isfinite(simple().log_likelihood(data))
    with pytest.raises(hm.ParameterError, match="GB of memory"):
        simple().log_likelihood(data.mask(data.index == 5))


def test_data_in_levels_give_a_warning():
    with pytest.warns(UserWarning, match="'z'.*probably in levels"):
        simple().log_likelihood(growth() + 10)
    assert np.isfinite(simple().at({BOTH[1]: 10}).log_likelihood(growth() + 10))


class Unlucky(Process):
    noise: float = 0.0


def observing(**observables):
    return forward().linearize({"shock": ar1(0.5, 1)}, observables=observables)


def fitting(**options):
    return simple().fit(growth(), **options)


BAD_CALLS = {
    r"ar is \[0.7, 0.4\].*not stationary": lambda: hm.ARMA(ar=[0.7, 0.4], innovation_sd=1),
    r"ar is \[0.5, 0.5\]": lambda: hm.ARMA(ar=[0.5, 0.5], innovation_sd=1),
    "a coefficient for each lag": lambda: hm.ARMA(ar=0.5, innovation_sd=1),
    "innovation_sd is -1": lambda: hm.ARMA(innovation_sd=-1),
    "shocks is empty": lambda: process().linearize({}),
    "AR1 or ARMA": lambda: process().linearize({"shock": [0.1, 0.05]}),
    "Did you mean 'shock'": lambda: process().linearize({"shok": ar1(0, 1)}),
    "cannot be named 'noise'": lambda: Unlucky(SAVER).solve().linearize({"noise": ar1(0, 1)}),
    "noise names 'zz'": lambda: process().linearize({"shock": ar1(0, 1)}, noise={"zz": 1}),
    r"noise\['z'\] is -1": lambda: process().linearize({"shock": ar1(0, 1)}, noise={"z": -1}),
    "'p' has the name of a variable": lambda: observing(p=lambda x: 2 * x.p),
    "'C' has the name of a variable": lambda: observing(C=lambda x: 2 * x.p),
    "'log' has no derivative": lambda: observing(log=lambda x: np.log(x.p)),
    "'ratio' has no derivative": lambda: observing(ratio=lambda x: x.p / x.steady(x.p)),
    "'size' has no derivative": lambda: observing(size=lambda x: abs(x.p)),
    "observable 'y'.*no variable 'q'": lambda: observing(y=lambda x: x.q),
    "observable 'y' is 'p'": lambda: observing(y="p"),
    "observable 'y' gave None": lambda: observing(y=lambda x: None),
    "Did you mean 'shock.persistence'": lambda: simple().at({"shock.persistance": 0.1}),
    "'shock.stationary_sd'.*innovation_sd": lambda: simple().at({"shock.stationary_sd": 1}),
    "Did you mean 'noise.z'": lambda: simple().at({"noise.zz": 1}),
    "'shock': persistence is 1.0": lambda: simple().at({BOTH[0]: 1}),
    "noise.z is -1": lambda: simple().at({"noise.z": -1}),
    "shock.persistence is nan": lambda: simple().at({BOTH[0]: np.nan}),
    "one parameter twice": lambda: fitting(free=["discount", "agents.discount"]),
    "exactly one of free and priors": lambda: fitting(),
    "exactly one": lambda: fitting(free=BOTH, priors={BOTH[0]: stats.beta(2, 2)}),
    "must be a list of names": lambda: fitting(free=BOTH[0]),
    "free is empty": lambda: fitting(free=[]),
    "must be a frozen": lambda: fitting(priors={BOTH[0]: stats.beta}),
    "frozen continuous": lambda: fitting(priors={BOTH[0]: stats.poisson(2)}),
    "scale must be above 0": lambda: fitting(priors={BOTH[0]: stats.norm(0, -1)}),
    "starts at 0.3.*support": lambda: fitting(priors={BOTH[0]: stats.uniform(0.5, 0.4)}),
    "starts at 0.3, outside its bounds": lambda: fitting(free=BOTH, bounds={BOTH[0]: (0.5, 1)}),
    "sample needs priors": lambda: fitting(free=BOTH).sample(10, seed=0),
    "draws is 0": lambda: simple_mode().sample(0, seed=0),
    "GB of memory": lambda: simple_mode().sample(10**13, seed=0),
    "steps is 0": lambda: simple().variance_decomposition(0),
    "periods is 10,000,000,000": lambda: simple().simulate(10**10, seed=0),
    "name cannot be 'y'": lambda: simple().smooth(growth()).decomposition("y"),
    "of cannot be 'Y'": lambda: capital().steady.channels({"discount": [0.01, 0]}, "Y"),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_calls_are_refused_with_the_cause(message):
    with pytest.raises(hm.ParameterError, match=message):
        BAD_CALLS[message]()


def test_a_loaded_economy_needs_its_code_only_for_other_values(again):
    economy, values = made("linear"), {"discount.persistence": 0.8}
    data = economy.simulate(20, seed=0)[["output", "C"]]
    bare = again(economy)
    assert bare.log_likelihood(data) == economy.log_likelihood(data)
    assert bare.simulate(5, seed=1).equals(economy.simulate(5, seed=1))
    with pytest.raises(hm.ParameterError, match="code of log_output"):
        bare.at(values)
    with pytest.raises(hm.ParameterError, match="code of log_output"):
        again(made("fit")).sample(10, seed=0)
    expected = economy.at(values).log_likelihood(data)
    whole = again(economy, classes=[log_output])
    assert whole.at(values).log_likelihood(data) == pytest.approx(expected)
    with pytest.raises(hm.ParameterError, match="output does not respond as it did"):
        again(economy, classes={"output": lambda x: np.log(x.Y)}).at(values)


def test_an_economy_with_lambdas_can_be_pickled_and_can_see_a_parameter():
    economy = observing(twice=lambda x: 2 * x.shock)
    copy = pickle.loads(pickle.dumps(economy))
    assert copy.covariance().twice["twice"] == pytest.approx(4 / 0.75)
    assert copy.at({"shock.persistence": 0}).covariance().twice["twice"] == pytest.approx(4)
