"""A transition's search may start from a guess, which changes only how long it takes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro import progress

LOGS = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.5, states=3)
AGENT = hm.MarkovConsumer(discount=0.9, productivity=LOGS.to_levels())
BOOM = {"firm.productivity": 1 + 0.3 * 0.7 ** np.arange(70)}


@pytest.fixture(
    scope="module", params=[None, hm.Government(spending=0.1, capital_tax=0.3, balance="labor_tax")]
)
def steady(request):
    firm = hm.CobbDouglas(depreciation=0.1)
    return hm.AiyagariMarket(AGENT, firm, government=request.param).solve()


def steps_and_path(steady, **options):
    said = []
    with progress.listening(said.append):
        path = steady.transition(BOOM, **options)
    return sum(line.startswith("transition") for line in said), path


def test_its_own_path_is_found_at_once(steady):
    steps, path = steps_and_path(steady)
    again, same = steps_and_path(steady, guess=path)
    assert again <= 2 < steps
    assert_allclose(same, path, 1e-7, 1e-9)


def test_a_guess_may_be_shorter_or_longer_or_poor(steady):
    path = steady.transition(BOOM)
    longer = steady.transition(BOOM, horizon=90)
    for guess in (path.head(5), longer, path * 0.9):
        assert_allclose(steady.transition(BOOM, guess=guess).K, path.K, 1e-6)


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        ({"K": [1.0]}, "A name in guess"),
        (pd.DataFrame({"x": [1.0]}), "none of the market's unknowns"),
        ([0.01, 0.02], "guess"),
    ],
)
def test_bad_guesses_are_refused(steady, guess, message):
    with pytest.raises(hm.ParameterError, match=message):
        steady.transition(BOOM, guess=guess)
