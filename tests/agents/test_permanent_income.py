"""The buffer-stock consumer's policy and conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.engine.backward import stationary_policy
from tests.models import SAVER, policy_of

CASH = np.array([0.5, 1, 2, 5, 10])
RISKY = hm.Shock([0.85, 1.25])


@pytest.mark.parametrize("quadrature", ["gauss-hermite", "equiprobable"])
@given(sd=st.floats(0, 1), nodes=st.integers(1, 25))
def test_a_lognormal_shock_has_mean_one(quadrature, sd, nodes):
    shock = hm.Shock.lognormal(sd, nodes=nodes, quadrature=quadrature)
    assert (shock.probabilities.sum(), shock.mean) == pytest.approx((1, 1), abs=1e-13)
    assert_allclose(hm.Shock.lognormal(1e-8, quadrature=quadrature).values, 1, atol=1e-7)
    assert list(hm.Shock.lognormal(0.2, nodes=1, quadrature=quadrature).values) == [1]
    assert list(hm.Shock.lognormal(0, quadrature=quadrature).values) == [1]


def test_the_answers_of_hark_on_4000_points():
    solution = SAVER.replace(quadrature="equiprobable").solve(r=0.03)
    assert_allclose(
        solution.consumption(CASH), [0.5, 0.865706, 1.098747, 1.374326, 1.692070], rtol=1e-4
    )
    panel = solution.simulate(agents=4000, periods=1000, burn_in=500, power=0, columns=["assets"])
    assert panel.mean("assets") == pytest.approx(0.5168, abs=1.5e-3)
    assert solution.distribution().ratios().mean("assets") == pytest.approx(0.5168, abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"risk_aversion": 10, "discount": 0.85},
        {"risk_aversion": 0.5, "replacement_rate": 0},
        {"borrowing_limit": "natural"},
        {"borrowing_limit": -0.5, "annuities": True},
        {"growth": 1.05, "survival": 1},
    ],
)
def test_default_grids_are_within_0_05_percent_of_a_far_finer_one(changes):
    agent, cash = SAVER.replace(**changes), np.geomspace(0.05, 500, 300)
    solution, fine = (
        agent.replace(grid=hm.AssetGrid(points=n)).solve(r=0.03) for n in (None, 8000)
    )
    assert_allclose(solution.consumption(cash), fine.consumption(cash), rtol=5e-4)
    assert solution.euler_errors(cash[cash > 1]).max() < 1e-3


def test_slow_contraction_is_solved_to_its_error():
    agent = hm.IndShockConsumer(
        discount=0.99, growth=1.0025, risk_aversion=2, borrowing_limit="natural"
    )
    assert agent.solve(r=0.01).consumption(1) == pytest.approx(1.340000, abs=1e-6)
    with pytest.raises(hm.ConvergenceError):
        agent.solve(r=0.01, max_iterations=3)


@pytest.mark.parametrize("growth", [1.01, 1.04])
def test_far_above_the_grid_consumption_approaches_its_limit(growth):
    agent = SAVER.replace(growth=growth)
    short, long = agent.replace(grid=hm.AssetGrid(top=50)).solve(r=0.03), agent.solve(r=0.03)
    mpc, cash = agent.conditions(r=0.03).limiting_mpc, np.geomspace(60, 1e9, 30)
    assert_allclose(
        short.consumption(cash), long.consumption(cash), rtol=0.005 if growth < 1.03 else 0.08
    )
    assert short.mpc(1e12) == pytest.approx(mpc, rel=1e-4)
    if growth < 1.03:
        assert short.consumption(1e9) / mpc - 1e9 == pytest.approx(
            growth / (1.03 - growth), rel=0.01
        )


@pytest.mark.parametrize("rho", [1, 2])
def test_value_is_in_levels_and_meets_the_bellman_equation(rho):
    psi, theta = hm.Shock([0.9, 1.1]), hm.Shock([0.4, 1.2], [0.25, 0.75])
    agent = hm.IndShockConsumer(
        discount=0.95,
        survival=0.98,
        growth=1.02,
        risk_aversion=rho,
        permanent_shock=psi,
        transitory_shock=theta,
    )
    solution, cash = agent.solve(r=0.03, w=2), 3 * CASH
    c, ahead = solution.consumption(cash, permanent_income=3), 0
    assert_allclose(c, 3 * solution.consumption(CASH))
    for p in 3 * 1.02 * psi.values:
        for x, chance in zip(theta.values, theta.probabilities, strict=True):
            ahead += (
                0.5 * chance * solution.value(1.03 * (cash - c) + 2 * p * x, permanent_income=p)
            )
    expected = agent.utility(c, None) + 0.95 * 0.98 * ahead
    assert_allclose(solution.value(cash, permanent_income=3), expected, rtol=2e-5)


def test_a_start_from_a_policy_that_consumes_nothing_is_not_taken_for_converged():
    solved = policy_of(SAVER.replace(risk_aversion=0.5).solve(r=0.03))
    guess = 1e-25 * solved.consumption
    policy = stationary_policy(solved.period, solved.grid, solved.above_limit, guess, 1e-7, 100_000)
    assert_allclose(policy.consumption, solved.consumption, rtol=1e-6)


def test_survival_counts_toward_impatience():
    report = hm.IndShockConsumer(discount=0.99, survival=0.95, risk_aversion=2).conditions(r=0.03)
    assert (report.patience_factor, report.limiting_mpc) == pytest.approx(
        (0.984233, 0.044434), abs=1e-6
    )
    assert report.holds["absolute_impatience"]
    assert "0.984233 holds" in str(report)


def test_the_target_and_the_mpc_at_the_limit_are_those_of_the_solution():
    agent = SAVER.replace(replacement_rate=0)
    report, solution, psi = agent.conditions(r=0.03), agent.solve(r=0.03), hm.Shock.lognormal(0.1)
    expected = 1.03 / 1.01 * report.target_assets * (psi.probabilities @ (1 / psi.values)) + 1
    assert expected == pytest.approx(report.target_cash)
    assert solution.mpc(1e-6) == pytest.approx(report.maximum_mpc, rel=1e-4)
    assert agent.replace(discount=1.01).conditions(r=0.03).target_cash is None


@pytest.mark.parametrize(
    ("discount", "mpc", "drift", "mean", "exists"),
    [
        (0.95, 0.037657, -0.010056, 0.992823, [True, True, True]),
        (0.96, 0.032605, -0.004820, 0.998034, [False, True, True]),
        (0.97, 0.027580, 0.000361, 1.003219, [False, True, False]),
        (0.99, 0.017606, 0.010565, 1.013509, [False, False, False]),
    ],
)
def test_existence_with_a_risky_asset(discount, mpc, drift, mean, exists):
    agent = hm.IndShockConsumer(discount=discount, risk_aversion=2, permanent_sd=0.1)
    report = agent.conditions(r=0.02, risky_return=RISKY)
    names = ["marginal_distribution", "income_weighted_distribution", "finite_mean_wealth"]
    factors = [report.factors[name] for name in names]
    found = report.risky_share, report.limiting_mpc, *np.log(factors[:2]), factors[2]
    assert found == pytest.approx((0.389078, mpc, drift + 0.005, drift - 0.005, mean), abs=1e-6)
    assert list(report.to_frame().holds[names]) == exists


class Taxed(hm.IndShockConsumer):
    def income(self, state, prices):
        return super().income(state, prices) ** 0.8


class Exponential(hm.IndShockConsumer):
    utility = staticmethod(lambda c, state: -np.exp(-c))
    marginal_utility = staticmethod(lambda c, state: np.exp(-c))
    inverse_marginal_utility = staticmethod(lambda x, state: -np.log(x))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Taxed(discount=0.9, growth=1.01).solve(r=0.01), "Taxed.income is not homogeneous"),
        (
            lambda: Exponential(discount=0.9, permanent_sd=0.1).solve(r=0.01),
            "marginal_utility is not homogeneous",
        ),
        (lambda: SAVER.replace(permanent_sd=-0.1), "permanent_sd is -0.1"),
        (lambda: SAVER.replace(permanent_shock=hm.Shock([0.9, 1.1])), "Drop one"),
        (lambda: SAVER.replace(permanent_sd=0, permanent_shock=RISKY), "mean 1.05"),
        (lambda: SAVER.replace(quadrature="equiprobabel"), "Did you mean 'equiprobable'"),
        (lambda: SAVER.replace(replacement_rate=30), "negative income"),
        (lambda: SAVER.replace(borrowing_limit=-5).solve(r=0.03), "cannot be repaid"),
        (
            lambda: SAVER.replace(discount=1.05, growth=1).solve(r=0.02).distribution(),
            "no solution",
        ),
        (
            lambda: SAVER.replace(discount=1.03, annuities=True).solve(r=0.03).distribution(),
            r"its limit is 1\.0109",
        ),
        (lambda: hm.Shock([1, 2], [0.5, 0.6]), "sums to 1.1"),
    ],
)
def test_bad_consumers_are_refused(attempt, message):
    with pytest.raises(hm.ParameterError, match=message):
        attempt()
