"""Gifts in a panel, which nobody foresees."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hetmacro as hm
from hetmacro.engine import fused

SAVER = hm.IndShockConsumer(
    discount=0.95, permanent_sd=0.1, transitory_sd=0.1, growth=1.01, survival=0.98, nodes=3
)
GIFTS = np.random.default_rng(0).exponential(size=(12, 30)) * (np.arange(12)[:, None] % 3 == 1)


@pytest.fixture(scope="module")
def solution():
    return SAVER.solve(r=0.02)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_gift_adds_to_the_wealth_carried_in_and_changes_no_draw(solution, compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(fused, "ONE_ASSET", frozenset())
    options = {"agents": 30, "periods": 12, "deaths": False}
    usual = solution.simulate(**options)
    lucky = solution.simulate(**options, windfalls=GIFTS)
    assert_array_equal(lucky["income"], usual["income"])
    assert_allclose(lucky["wealth"][1:], lucky["assets"][:-1] + GIFTS[1:], atol=1e-13)
    by_policy = solution.consumption(lucky["cash"], permanent_income=lucky["permanent_income"])
    assert_allclose(lucky["consumption"], by_policy, 1e-10)


def test_a_gift_to_all_is_spent_as_a_cheque_is():
    logs = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.5, states=3)
    solution = hm.MarkovConsumer(discount=0.95, productivity=logs.to_levels()).solve(r=0.02)
    options = {"agents": 100_000, "periods": 4, "initial_assets": "stationary"}
    gift = np.array([[0.1], [0], [0], [0]])
    usual, lucky = (solution.simulate(**options, windfalls=x) for x in (None, gift))
    spent = (lucky["consumption"] - usual["consumption"]).mean(axis=1) / (1.02 * 0.1)
    assert_allclose(spent, solution.distribution().cheque(1.02 * 0.1), rtol=0.02)


def test_types_burn_in_and_files_keep_each_gift_in_its_place(tmp_path):
    types = hm.Population.uniform(SAVER, "discount", center=0.95, spread=0.01, types=2)
    options = {"agents": 30, "periods": 12, "deaths": False, "burn_in": 2}
    panel = types.simulate(r=0.02, **options, windfalls=GIFTS)
    assert_allclose(panel["wealth"][1:] - panel["assets"][:-1], GIFTS[3:], atol=1e-13)
    hm.save(panel, tmp_path / "panel.nc")
    loaded = hm.load(tmp_path / "panel.nc")
    assert_array_equal(loaded["assets"], panel["assets"])
    assert_array_equal(loaded.options["windfalls"], GIFTS)


@pytest.mark.parametrize(
    ("gifts", "message"),
    [(-GIFTS, "at least 0"), (GIFTS.T, "a row for each date"), (GIFTS[1], "one list")],
)
def test_bad_windfalls_are_refused(solution, gifts, message):
    with pytest.raises(hm.ParameterError, match=message):
        solution.simulate(agents=30, periods=12, windfalls=gifts)
