"""A sample of the random economies."""

from functools import cache

import pytest

import hetmacro as hm
from tests.calibrations import MOST_REFUSED, verdict

# The later ones have little or much the same wealth, which takes closer nodes.
SEEDS = [0, 1, 3, 4, 5, 6, 7, 8, 10, 12, 16, 19, 21, 23, 24, 121, 459, 1111]
outcome_of = cache(verdict)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_economy_is_solved_or_refused(seed):
    outcome = outcome_of(seed)
    assert outcome == "ok" or isinstance(outcome, hm.ParameterError | UserWarning), outcome


def test_few_random_economies_are_refused():
    refused = {
        seed: outcome_of(seed) for seed in SEEDS if isinstance(outcome_of(seed), hm.HetmacroError)
    }
    assert len(refused) <= MOST_REFUSED * len(SEEDS), refused


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 11, 18, 26, 1339, *range(30, 46)])
def test_more_random_economies(seed):
    assert verdict(seed) == "ok"
