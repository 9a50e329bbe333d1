"""Comparing a state with a name fails, and its numbers work as any integers do."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import hetmacro as hm
from hetmacro.sweeps import fingerprint

CHAIN = hm.MarkovChain([0.5, 1.5], [[0.9, 0.1], [0.2, 0.8]], names=["bad", "good"])


@cache
def cycle():
    return hm.KrusellSmithMarket(hm.KSConsumer()).solve(periods=400, burn_in=100)


def refused():
    return pytest.raises(hm.ParameterError, match=r"chain\.names\.index\('good'\)")


@pytest.mark.parametrize(
    "select",
    [
        lambda h: h.state == "good",
        lambda h: h["state"] != "good",
        lambda h: h.state.eq("good"),
        lambda h: h.state.ne("good"),
        lambda h: h.state.isin(["good"]),
        lambda h: h.state.shift() == "good",
        lambda h: h.loc[200:, "state"] == "good",
        lambda h: h[h.K > 0].reset_index().state == "good",
        lambda h: h.query("state == 'good'"),
    ],
)
def test_a_history_refuses_the_name_of_a_state(select):
    with refused():
        select(cycle().history)


def test_a_saved_history_refuses_it_too(tmp_path):
    history = cycle().history
    hm.save(cycle(), tmp_path / "result.nc")
    hm.save(history, tmp_path / "table.nc")
    for again in (
        hm.load(tmp_path / "result.nc").history,
        hm.load(tmp_path / "table.nc"),
        pickle.loads(pickle.dumps(history)),
    ):
        assert_frame_equal(again, history)
        with refused():
            again.state.eq("good")


def test_the_numbers_of_a_history_work_as_in_a_plain_table():
    history = cycle().history
    plain = cycle().to_frame()
    good = 1
    assert_frame_equal(history, plain)
    assert_frame_equal(history[history.state == good], plain[plain.state == good])
    assert_frame_equal(history.query("state == @good and K > 0"), plain[plain.state == good])
    assert_frame_equal(history.groupby("state").mean(), plain.groupby("state").mean())
    assert_array_equal(np.array([3, 4])[history.state], plain.state + 3)
    assert_array_equal(history.state.map({0: "bad", 1: "good"}) == "good", plain.state == good)
    assert history.to_csv() == plain.to_csv()


def test_paths_and_panels_refuse_names_and_keep_their_numbers():
    panel = hm.MarkovConsumer(discount=0.9, productivity=CHAIN).simulate(r=0, agents=9, periods=9)
    for states in (CHAIN.simulate(20), cycle().states, panel["state"][-1]):
        with refused():
            np.mean(states == "good")
        with refused():
            np.mean(states != "good")
        assert type(states == 1) is type(states + 1) is np.ndarray
        assert isinstance(states.mean(), float)
        assert states.mean() == (states == 1).mean() == pd.Series(states).mean()


def test_a_sweep_store_knows_them_as_the_plain_data_that_they_hold():
    plain = cycle().to_frame()
    guarded = {"table": cycle().history, "column": cycle().history.state, "path": cycle().states}
    same = {"table": plain, "column": plain.state, "path": np.array(cycle().states)}
    assert fingerprint.key(guarded) == fingerprint.key(same)


def test_an_outcome_refuses_a_name():
    solution = hm.MarkovConsumer(discount=0.9, productivity=CHAIN).solve(r=0)
    people = solution.distribution()
    assert people.mean(lambda x: x.state == 1) == pytest.approx(1 / 3)
    with refused():
        people.mean(lambda x: x.state == "good")
    with refused():
        solution.transition({"w": [1.1]}, horizon=3).means(lambda x: x.state == "good")
