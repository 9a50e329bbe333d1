import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.errors import InfeasibleError
from hetmacro.kernels.interpolate import locate
from hetmacro.numerics import fixed_point, power, rising_root

LIMITS = {"tolerance": 1e-12, "max_iterations": 1000, "what": "It"}


def test_interpolation_extends_the_last_segment():
    (index,), (share,) = locate(np.array([[1.0, 2, 4]]), np.array([0]), np.array([8.0]))
    values = [1, 3, 4]
    assert values[index] + share * (values[index + 1] - values[index]) == 6


def test_an_iteration_that_meets_nan_is_never_converged():
    with pytest.raises(hm.ConvergenceError, match="NaN"):
        fixed_point(
            lambda x: x * np.nan, np.ones(3), scale=np.abs, admissible=lambda *_: True, **LIMITS
        )
    with pytest.raises(hm.ConvergenceError):
        rising_root(lambda x: np.nan, 0, slope=1, bounds=(-9, 9), **LIMITS)


def test_a_root_search_steps_back_from_infeasible_points():
    def function(x, root):
        if x > 1:
            raise InfeasibleError("too far")
        return np.tanh(x - root)

    found, _ = rising_root(lambda x: function(x, 0.9), 5, slope=1, bounds=(-9, 9), **LIMITS)
    assert found == pytest.approx(0.9)
    with pytest.raises(InfeasibleError, match="too far"):
        rising_root(lambda x: function(x, 2), 0, slope=1, bounds=(-9, 9), **LIMITS)


@given(st.integers(0, 1000), st.floats(-12, 3))
def test_fast_powers_agree_with_numpy(seed, exponent):
    x = np.exp(np.random.default_rng(seed).normal(0, 5, 1000))
    assert_allclose(power(x, exponent), x**exponent, rtol=1e-13)
    x[:4] = 0, -1, np.inf, 1e-200
    with np.errstate(all="ignore"):
        assert_allclose(power(x, -1.7), x**-1.7, rtol=0)
