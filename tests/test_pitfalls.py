"""Faults that libraries of this kind have had, each with its right value."""

import ast
import sys
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.engine.moves import rebin
from hetmacro.kernels.interpolate import locate
from tests.models import ANNUAL, SAVER

TWO = hm.LifeCycleConsumer(ages=2, discount=1)
SLOW = hm.IndShockConsumer(discount=0.99, growth=1.0025, risk_aversion=2, borrowing_limit="natural")


def test_01_growth_and_returns_apply_from_one_age_to_the_next():
    solution = hm.LifeCycleConsumer(ages=3, discount=1, growth=[0.5, 0.8]).solve(
        r=hm.ByAge([0.25, 1])
    )
    panel, profile = solution.simulate(agents=1, periods=3), solution.profile()
    right = {"income": [1, 0.5, 0.4], "consumption": [0.52, 0.65, 1.3], "assets": [0.48, 0.45, 0]}
    for name, values in right.items():
        assert_allclose([panel[name][:, 0], profile[name]], [values] * 2, atol=1e-7)


def test_02_every_generation_has_the_same_profile():
    solution = hm.LifeCycleConsumer(ages=3, discount=1, survival=0.5, growth=[2, 3]).solve(r=0)
    for panel in (solution.simulate(agents=50, periods=40) for _ in range(2)):
        assert_allclose(panel["permanent_income"], np.array([1, 2, 6])[panel["age"]])
    people = solution.distribution()
    assert_allclose([group.share for group in people.groups("age").values()], [4 / 7, 2 / 7, 1 / 7])
    assert people.mean("permanent_income") == pytest.approx(2)


def test_03_newborns_draw_a_transitory_shock_only():
    agent = TWO.replace(transitory_shock=hm.Shock([0.5, 1.5]), permanent_sd=0.1, growth=1.05)
    solution = agent.solve(r=0)
    panel, newborns = solution.simulate(agents=500, periods=1), solution.distribution(age=0)
    assert {*panel["cash"][0]} == {0.5, 1.5}
    assert {*panel["permanent_income"][0]} == {1}
    assert (newborns.variance("cash"), newborns.mean("permanent_income")) == pytest.approx(
        (0.25, 1)
    )


def test_04_survival_counts_in_patience():
    report = hm.IndShockConsumer(discount=0.99, survival=0.95, risk_aversion=2).conditions(r=0.03)
    assert_allclose([report.patience_factor, report.limiting_mpc], [0.984233, 0.044434], atol=1e-6)
    assert report.holds["absolute_impatience"]


def test_05_newborns_weigh_less_in_income_than_in_heads():
    agent = hm.IndShockConsumer(discount=0.9, survival=0.9, growth=1.05)
    solution = agent.solve(r=0)
    assert solution.distribution().mean("permanent_income") == pytest.approx(1.818182, abs=1e-6)
    weighted = solution.simulate(agents=40_000, periods=5, burn_in=1, power=1, columns=["age"])
    assert (weighted["age"] == 0).mean() == pytest.approx(0.055, abs=0.002)
    with pytest.raises(hm.ParameterError, match="infinite"):
        agent.replace(growth=1.12).solve(r=0).distribution().mean("permanent_income")


def test_06_a_changed_parameter_is_never_stale():
    assert TWO.solve(r=0).consumption(2, age=0) == pytest.approx(1.5)
    risky = TWO.replace(unemployment=[0, 0.5])
    assert risky.solve(r=0).consumption(2, age=0) == pytest.approx(1.219224, rel=2e-5)
    with pytest.raises(hm.ParameterError, match="immutable"):
        TWO.unemployment = 0.5


def test_07_a_jacobian_leaves_every_model_as_it_was():
    solution = ANNUAL.solve(r=0.02)
    before = solution.consumption(2, state=1), solution.distribution().mean("assets")
    solution.jacobian(horizon=10, inputs=["r", "discount"])
    for again in (solution, ANNUAL.solve(r=0.02)):
        assert (again.consumption(2, state=1), again.distribution().mean("assets")) == before
    assert TWO.solve(r=0).consumption(2, age=1) == 2


def test_08_types_have_their_own_streams():
    solution = hm.Population([SAVER, SAVER.replace(discount=0.95)]).solve(r=0.03)
    first, again, other = (solution.simulate(agents=20_000, periods=2, seed=s) for s in (0, 0, 1))
    for name in ("transitory", "permanent_income", "age", "employed"):
        draws = first[name][1]
        assert np.array_equal(draws, again[name][1])
        for a, b in (np.split(draws, 2), (draws, other[name][1])):
            assert abs(np.corrcoef(a, b)[0, 1]) < 0.04


def test_09_shocks_are_drawn_afresh_each_period():
    panel = SAVER.replace(survival=1).simulate(r=0.01, agents=20_000, periods=26)
    assert np.log(panel["permanent_income"][25]).var() == pytest.approx(0.25, rel=0.03)
    path = hm.MarkovChain([0, 1], np.full((2, 2), 0.5)).simulate(4000)
    assert (np.diff(path) != 0).mean() == pytest.approx(0.5, abs=0.03)


def test_10_mass_above_the_grid_stays_on_it_and_is_reported():
    assert rebin(np.ones((1, 1)), np.array([2.5]), np.arange(3.0)).tolist() == [[0, 0, 1]]
    with pytest.raises(hm.ParameterError, match=r"of the mass.* is at its top"):
        ANNUAL.replace(grid=hm.AssetGrid(top=2)).solve(r=0.03).distribution()


def test_11_a_policy_is_extended_linearly():
    values, ((j,), (share,)) = (
        [1, 3, 4],
        locate(np.array([[1.0, 2, 4]]), np.zeros(1, int), np.array([8.0])),
    )
    assert values[j] + share * (values[j + 1] - values[j]) == 6


def test_12_value_respects_the_borrowing_limit():
    solution = TWO.replace(risk_aversion=2, discount=0.96).solve(r=0)
    assert (solution.consumption(0.5, age=0), solution.value(0.5, age=0)) == pytest.approx(
        (0.5, -2.96)
    )


def test_13_the_tolerance_bounds_the_error():
    assert SLOW.solve(r=0.01).consumption(1) == pytest.approx(1.34, abs=1e-6)


def test_14_an_unfinished_iteration_raises():
    class Broken(hm.MarkovConsumer):
        def inverse_marginal_utility(self, x, state):
            return np.where(x < 0.01, np.nan, 1 / x)

    for call in (
        lambda: SLOW.solve(r=0.01, max_iterations=3),
        lambda: hm.AiyagariMarket(ANNUAL).solve(max_iterations=1),
        lambda: Broken(discount=0.9).solve(r=0.01),
    ):
        with pytest.raises(hm.ConvergenceError):
            call()


@pytest.mark.parametrize("quadrature", ["gauss-hermite", "equiprobable"])
@pytest.mark.parametrize(("sd", "nodes"), [(1e-8, 7), (0, 7), (0.2, 1)])
def test_15_shocks_with_next_to_no_risk(sd, nodes, quadrature):
    shock = hm.Shock.lognormal(sd, nodes=nodes, quadrature=quadrature)
    assert_allclose(shock.values, 1, rtol=0, atol=1e-7)
    assert (shock.probabilities.sum(), shock.mean) == pytest.approx((1, 1), abs=1e-12)


def test_16_tauchen_takes_the_mean():
    chain = hm.MarkovChain.tauchen(persistence=0.5, innovation_sd=1, states=7, mean=2)
    assert (chain.values[3], chain.stationary @ chain.values) == pytest.approx((2, 2))


def test_17_log_utility():
    solution = TWO.solve(r=0)
    assert (solution.consumption(3, age=0), solution.value(3, age=0)) == pytest.approx(
        (2, 1.386294)
    )
    for agent in (TWO, ANNUAL):
        assert agent.utility(0, None) == agent.utility(np.zeros(300), None).max() == -np.inf


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hm.MarkovChain([0, 1], [[0.5, 0.49999], [0.5, 0.5]]), "Row 0 of transition"),
        (lambda: TWO.replace(ages=3, growth=[1, 1, 1]), r"growth .* shape \(2,\)"),
        (lambda: TWO.replace(ages=3, growth=np.ones((2, 1))), r"growth .* shape \(2,\)"),
    ],
)
def test_18_bad_shapes_and_sums_are_refused_at_once(build, message):
    with pytest.raises(hm.ParameterError, match=message):
        build()


def test_19_a_tiny_panel_is_filled():
    frame = SAVER.simulate(r=0.03, agents=5, periods=4).to_frame()
    assert len(frame) == 20
    assert np.isfinite(frame.to_numpy(float)).all()
    assert_allclose(frame.cash, frame.consumption + frame.assets)


def test_20_income_at_date_five_is_spent_in_present_value():
    solution = ANNUAL.solve(r=0.02)
    column = solution.jacobian(horizon=400)["consumption"]["w"][:, 5]
    assert 1.02 ** -np.arange(400.0) @ column == pytest.approx(0.905731, abs=2e-6)
    assert column[0] > 0
    path = solution.transition({"w": [1] * 5 + [1.0001]}, horizon=400)
    direct = (path.consumption - solution.distribution().mean("consumption")) / 1e-4
    assert_allclose(direct, column, atol=1e-3 * column.max())


def test_21_weighted_and_tiny_samples():
    for values, weights in (([10, 1, 2], [2, 5, 3]), ([1, 2, 10], [0.5, 0.3, 0.2])):
        assert_allclose(hm.lorenz(values, weights, at=[0.5, 0.8]), [5 / 31, 11 / 31])
        assert hm.gini(values, weights) == pytest.approx(0.493548, abs=1e-6)
    assert hm.quantile([7], at=[0, 0.5, 1]).tolist() == [7, 7, 7]
    with pytest.raises(hm.ParameterError, match="at least 1"):
        hm.quantile([])


def test_22_nothing_is_imported_that_is_not_declared():
    root, setup, used = Path(__file__).parents[1], ConfigParser(), set()
    setup.read(root / "setup.cfg")
    for path in (root / "hetmacro").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names]
                modules = [node.module] if isinstance(node, ast.ImportFrom) else names
                used |= {(module.split(".")[0], path.parent.name) for module in modules}
    declared = {line.split(">")[0] for line in setup["options"]["install_requires"].split()}
    known = declared | sys.stdlib_module_names | {"hetmacro"}
    assert {pair for pair in used if pair[0] not in known} <= {
        ("dask", "sweeps"),
        ("distributed", "sweeps"),
    }
