"""The replication wealth-and-mpc, against figures from an independent solver."""

import pytest
from numpy.testing import assert_allclose

from tests.models import figures
from tests.targets import meet, parts


@pytest.mark.parametrize(("name", "part", "seed"), parts("wealth-and-mpc"))
def test_every_target_is_met(name, part, seed):
    meet(name, part, seed)


@pytest.mark.slow
def test_the_mpc_over_the_cycle_of_wealth_and_mpc():
    ks, fbs = figures("wealth-and-mpc", "ks"), figures("wealth-and-mpc", "fbs")
    recession, entering, expansion = (
        ks[f"ks.net_worth.mpc_{x}"] for x in ("recession", "entering", "expansion")
    )
    assert recession > entering > expansion
    shocked = [key for key in fbs if key.endswith("_shock")]
    assert len(shocked) == 34
    assert all(abs(fbs[key] - fbs[key.rsplit("_", 2)[0]]) < 0.01 for key in shocked)


@pytest.mark.slow
def test_the_robustness_of_wealth_and_mpc():
    ours = figures("wealth-and-mpc", "robustness")
    falls = [
        ours[f"robustness.{x}.fall_in_mpc"]
        for x in ("no_transitory", "no_permanent", "borrowing", "borrowing_no_permanent")
    ]
    assert_allclose(falls[:2], [0.01, 0.02], atol=0.02)
    assert 0 < falls[2] < falls[3]
