"""A sample of the random economies."""

import pytest

import hetmacro as hm
from tests.calibrations import verdict


@pytest.mark.parametrize("seed", range(16))
def test_a_random_economy_is_solved_or_refused(seed):
    outcome = verdict(seed)
    assert outcome == "ok" or isinstance(outcome, hm.ParameterError), outcome
