"""Default grids against independently computed figures."""

import numpy as np
import pytest
from pytest import approx

from tests.second_state.models import NAMES, reference

pytestmark = pytest.mark.slow

MEANS = {  # assets, the second state, consumption, the cost, adjusters, the hand-to-mouth
    "A": (1.136, 10.704, 0.5558, 0.01148, None, 0.452),
    "B": (1.461, 10.298, 0.5511, 0.01357, None, 0.423),
    "C": (0.816, 2.722, 1.1089, 0, 0.250, 0.095),
    "D": (0.290, 3.903, 1.1422, 0.01387, 0.173, 0.217),
    "E": (1.471, 4.097, 0.5719, 0.03312, 0.232, 0.185),
}
RESPONSES = {  # to a cheque over two periods; and one household's consumption and next stock
    "A": ([0.071, 0.055], 0.4711, 8.013),
    "B": ([0.070, 0.055], 0.4669, 8.013),
    "C": ([0.187, 0.138], 1.1183, 2.866),
    "D": ([0.152, 0.112], 1.1244, 3.120),
    "E": ([0.015, 0.022], 0.5378, 2.867),
}


@pytest.mark.parametrize("model", MEANS)
def test_means_with_an_illiquid_asset(model):
    people = reference(model).distribution()
    ending = f"next_{NAMES[model]}"
    assets, stock, consumption, cost, adjusted, share = MEANS[model]
    wide = 3 if model == "D" else 1
    assert people.mean("assets") == approx(assets, rel=0.015 * wide)
    assert people.mean(ending) == approx(stock, rel=0.01 * wide)
    assert people.mean("consumption") == approx(consumption, rel=0.003 * wide)
    assert people.mean("adjustment_cost") == approx(cost, rel=0.02 * wide)
    if adjusted is None:
        assert people.mean(lambda x: x.assets <= 0) == approx(share, abs=0.012)
    else:
        assert people.mean("adjusted") == approx(adjusted, abs=0.006 * wide)
        wealthy = people.mean(lambda x: (x.assets < 0.01) & (x[ending] >= 0.01))
        assert wealthy == approx(share, abs=0.012 * wide)


@pytest.mark.parametrize("model", RESPONSES)
def test_responses_with_an_illiquid_asset(model):
    solution = reference(model)
    spent, consumption, stock = RESPONSES[model]
    wide = 3 if model == "D" else 1
    cheque, cash, amount, state = (0.05, 1, 8, 1) if model in "AB" else (0.2, 1.5, 3, 2)
    where = {NAMES[model]: amount, "state": state}
    assert solution.distribution().cheque(cheque, periods=2) == approx(spent, abs=0.006 * wide)
    assert solution.consumption(cash, **where) == approx(consumption, rel=0.003 * wide)
    assert solution.next_stock(cash, **where) == approx(stock, abs=(0.003 * stock + 0.01) * wide)


CELLS = {
    "A": (
        ([0, 10, 50, 20], [0, 10, 20, 50]),
        [1.086, 5.952, 1.812, 0.912],
        [10.537, 14.649, 10.601, 0.756],
        [0.2194, 0.1678, 0.1600, 0.0077],
        [0.0680, 0.0608, 0.0103, 0.0045],
    ),
    "C": (
        ([0, 5, 10, 2], [0, 5, 2, 10]),
        [0.610, 2.445, 0.071, 0.070],
        [2.446, 4.496, 2.287, 0.344],
        [0.1041, 0.0053, 0.1555, -0.0605],
        [0.1954, 0.1328, 0.0295, 0.0235],
    ),
}


@pytest.mark.parametrize("model", CELLS)
def test_jacobians(model):
    J = reference(model).jacobian(
        horizon=60,
        outputs=["assets", "next_equity", "consumption"],
        inputs=["r", "r_illiquid", "w"],
    )
    at, *rows = CELLS[model]
    matrices = (
        J["assets"]["r"],
        J["next_equity"]["r_illiquid"],
        J["consumption"]["r_illiquid"],
        J["consumption"]["w"],
    )
    for matrix, row in zip(matrices, rows, strict=True):
        assert matrix[at] == approx(row, abs=0.02 * max(row))


LIVES = {  # ages; means of assets, consumption and the second state; the variance of log c
    "F": (
        [10, 39, 50],
        [1.103, 7.090, 3.440],
        [0.9263, 1.0756, 1.0128],
        [0.2610, 1.1593, 1.1946],
        [0.1876, 0.2013, 0.2007],
    ),
    "G": (
        [10, 39, 50],
        [0.328, 3.164, 1.135],
        [0.9478, 1.0189, 0.9594],
        [1.1046, 1.4741, 1.6446],
        [0.0522, 0.1871, 0.1870],
    ),
    "H": (
        [0, 10, 19, 29],
        [0.235, 2.216, 4.146, 0],
        [0.7647, 0.8643, 0.8901, 1.2198],
        [0.6000, 0.8418, 0.8780, 1.0218],
        None,
    ),
}


@pytest.mark.parametrize("model", LIVES)
def test_lives_with_a_stock(model):
    ages, assets, consumption, stock, variance = LIVES[model]
    cohorts = [reference(model).distribution(age=age) for age in ages]

    def means(outcome):
        return np.array([cohort.mean(outcome) for cohort in cohorts])

    np.testing.assert_allclose(means("assets"), assets, rtol=0.005, atol=0.01)
    assert means("consumption") == approx(consumption, rel=0.003)
    assert means(NAMES[model]) == approx(stock, rel=0.003)
    if variance is not None:
        logs = means(lambda x: np.log(x.consumption))
        squares = means(lambda x: np.log(x.consumption) ** 2)
        assert squares - logs**2 == approx(variance, rel=0.03)


def test_queries_over_a_life():
    assert reference("F").consumption(3, age=20, state=2, record=0.5) == approx(0.9978, rel=0.003)
    taxed = reference("G").consumption(3, age=20, permanent_income=[0.7, 2])
    assert taxed == approx([0.7755, 1.4830], rel=0.003)
