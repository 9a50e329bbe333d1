import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm

SAMPLES = st.lists(st.tuples(st.floats(0.1, 100), st.integers(1, 5)), min_size=1, max_size=12)


@pytest.mark.parametrize(("order", "scale"), [([0, 1, 2], 1), ([2, 0, 1], 1e-9)])
def test_a_weighted_sample_in_any_order_and_scale(order, scale):
    values, weights = np.array([10, 1, 2])[order], scale * np.array([2, 5, 3])[order]
    assert_allclose(hm.lorenz(values, weights, at=[0.5, 0.8]), [5 / 31, 11 / 31])
    assert hm.gini(values, weights) == pytest.approx(0.493548, abs=1e-6)
    assert hm.top_share(values, weights, top=0.1) == pytest.approx(10 / 31)
    assert list(hm.quantile(values, weights, at=[0, 0.5, 0.51, 0.8, 1])) == [1, 1, 2, 2, 10]


@given(SAMPLES)
def test_weights_act_as_repeats_and_gini_is_half_the_mean_difference(sample):
    values, counts = map(np.array, zip(*sample, strict=True))
    x = np.repeat(values, counts)
    assert hm.gini(values, counts) == pytest.approx(np.abs(x - x[:, None]).mean() / 2 / x.mean())
    assert_allclose(hm.lorenz(values, counts), hm.lorenz(x))
    assert hm.quantile(values, counts, 0.37) == np.quantile(x, 0.37, method="inverted_cdf")


def test_a_single_observation():
    assert list(hm.quantile([7], at=[0, 0.3, 1])) == [7, 7, 7]
    assert hm.gini([7]) == 0


@pytest.mark.parametrize(
    ("values", "weights"),
    [
        ([], None),
        ([1, np.nan], None),
        ([1, 2], [1]),
        ([1, 2], [1, -1]),
        ([1], [0]),
        ([-1, 1], None),
    ],
)
def test_samples_without_a_lorenz_curve_are_refused(values, weights):
    with pytest.raises(hm.ParameterError):
        hm.gini(values, weights)
