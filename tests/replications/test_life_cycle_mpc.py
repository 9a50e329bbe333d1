"""The replication life-cycle-mpc, against figures from an independent solver."""

import pytest

from tests.models import figures
from tests.targets import meet, parts


@pytest.mark.parametrize(("name", "part", "seed"), parts("life-cycle-mpc"))
def test_every_target_is_met(name, part, seed):
    meet(name, part, seed)


@pytest.mark.slow
def test_bequests_move_the_life_cycle_mpc_little():
    ours = figures("life-cycle-mpc", "bequests")
    assert -0.06 < ours["bequests.inherited.change"] < 0
    assert abs(ours["bequests.warm_glow.change"]) < 0.06
