"""Lotteries, and the stationary mass."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hetmacro.engine.elimination import elimination_for
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import rebin
from hetmacro.grids import histogram_offsets
from tests.models import ANNUAL, policy_of


def test_the_lottery_puts_what_is_beyond_the_grid_on_its_top():
    assert list(rebin(np.ones((1, 1)), np.array([2.5]), np.arange(3.0))[0]) == [0, 0, 1]


@given(st.integers(0, 1000), st.integers(2, 40))
def test_the_lottery_keeps_mass_and_mean(seed, size):
    rng = np.random.default_rng(seed)
    grid, mass = np.cumsum(rng.random(size) + 0.01), rng.random((2, 700))
    values = rng.uniform(grid[0], grid[-1], 700)
    binned = rebin(mass, values, grid)
    assert binned.min() >= 0
    assert_allclose([binned.sum(axis=1), binned @ grid], [mass.sum(axis=1), mass @ values])


@pytest.mark.parametrize("survival", [1, 0.95])
def test_elimination_and_iteration_find_the_same_histogram(survival):
    policy = policy_of(ANNUAL.replace(survival=survival).solve(r=0.02))
    law = LawOfMotion(policy, histogram_offsets(300, 1, 150))
    mass = np.full((5, 150), 1 / 750)
    for _ in range(3000):
        mass = law.moves.arrive(law.moves.decide(mass))
    assert_allclose(elimination_for(law).mass(1.0), mass, atol=1e-12)
