"""The moves of a period with a second state, one by one."""

import numpy as np
import pytest

from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from tests.models import policy_of
from tests.second_state.models import solved

WITH_STOCKS = ("permanent", "endless income")


def law_with_stock(name):
    policy = policy_of(solved(name))
    return LawOfMotion(policy, policy.above_limit)


@pytest.mark.parametrize("name", WITH_STOCKS)
def test_each_move_keeps_mass_and_expect_is_its_transpose(name):
    law = law_with_stock(name)
    random = np.random.default_rng(0)
    mass = random.random(law.final_shape)
    mass /= mass.sum()
    moves = law.moves.weighted(Weighting(power=0.0))
    for move in (*moves.arrival, *moves.decision):
        after = move.forward(mass, 0)
        assert after.sum() == pytest.approx(1), type(move)
        values = random.normal(size=after.shape)
        survivors = after - move.forward(0 * mass, 0)
        assert (survivors * values).sum() == pytest.approx((mass * move.expect(values, 0)).sum())
        mass = after
