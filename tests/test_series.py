from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm


def random_walk(dates):
    return 100 + np.random.default_rng(dates).normal(0.02, 1, dates).cumsum()


def exact_trend(values, smoothing):
    """Solve (1 + λ D'D) trend = values by elimination, with 400 digits."""
    size = len(values)
    with localcontext(prec=400):
        rows = [{j: Decimal(i == j) for j in range(i - 2, i + 3)} for i in range(size)]
        for first in range(size - 2):
            stencil = list(enumerate([1, -2, 1], first))
            for i, left in stencil:
                for j, right in stencil:
                    rows[i][j] += Decimal(smoothing) * left * right
        trend = [*map(Decimal, values), 0, 0]
        for i in range(size):
            for below in range(i + 1, min(i + 3, size)):
                factor = rows[below][i] / rows[i][i]
                trend[below] -= factor * trend[i]
                for j in range(i, i + 3):
                    rows[below][j] -= factor * rows[i][j]
        for i in reversed(range(size)):
            later = rows[i][i + 1] * trend[i + 1] + rows[i][i + 2] * trend[i + 2]
            trend[i] = (trend[i] - later) / rows[i][i]
    return np.array(trend[:size], float)


@pytest.mark.parametrize("dates", [3, 4, 200, 10_000])
@pytest.mark.parametrize("smoothing", [0, 1e-9, 1600, 1e11, 1e14, 1e16, 1e20, 1e300])
def test_the_filter_is_accurate_at_any_smoothing(dates, smoothing):
    values = random_walk(dates)
    cycle, trend = hm.hp_filter(values, smoothing)
    assert_allclose(trend, exact_trend(values, smoothing), rtol=0, atol=1e-8 * np.ptp(values))
    assert_allclose(cycle + trend, values)


def test_endless_smoothing_leaves_the_least_squares_line():
    values = np.column_stack([random_walk(200), random_walk(300)[:200]])
    dates = np.arange(200)
    slope, intercept = np.polyfit(dates, values, 1)
    assert_allclose(hm.hp_filter(values, 1e30)[1], intercept + np.outer(dates, slope), rtol=1e-11)
