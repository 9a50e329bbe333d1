"""Choices and floors against closed forms, and against value iteration on very fine grids."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.choices.brute_force import BruteForce, Mortal, random_agent
from tests.choices.models import (
    CERTAIN_RETIREE,
    PARTICIPANT,
    PATIENT,
    RETIREE,
    SMALL,
    Plain,
    Worker,
)

CASH = [30, 60, 110, 200]
WORKING = {"work": 1, "last_work": 1}


@cache
def retirement(certain):
    return (CERTAIN_RETIREE if certain else RETIREE).solve(r=0, w=20)


def annuity(age):
    return sum(0.98**n for n in range(20 - age))


@pytest.mark.parametrize(
    ("certain", "age", "consumption", "values", "chances"),
    [
        (True, 0, [22.7489, 25.9766, 28.2799, 24.0680], [34.3098, 40.7538], {300: 1, 320: 0}),
        (True, 14, [22.7755, 21.0236, 22.7755, 38.5432], [12.7556, 19.5624], {80: 1, 90: 0}),
        (
            False,
            0,
            [22.5188, 25.8310, 28.2493, 24.2068],
            [34.2871, 40.7821],
            {280: 0.9485, 300: 0.6580, 320: 0.3057},
        ),
        (
            False,
            14,
            [22.5901, 20.9239, 22.8564, 38.5414],
            [12.7511, 19.5623],
            {80: 0.7086, 90: 0.2899, 100: 0.0845},
        ),
        (
            False,
            17,
            [19.7293, 27.1979, 44.2038, 74.8151],
            [7.2914, 11.6294],
            {20: 0.9743, 30: 0.4490, 40: 0.0459},
        ),
    ],
)
def test_retirement(certain, age, consumption, values, chances):
    solution = retirement(certain)
    assert_allclose(solution.consumption(CASH, age=age, **WORKING), consumption, rtol=0.0015)
    assert_allclose(solution.value([30, 200], age=age, **WORKING), values, atol=0.003)
    found = solution.probabilities(list(chances), age=age, last_work=1)
    assert_allclose(found[1], list(chances.values()), atol=0.003)
    assert_allclose(found.sum(axis=0), 1)


@pytest.mark.parametrize("age", [0, 14, 17])
def test_the_certain_worker_retires_at_the_known_cash(age):
    threshold = 20 / np.expm1(1 / annuity(age))
    wealth = threshold * np.array([0.998, 1.002]) - 20
    assert_allclose(retirement(True).probabilities(wealth, age=age, last_work=1)[1], [1, 0])


@pytest.mark.parametrize("age", [0, 3, 8, 14, 17])
def test_the_certain_worker_is_always_on_one_branch(age):
    cash = np.linspace(110, 400, 20_001)  # from where the limit never binds
    solution = retirement(True)
    retired = solution.consumption(cash, age=age, work=0, last_work=1)
    assert_allclose(retired, cash / annuity(age), rtol=1e-8)
    wages = (solution.consumption(cash, age=age, **WORKING) * annuity(age) - cash) / 20
    assert np.abs(wages - wages.round()).max() < 1e-9
    assert (np.diff(wages.round()) <= 0).all()


def test_participation():
    people = PARTICIPANT.solve(r=0.005).distribution()
    assert people.mean("assets") == pytest.approx(3.394, rel=0.003)
    assert_allclose([people.mean("consumption"), people.mean("labor")], [0.89497, 0.75599], 5e-4)
    shares = [group.share for group in people.groups("status").values()]
    assert_allclose(shares, [0.0442, 0.1917, 0.7641], atol=5e-4)


@pytest.mark.slow
def test_jacobians_of_participation():
    right = {
        ("assets", "r"): [3.272, 2.645, 1.179, 5.290, 3.227],
        ("assets", "w"): [0.7140, 0.5488, -0.1346, 0.6166, 0.4642],
        ("assets", "finding"): [0.0762, 0.1168, -0.0729, -0.0508, 0.1020],
        ("labor", "r"): [-0.0025, -0.0916, 0.1030, -0.0387, -0.1425],
        ("labor", "w"): [0.0028, -0.0050, 0.0038, 0.1196, -0.0123],
        ("labor", "finding"): [0.1888, 0.0062, -0.0147, 0.3136, 0.0],
    }
    J = PARTICIPANT.solve(r=0.005).jacobian(
        outputs=["assets", "labor"], inputs=["r", "w", "finding"]
    )
    for (output, moved), entries in right.items():
        found = J[output][moved][[0, 5, 5, 10, 20], [0, 0, 10, 10, 10]]
        assert_allclose(found, entries, atol=0.01 * np.abs(entries).max())


@pytest.mark.slow
def test_indivisible_labor():
    logs = hm.MarkovChain.tauchen(persistence=0.929, innovation_sd=0.227, states=17)
    agent = Worker(
        discount=0.98267,
        borrowing_limit=-2,
        hours=1 / 3,
        productivity=logs.replace(values=np.exp(logs.values)),
        work=hm.Choice([0, 1]),
        effort=166.3 * (1 / 3) ** 3.5 / 3.5,
        home=0,
    )
    steady = hm.AiyagariMarket(agent).solve()
    employment = steady.distribution.mean("work")
    assert steady.r == pytest.approx(0.01011, abs=1e-4)
    assert pytest.approx(11.58, rel=0.005) == steady.K
    assert pytest.approx(0.3049, rel=0.003) == steady.L
    assert_allclose([employment, steady.distribution.gini()], [0.6016, 0.635], atol=0.003)
    path = steady.solution.transition({"w": [1.05 * steady.w] * 4}, horizon=30)
    moves = path.means("work")[[0, 3, 4, 11]] - employment
    assert_allclose(moves, [0.0377, 0.0499, -0.0243, -0.0060], atol=0.001)


def test_a_floor_with_medical_bills():
    solution = PATIENT.solve(r=0.03)
    cash = [0.6, 1, 2, 4]
    healthy = {"skill": 0, "sick": 0}
    assert_allclose(
        solution.consumption(cash, age=10, state=healthy), [0.6, 0.8205, 0.8510, 0.8763], 0.003
    )
    assert_allclose(
        solution.consumption(cash, age=35, state=healthy), [0.6, 0.6675, 0.8128, 1.1422], 0.003
    )
    values = solution.expected_value([0, 1], age=10, state={"skill": 0, "sick": 1})
    assert_allclose(values, [-22.622, -21.193], 0.001)
    cohorts = [solution.distribution(age=age) for age in (10, 29, 35)]
    assert_allclose([own.mean("assets") for own in cohorts], [1.428, 2.916, 1.389], 0.005)
    assert_allclose([own.mean("top_up") for own in cohorts], [0.04061, 0.02525, 0.04833], 0.01)
    helped = [own.mean(lambda x: x.top_up > 0) for own in cohorts]
    assert_allclose(helped, [0.0691, 0.0457, 0.2634], 0.01)


class LateWorker(hm.LifeCycleConsumer):
    work: hm.Choice = hm.Choice([0, 1])
    cost: float = np.log(1.5)
    pay: float = 1.0

    def income(self, state, prices):
        return self.pay * state.work

    def choice_utility(self, state):
        return -self.cost * state.work


@pytest.mark.parametrize("points", [None, 100, 3000])
def test_41_consumption_jumps_down_where_future_work_stops(points):
    solution = LateWorker(ages=2, discount=1, grid=hm.AssetGrid(points=points)).solve(r=0)
    assert_allclose(solution.consumption([0.5, 4.4, 4.5], age=0, work=0), [0.5, 2.7, 2.25], 1e-9)
    assert_allclose(solution.value([4.4, 4.5], age=0, work=0), [1.581038, 1.621860], atol=1e-6)
    cash = np.linspace(1, 8, 70_001)
    right = np.where(cash < 4.449490, cash + 1, cash) / 2
    wrong = np.abs(solution.consumption(cash, age=0, work=0) - right) > 1e-9
    assert (np.abs(cash[wrong] - 4.449490) < 2e-4).all()
    nodes = solution.to_frame().query("age == 0 and work == 0 and cash > 1")
    on_a_branch = np.where(nodes.assets < 2, nodes.cash + 1, nodes.cash) / 2
    assert_allclose(nodes.consumption, on_a_branch)
    assert (np.diff(nodes.assets) > 0).all()


@pytest.mark.parametrize(
    ("scale", "chances", "value"), [(0.01, [0.75, 0.25], -99.997123), (0, [1, 0], -100)]
)
def test_42_the_log_sum_does_not_underflow(scale, chances, value):
    agent = LateWorker(
        ages=1,
        discount=1,
        risk_aversion=2,
        work=hm.Choice([0, 1], taste_scale=scale),
        cost=0.01 * np.log(3),
        pay=0,
    )
    solution = agent.solve(r=0)
    assert_allclose(solution.probabilities(0.01, age=0), chances, atol=1e-9)
    assert solution.expected_value(0.01, age=0) == pytest.approx(value, abs=1e-6)


def test_42_an_option_that_leaves_nothing_has_no_chance():
    agent = LateWorker(ages=1, discount=1, risk_aversion=0.5, work=hm.Choice([0, 1], 5.0))
    solution = agent.solve(r=0)
    assert_allclose(solution.probabilities(0.0, age=0), [0, 1])
    assert solution.expected_value(0.0, age=0) == pytest.approx(2 - np.log(1.5))


def test_a_tie_goes_to_the_first_option():
    solution = LateWorker(
        ages=3, discount=1, work=hm.Choice([1, 0]), cost=0, pay=0, initial_wealth=1
    )
    assert solution.solve(r=0).distribution().mean("work") == 1


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"risk_aversion": 3, "borrowing_limit": -0.3},
        {"hours": hm.Leisure(consumption_share=0.4)},
    ],
)
def test_the_envelope_of_a_concave_problem_is_its_policy(extra):
    grid = hm.AssetGrid(points=500)
    plain, with_envelope = (
        cls(**SMALL, **extra, grid=grid).solve(r=0.04) for cls in (hm.MarkovConsumer, Plain)
    )
    cash = np.linspace(0.05, 20, 50)
    for query in ("consumption", "value", "mpc"):
        found = getattr(with_envelope, query)(cash, state=1, only=0)
        assert_allclose(found, getattr(plain, query)(cash, state=1), 1e-4, 1e-4)
    assert_allclose(
        with_envelope.expected_value(2, state=0), plain.expected_value(2, state=0), 1e-4
    )
    assert with_envelope.distribution().gini() == pytest.approx(plain.distribution().gini(), 1e-5)


def test_identical_options_add_only_their_taste_shocks():
    one = Plain(**SMALL).solve(r=0.04)
    three = Plain(**SMALL, only=hm.Choice([0, 1, 2], taste_scale=0.2)).solve(r=0.04)
    gain = three.expected_value([0, 3], state=1) - one.expected_value([0, 3], state=1)
    assert_allclose(gain, 0.2 * np.log(3) / (1 - 0.9), 1e-5)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 36))]
)
def test_random_models_agree_with_a_global_search(seed):
    agent, r = random_agent(seed)
    where = {} if agent.act.initial is None else {"last_act": 0}
    if isinstance(agent, Mortal):
        agent = agent.replace(borrowing_limit=0.0)  # the search does not tighten a limit
        where["age"] = 0
    solution = agent.solve(r=r)
    coarse, fine = (BruteForce(agent, r, points) for points in (201, 401))
    some = (coarse.grid > 0.05) & (coarse.grid < 8)
    wealth = coarse.grid[some]
    right = fine.values[0][:, 0, ::2][:, some]
    own_error = np.abs(right - coarse.values[0][:, 0, some]).max()
    gaps = [solution.expected_value(wealth, state=z, **where) for z in range(2)] - right
    if agent.risk_aversion == 1 and (agent.growth != 1 or agent.permanent_shock):
        gaps -= np.median(gaps)  # the search leaves out log growth
    assert np.abs(gaps).max() < own_error + 1e-4
    chances = [solution.probabilities(wealth, state=z, **where).T for z in range(2)]
    assert np.abs(chances - fine.chances[:, 0, ::2][:, some]).mean() < 0.015
