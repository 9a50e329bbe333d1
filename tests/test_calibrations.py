"""A sample of the random economies."""

from functools import cache

import pytest

import hetmacro as hm
from tests.calibrations import MOST_REFUSED, verdict

SEEDS = range(16)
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
