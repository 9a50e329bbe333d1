import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import ANNUAL, JOBS, LEISURE, Borrower, Cara, TaxedWorker, skills

CASH = np.array([0.7, 1.3, 4.0, 25.0])


@pytest.mark.parametrize("rho", [0.5, 1, 2, 10])
def test_without_risk_consumption_and_value_have_closed_forms(rho):
    beta, R = 0.99, 1.01
    agent = hm.MarkovConsumer(discount=beta, risk_aversion=rho, borrowing_limit="natural")
    solution, growth = agent.solve(r=R - 1, tolerance=1e-8), (beta * R) ** (1 / rho)
    mpc, cash = 1 - growth / R, np.array([-50, 1, 7.7, 5e3])
    c = mpc * (cash + 1 / (R - 1))
    assert_allclose(solution.consumption(cash), c, rtol=1e-8)  # the error, not the last step
    assert_allclose(solution.mpc(cash), mpc, rtol=1e-7)
    if rho == 1:
        value = np.log(c) / (1 - beta) + beta * np.log(growth) / (1 - beta) ** 2
    else:
        value = c ** (1 - rho) / (1 - rho) / mpc
    assert_allclose(solution.value(cash), value, rtol=1e-6)


def test_cara_has_its_closed_form_far_from_the_limit():
    income, r, gamma = hm.MarkovChain([0.5, 1.5], np.full((2, 2), 0.5)), 0.04, 2.0
    solution = Cara(discount=0.95, productivity=income, absolute=gamma).solve(r=r)
    mpc = r / (1 + r)
    constant = -np.log(0.95 * (1 + r) * np.exp(-gamma * mpc * income.values).mean()) / (gamma * r)
    assert solution.consumption(200, state=0) == pytest.approx(mpc * 200 + constant, rel=1e-6)


AGENTS = {
    "plain": ANNUAL,
    "log": ANNUAL.replace(risk_aversion=1, borrowing_limit=-1),
    "taxed": TaxedWorker(discount=0.96, productivity=skills()),
    "cara": Cara(discount=0.96, productivity=skills()),
    "kink": Borrower(discount=0.96, productivity=skills(), borrowing_limit=-2),
    "hours": ANNUAL.replace(hours=LEISURE),
    "patience": ANNUAL.replace(discount=hm.MarkovChain([0.9, 0.98], [[0.9, 0.1], [0.2, 0.8]])),
    "mortal": ANNUAL.replace(survival=0.97, annuities=True),
    "no income": hm.KSConsumer(discount=0.96, hours=1, employment=JOBS),
}


@pytest.mark.parametrize("name", AGENTS)
def test_the_euler_equation_and_the_envelope_hold_off_the_grid(name):
    solution = AGENTS[name].solve(r=0.02)
    errors = solution.euler_errors()
    assert np.median(errors) < 1e-5
    assert errors.max() < 3e-3
    assert solution.euler_errors(CASH, state=1).max() < 2e-4
    slope = (
        solution.consumption(CASH + 0.01, state=1) - solution.consumption(CASH - 0.01, state=1)
    ) / 0.02
    assert_allclose(solution.mpc(CASH, state=1)[1:], slope[1:], rtol=0.02)


@pytest.mark.parametrize("name", ["plain", "log", "cara", "kink"])
def test_value_meets_the_bellman_equation_and_no_other_choice_does_better(name):
    agent = AGENTS[name]
    solution, chain = agent.solve(r=0.02), agent.productivity

    def worth(c):
        saved = CASH - c
        R = 1.02 + getattr(agent, "spread", 0) * (saved < 0)
        ahead = [solution.value(R * saved + y, state=s) for s, y in enumerate(chain.values)]
        return agent.utility(c, None) + 0.96 * chain.transition[1] @ ahead

    c = solution.consumption(CASH, state=1)
    assert_allclose(solution.value(CASH, state=1), worth(c), rtol=3e-5, atol=3e-5)
    assert (worth(0.98 * c) < worth(c)).all()


def test_utility_and_value_of_nothing_are_minus_infinity():
    for rho in (1, 3):
        agent = AGENTS["no income"].replace(risk_aversion=rho)
        assert agent.utility(0, None) == agent.utility(np.zeros(2), None)[1] == -np.inf
        solution = agent.solve(r=0.01)
        assert solution.consumption(0, state="unemployed") == 0
        assert solution.value(0, state="unemployed") == -np.inf


def test_a_kink_in_the_return_makes_a_range_of_households_hold_nothing():
    solution = AGENTS["kink"].solve(r=0.02)
    cash = np.linspace(0, 2, 400)
    idle = cash[np.abs(solution.assets(cash, state=1)) < 1e-6]
    assert idle.size > 5
    assert_allclose(solution.mpc(idle, state=1), 1, atol=1e-4)


@pytest.mark.parametrize("rho", [0.5, 1, 4])
def test_hours_meet_their_first_order_condition_also_at_the_limit(rho):
    agent = ANNUAL.replace(hours=LEISURE, risk_aversion=rho)
    solution, wage = agent.solve(r=0.02, w=1.5), 1.5 * agent.productivity.values[0]
    cash = np.array([-0.2, 0, 0.01, 1, 300])
    c, hours, assets = (
        f(cash, state=0) for f in (solution.consumption, solution.hours, solution.assets)
    )
    assert (assets[0], hours[-1]) == (0, pytest.approx(0, abs=1e-12))
    assert_allclose(c + assets, cash + wage * hours, atol=1e-12)
    assert_allclose((0.65 / 0.35 * c / (1 - hours))[hours > 1e-9], wage, rtol=1e-9)
    assert solution.mpc(-0.2, state=0) == pytest.approx(0.35)


def test_value_with_hours_is_the_discounted_utility_of_a_panel():
    agent = AGENTS["hours"]
    solution = agent.solve(r=0.02)
    panel = solution.simulate(agents=4000, periods=300, initial_assets=2)
    utility = -1 / (panel["consumption"] ** 0.35 * (1 - panel["hours"]) ** 0.65)
    gaps = 0.96 ** np.arange(300) @ utility - solution.value(
        panel["cash"][0], state=panel["state"][0]
    )
    assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(4000)


@given(st.floats(0.5, 8), st.floats(0.85, 0.97), st.floats(-0.02, 0.02), st.floats(0.01, 1000))
def test_consumption_is_increasing_concave_and_scales_with_the_wage(rho, discount, r, w):
    agent = ANNUAL.replace(risk_aversion=rho, discount=discount)
    cash = np.linspace(0.1, 30, 40)
    c = agent.solve(r=r).consumption(cash, state=2)
    assert np.diff(c).min() > 0
    assert np.diff(c, 2).max() < 1e-6
    assert_allclose(agent.solve(r=r, w=w).consumption(w * cash, state=2), w * c, rtol=1e-6)


def test_states_are_found_by_number_name_or_chain():
    class Sickly(hm.KSConsumer):
        health: hm.MarkovChain = hm.MarkovChain(
            [0.5, 1], [[0.6, 0.4], [0.1, 0.9]], names=["ill", "well"]
        )

        def labor(self, state):
            return super().labor(state) * state.health

    solution = Sickly(employment=JOBS).solve(r=0.005)
    c = solution.consumption(3, state={"health": "well", "employment": "unemployed"})
    assert (
        c == solution.consumption(3, state="well, unemployed") == solution.consumption(3, state=2)
    )
    assert solution.consumption([[3], [4]], state=[0, 2]).shape == (2, 2)
    assert solution.distribution().mean("labor") == pytest.approx(0.3271 * 0.93 * 0.9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cash": 1}, "state= is needed"),
        ({"cash": 1, "state": 5}, "state is 5"),
        ({"cash": -0.1, "state": 0}, "cash is -0.1"),
        ({"cash": np.nan, "state": 0}, "cash is nan"),
        ({"cash": 1, "stat": 0}, "Did you mean 'state'"),
        ({"cash": 1, "state": 0, "permanent_income": 2}, "no permanent_income"),
    ],
)
def test_bad_queries_are_refused(arguments, message):
    with pytest.raises(hm.ParameterError, match=message):
        ANNUAL.solve(r=0.01).consumption(**arguments)


def test_a_capped_iteration_raises_with_what_it_reached():
    with pytest.raises(hm.ConvergenceError, match="3 iterations") as caught:
        ANNUAL.solve(r=0.01, max_iterations=3)
    assert caught.value.residual > 0
    assert np.isfinite(caught.value.reached["consumption"]).all()


def test_models_without_an_answer_say_why():
    with pytest.raises(hm.ParameterError, match=r"discount × \(1 \+ r\) = 1.0197 is not below 1"):
        ANNUAL.replace(discount=0.99).solve(r=0.03).distribution()
    with pytest.raises(hm.ParameterError, match="no solution"):
        ANNUAL.replace(discount=1.01, risk_aversion=1).solve(r=0.03)
    with pytest.raises(hm.ParameterError, match="borrowing_limit = -30 cannot be repaid"):
        ANNUAL.replace(borrowing_limit=-30).solve(r=0.03)
    with pytest.raises(hm.ParameterError, match="could be rolled over"):
        ANNUAL.replace(borrowing_limit="natural").solve(r=-0.01)
    with pytest.raises(hm.ParameterError, match=r"employment.average\(cycle\)"):
        hm.KSConsumer().solve(r=0.01)


def test_a_discount_above_one_is_solved_where_there_is_a_solution():
    solution = ANNUAL.replace(discount=1.01, risk_aversion=3).solve(r=-0.05)
    assert solution.euler_errors(CASH, state=1).max() < 2e-4
    with pytest.raises(hm.ParameterError, match="not finite"):
        solution.value(1, state=0)
