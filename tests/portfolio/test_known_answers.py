"""Portfolios and Epstein–Zin preferences against closed forms and independent solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

import hetmacro as hm
from tests.portfolio.models import (
    AGENTS,
    ESTATE,
    LIFE,
    PATIENCE,
    SAVER,
    SMALL,
    STOCKS,
    Insured,
    Levered,
    TwoAssets,
    cocco_gomes_maenhout,
    skills,
)

FIRM = hm.CobbDouglas(depreciation=0.08)
TWO_AGES = {"ages": 2, "discount": 1, "risk_aversion": 2}


def assert_same_worth(value, expected, curvature):
    """A value must be within what 0.1% of constant consumption is worth."""
    assert_allclose(value, expected, 1e-3 * abs(1 - curvature))


def test_a_buffer_stock_saver():
    saver = hm.IndShockConsumer(
        discount=0.9,
        risk_aversion=5,
        survival=0.98,
        growth=1.01,
        permanent_sd=0.1,
        transitory_sd=0.1,
        unemployment=0.05,
        replacement_rate=0.3,
        quadrature="equiprobable",
        portfolio=hm.Portfolio(excess_return=0.05, sd=0.183626, nodes=5, quadrature="equiprobable"),
    )
    solution = saver.solve(r=0.03)
    cash = [1, 2, 5, 10, 50]
    assert_allclose(solution.consumption(cash), [0.79335, 1.02496, 1.32108, 1.69985, 4.14487], 1e-3)
    assert_allclose(solution.risky_share(cash), [1, 1, 1, 0.8498, 0.4588], atol=0.003)
    assert_same_worth(solution.value(2), -2.53360, 5)
    people = solution.distribution()
    assert_allclose([people.mean("assets"), people.mean("risky_assets")], [3.456, 3.342], 4e-3)
    assert people.mean("risky_share") == pytest.approx(0.9934, abs=0.005)
    conditions = saver.conditions(r=0.03)
    assert solution.risky_share(1e12) == pytest.approx(conditions.risky_share, abs=1e-4)
    assert solution.mpc(1e12) == pytest.approx(conditions.limiting_mpc, 1e-4)


def without_income(risk_aversion, elasticity, **changes):
    given = {"ages": 30, "bequest_weight": 2, "portfolio": hm.Portfolio(excess_return=0.04, sd=0.2)}
    return hm.LifeCycleConsumer(
        **given | changes,
        retirement_age=1,
        pension=0,
        discount=0.96,
        survival=0.98,
        risk_aversion=risk_aversion,
        elasticity_of_substitution=elasticity,
    )


@pytest.mark.parametrize(
    ("risk_aversion", "elasticity", "share", "mpc"),
    [
        (5, None, 0.190489, 0.049266),
        (5, 0.2, 0.190489, 0.049266),
        (5, 0.5, 0.190489, 0.056170),
        (5, 1, 0.190489, 0.066448),
        (5, 1.5, 0.190489, 0.073435),
        (1, 0.5, 0.962332, 0.061201),
    ],
)
def test_without_later_income(risk_aversion, elasticity, share, mpc):
    solution = without_income(risk_aversion, elasticity).solve(r=0.02)
    cash = np.array([0, 0.001, 1, 300])
    assert_allclose(solution.consumption(cash[1:], age=0), mpc * cash[1:], 1e-4)
    for age in (0, 17, 29):
        assert_allclose(solution.risky_share(cash, age=age), share, atol=1e-4)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    gamma=st.floats(0.5, 12).filter(lambda x: abs(x - 1) > 0.01),
    elasticity=st.floats(0.15, 2).filter(lambda x: abs(x - 1) > 0.01),
    premium=st.floats(-0.03, 0.08),
    sd=st.floats(0.08, 0.25),
    low=st.floats(-0.4, 0.3),
    high=st.floats(0.3, 1.4),
)
def test_the_closed_form_holds_at_any_parameters(gamma, elasticity, premium, sd, low, high):
    portfolio = hm.Portfolio(excess_return=premium, sd=sd, limits=(low, high))
    solution = without_income(gamma, elasticity, ages=4, portfolio=portfolio).solve(r=0.02)
    shock = hm.Shock.lognormal(sd)
    excess = (1.02 + premium) * shock.values - 1.02

    def gain(share):
        return shock.probabilities @ (excess * (1.02 + share * excess) ** -gamma)

    share = low if gain(low) <= 0 else high if gain(high) >= 0 else brentq(gain, low, high)
    rho = 1 / elasticity
    sure = (shock.probabilities @ (1.02 + share * excess) ** (1 - gamma)) ** (1 / (1 - gamma))
    mpc = 1.0
    for survival in (0, 0.98, 0.98, 0.98):
        later = survival * mpc**-rho + (1 - survival) * 2
        mpc = 1 / (1 + (0.96 * sure ** (1 - rho) * later) ** (1 / rho))
    assert solution.risky_share(3, age=0) == pytest.approx(share, abs=1e-4)
    assert solution.consumption(3, age=0) == pytest.approx(3 * mpc, 1e-4)
    assert solution.value(3, age=0) == pytest.approx(mpc**-rho * 3 ** (1 - rho) / (1 - rho), 1e-4)


@pytest.mark.parametrize(
    ("returns", "share", "consumption"), [([0.7, 1.1], 0, 1), ([0.8, 1.3], 0.412415, 1.002538)]
)
def test_44_a_share_stays_within_its_limits(returns, share, consumption):
    mean = np.mean(returns)
    portfolio = hm.Portfolio(excess_return=mean - 1, shock=hm.Shock(np.divide(returns, mean)))
    agent = hm.LifeCycleConsumer(**TWO_AGES, retirement_age=1, pension=0, portfolio=portfolio)
    solution = agent.solve(r=0)
    assert solution.risky_share(2, age=0) == pytest.approx(share, abs=1e-4 * (share > 0))
    assert solution.consumption(2, age=0) == pytest.approx(consumption, 1e-5)
    assert solution.risky_share(2, age=1) == 0


@pytest.mark.parametrize("elasticity", [1, 1 - 1e-9, 1 + 1e-9])
def test_45_a_unit_elasticity_is_not_log_utility(elasticity):
    agent = hm.LifeCycleConsumer(
        **TWO_AGES, transitory_shock=hm.Shock([0, 2]), elasticity_of_substitution=elasticity
    )
    assert agent.solve(r=0).consumption(2.2, age=0) == pytest.approx(1.2, 1e-4)


# By age: c(2), c(10), the share and the value at 10, and mean assets, risky assets and share.
EXPECTED_UTILITY = {
    25: (0.65506, 0.99828, 0.4812, -2.9733, 2.535, 2.464, 0.9826),
    45: (0.56892, 0.92552, 0.4190, -5.5279, 17.251, 7.020, 0.4085),
    65: (0.79800, 1.22136, 0.5036, -0.39970, 24.399, 8.960, 0.3647),
    85: (0.87944, 1.57083, 0.3611, -0.022793, 11.240, 4.371, 0.4086),
}
RECURSIVE_UTILITY = {
    25: (0.87452, 1.30256, 0.6720, -17.922, 1.130, 1.129, 1.0000),
    45: (0.74483, 1.20617, 0.5833, -16.944, 9.986, 6.908, 0.7132),
    65: (0.80397, 1.49494, 0.8313, -10.013, 12.495, 10.331, 0.8375),
    85: (0.89832, 2.03344, 0.6402, -4.0604, 2.827, 2.587, 0.9573),
}


@pytest.mark.parametrize("recursive", [False, True])
def test_cocco_gomes_and_maenhout(recursive):
    agent = cocco_gomes_maenhout()
    if recursive:
        agent = agent.replace(
            risk_aversion=5,
            elasticity_of_substitution=0.5,
            bequest_weight=3,
            bequest_shift=1,
            portfolio=agent.portfolio.replace(correlation=0.3),
        )
    solution = agent.solve(r=0.02)
    for age, figures in (RECURSIVE_UTILITY if recursive else EXPECTED_UTILITY).items():
        poor, rich, share, value, assets, risky, mean_share = figures
        assert_allclose(solution.consumption([2, 10], age=age), [poor, rich], 1e-3)
        assert solution.risky_share(10, age=age) == pytest.approx(share, abs=0.003)
        assert_same_worth(solution.value(10, age=age), value, 2 if recursive else 10)
        people = solution.distribution(age=age)
        assert_allclose([people.mean("assets"), people.mean("risky_assets")], [assets, risky], 4e-3)
        assert people.mean("risky_share") == pytest.approx(mean_share, abs=0.005)


def test_epstein_zin_in_equilibrium():
    agent = hm.MarkovConsumer(
        discount=0.96, risk_aversion=6, elasticity_of_substitution=1.5, productivity=skills(5)
    )
    steady = hm.AiyagariMarket(agent, FIRM).solve()
    assert steady.r == pytest.approx(0.030259, abs=3e-5)
    assert_allclose(steady.K, 6.3526, 1e-3)
    solution = steady.solution
    assert_allclose(solution.consumption([2, 10], state=2), [1.05404, 1.58635], 1e-3)
    assert_same_worth(solution.value([2, 10], state=2), [76.0634, 82.7107], 1 / 1.5)
    matrix = solution.jacobian(horizon=11, outputs=["assets"], inputs=["r"])["assets"]["r"]
    assert_allclose(matrix[[0, 0, 10], [0, 10, 10]], [5.972, 0.842, 15.760], 0.015)
    path = steady.transition({"firm.productivity": 1 + 0.01 * 0.8 ** np.arange(200)})
    assert_allclose(path.K[[1, 5, 20]] - steady.K, [0.015007, 0.036473, 0.010552], atol=1.8e-4)
    assert path.welfare().mean_gain == pytest.approx(0.002283, 0.01)


@pytest.mark.slow
def test_risky_capital_and_a_safe_bond():
    portfolio = hm.Portfolio(sd=0.15, nodes=5)
    agent = hm.MarkovConsumer(
        discount=0.94, risk_aversion=3, productivity=skills(5), portfolio=portfolio
    )
    steady = TwoAssets(agent).solve()
    solution = steady.solution
    premium = solution.agent.portfolio.excess_return
    assert_allclose([steady.r, premium], [0.022577, 0.021523], atol=1e-4)
    assert_allclose([steady.k, steady.w], [5.2808, 1.16507], 1e-3)
    assert solution.consumption(10, state=0) == pytest.approx(1.37274, 1e-3)
    assert solution.risky_share(10, state=0) == pytest.approx(0.7951, abs=0.003)
    expected = {
        ("assets", "r"): [5.942, 0.232, 6.076],
        ("assets", "portfolio.excess_return"): [4.987, 0.104, 7.798],
        ("risky_assets", "r"): [3.911, -3.484, 4.235],
        ("risky_assets", "portfolio.excess_return"): [3.502, 132.0, 4.363],
    }
    jacobians = solution.jacobian(
        horizon=100, outputs=["assets", "risky_assets"], inputs=["r", "portfolio.excess_return"]
    )
    for (output, moved), entries in expected.items():
        found = jacobians[output][moved][[0, 4, 5], [0, 5, 5]]
        assert found == pytest.approx(entries, rel=0.015, abs=0.01)


ADDITIVE = {
    "chain": hm.MarkovConsumer(**SMALL | {"discount": PATIENCE}),
    "log": SAVER.replace(risk_aversion=1),
    "no income": SAVER.replace(unemployment=0.02, risk_aversion=2),
    "hours": hm.MarkovConsumer(**SMALL, hours=hm.Leisure(consumption_share=0.4)),
    "estate": LIFE.replace(**ESTATE),
    "floor": Insured(**SMALL),
    "portfolio": LIFE.replace(**ESTATE, portfolio=STOCKS.replace(correlation=0.5)),
}


def figures_of(agent):
    solution = agent.solve(r=0.02, tolerance=1e-9)
    where = {"age": 2} if hasattr(agent, "ages") else {"state": 0}
    cash = [0.7, 2, 9]
    people = solution.distribution()
    return (
        [*solution.consumption(cash, **where), people.mean("assets"), people.gini("wealth")],
        solution.value(cash, **where),
        solution.transition({"w": [1.05] * 3}, horizon=20).welfare().mean_gain,
    )


@pytest.mark.parametrize("name", ADDITIVE)
def test_the_inverse_of_risk_aversion_is_expected_utility(name):
    agent = ADDITIVE[name]
    behavior, value, gain = figures_of(agent)
    found = figures_of(agent.replace(elasticity_of_substitution=1 / agent.risk_aversion))
    assert_allclose(found[0], behavior, 1e-7)
    assert_allclose(found[1], value, 4e-4)
    assert_allclose(found[2], gain, 1e-3)


@pytest.mark.parametrize("name", sorted(ADDITIVE.keys() - {"portfolio"}))
def test_a_share_of_zero_is_no_portfolio(name):
    agent = ADDITIVE[name]
    found = figures_of(agent.replace(portfolio=STOCKS.replace(limits=(0, 0))))
    for own, plain in zip(found, figures_of(agent), strict=True):
        assert_allclose(own, plain, 1e-6)


def test_a_share_of_one_without_risk_is_a_higher_rate():
    agent = LIFE.replace(**ESTATE, initial_wealth=0)
    certain = agent.replace(portfolio=hm.Portfolio(excess_return=0.03, limits=(1, 1))).solve(r=0.01)
    plain = agent.solve(r=0.04)
    assert_allclose(certain.consumption([1, 5], age=1), plain.consumption([1, 5], age=1), 1e-5)
    assert_allclose(certain.profile("wealth", "cash"), plain.profile("wealth", "cash"), 1e-4)


@pytest.mark.parametrize("parameter", ["elasticity_of_substitution", "risk_aversion"])
@pytest.mark.parametrize("name", ["correlated", "heir"])
def test_policies_are_smooth_through_unit_values(name, parameter):
    where = {"age": 1, "state": 0} if name == "heir" else {}

    def consumption(value):
        solution = AGENTS[name].replace(**{parameter: value}).solve(r=0.02, tolerance=1e-10)
        return solution.consumption(3, **where)

    at_one = consumption(1)
    slope = (consumption(1.001) - consumption(0.999)) / 0.002
    for gap in (1e-10, -1e-8, 1e-6, -1e-5):
        assert consumption(1 + gap) == pytest.approx(at_one + slope * gap, abs=2e-9)
    assert consumption(1.0101) - consumption(1.0099) == pytest.approx(2e-4 * slope, 0.05)


@pytest.mark.parametrize("cash", [1.2, 2.0, 3.0, 4.5, 30.0])
def test_a_spread_on_leverage_against_direct_search(cash):
    class Borrower(hm.LifeCycleConsumer):
        spread: float = 0.015
        gross_return = Levered.gross_return

    portfolio = STOCKS.replace(excess_return=0.06, limits=(0, 2))
    solution = Borrower(**TWO_AGES, portfolio=portfolio).solve(r=0.02)
    shock = hm.Shock.lognormal(0.25, nodes=3)

    def loss(plan):
        assets, share = plan
        returns = (1 - share) * (1.02 + 0.015 * (share > 1)) + share * 1.08 * shock.values
        return 1 / (cash - assets) + shock.probabilities @ (1 / (returns * assets + 1))

    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-15}}
    best = minimize(loss, [cash / 3, 0.7], bounds=[(0, cash - 0.1), (0, 2)], **options)
    assert solution.assets(cash, age=0) == pytest.approx(best.x[0], abs=2e-4)
    assert solution.risky_share(cash, age=0) == pytest.approx(best.x[1], abs=0.003)
    assert solution.value(cash, age=0) == pytest.approx(-best.fun, 1e-4)


def test_value_stays_finite_where_only_saving_gives_something_to_live_on():
    agent = SAVER.replace(discount=0.94, risk_aversion=8, growth=1, permanent_sd=0.12)
    agent = agent.replace(grid=hm.AssetGrid(points=2400))  # c**-8 has 8 times the error of c
    assert not agent.conditions(r=0).holds["finite_autarky_value"]
    recursive = agent.replace(elasticity_of_substitution=1 / 8).solve(r=0)
    assert_allclose(recursive.consumption([1, 9]), agent.solve(r=0).consumption([1, 9]), 1e-6)
    slope = (recursive.value(9.01) - recursive.value(8.99)) / 0.02
    assert slope == pytest.approx(recursive.consumption(9) ** -8, 1e-3)
    without_income = agent.conditions(r=0).limiting_mpc ** -8 * 9.0**-7 / -7
    assert without_income < recursive.value(9) < 0


def test_the_mpc_of_the_destitute_under_epstein_zin():
    agent = SAVER.replace(unemployment=0.02, elasticity_of_substitution=0.25)
    mpc = agent.solve(r=0.02).consumption(1e-4) / 1e-4
    assert agent.conditions(r=0.02).maximum_mpc == pytest.approx(mpc, 1e-3)
