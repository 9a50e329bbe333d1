"""The compiled steps back, and the linear map of news, give what the plain steps give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.display import record_of
from hetmacro.engine import fake_news, fused_back, news
from hetmacro.engine.mixes import Mix
from hetmacro.engine.preferences import Preferences
from tests.pinned.agents import HOUSEHOLDS

LOGS = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.5, states=3)
COMMON = {"discount": 0.94, "productivity": LOGS.to_levels(), "grid": hm.AssetGrid(points=120)}
LEISURE = hm.Leisure(consumption_share=0.4)
CASH = np.array([0.3, 1.0, 3.0, 30.0])


class Progressive(hm.MarkovConsumer):
    def income(self, state, prices):
        return 0.9 * super().income(state, prices) ** 0.85


class Bracketed(hm.MarkovConsumer):
    def income(self, state, prices):
        pay = super().income(state, prices)
        return np.minimum(pay, 0.12 + 0.6 * pay) + 0.02


class Needy(hm.MarkovConsumer):
    """Stone and Geary's utility, with a taste that varies by state."""

    need: float = 0.2

    def utility(self, c, state):
        return -state.productivity / (c - self.need)

    def marginal_utility(self, c, state):
        return state.productivity / (c - self.need) ** 2

    def inverse_marginal_utility(self, x, state):
        return self.need + (x / state.productivity) ** -0.5


class Retiring(hm.MarkovConsumer):
    """Leisure is a power of consumption, until it takes all the time."""

    def hours_worked(self, c, state):
        return np.maximum(0, 1 - (2 * c**4 / state.wage) ** (1 / 1.5))

    def utility(self, c, state):
        return c**-3 / -3 - 4 * (1 - self.hours_worked(c, state)) ** -0.5

    def marginal_utility(self, c, state):
        return c**-4.0

    def inverse_marginal_utility(self, x, state):
        return x**-0.25


class Sated(hm.MarkovConsumer):
    """Log utility up to `point`, and a higher curvature beyond it."""

    point: float = 1.5

    def utility(self, c, state):
        return np.where(c < self.point, np.log(c / self.point), 1 - self.point / c)

    def marginal_utility(self, c, state):
        return np.minimum(1 / c, self.point / c**2)

    def inverse_marginal_utility(self, x, state):
        return np.minimum(1 / x, np.sqrt(self.point / x))


SAVER = hm.IndShockConsumer(
    discount=0.94, risk_aversion=4, permanent_sd=0.1, transitory_sd=0.1, nodes=3, survival=0.98
)
LIFE = hm.LifeCycleConsumer(
    discount=0.96, ages=8, retirement_age=5, permanent_sd=0.1, transitory_sd=0.1, nodes=3
)
KNOWN = {
    "separable": hm.MarkovConsumer(**COMMON, risk_aversion=2.3, hours=hm.Separable(0.7, wedge=0.1)),
    "ghh": hm.MarkovConsumer(**COMMON, risk_aversion=2, hours=hm.GHH(0.5)),
    "progressive": Progressive(**COMMON, risk_aversion=3, hours=LEISURE),
    "progressive_log": Progressive(**COMMON, hours=LEISURE),
    "progressive_separable": Progressive(**COMMON, risk_aversion=2, hours=hm.Separable(0.5)),
    "progressive_ghh": Progressive(**COMMON, hours=hm.GHH(0.5)),
    "bracketed": Bracketed(**COMMON, risk_aversion=2, hours=LEISURE, borrowing_limit=-0.3),
    "needy": Needy(**COMMON),
    "retiring": Retiring(**COMMON, hours=LEISURE),
    "worker": hm.LifeCycleWorker(
        **COMMON, ages=8, retirement_age=5, pension=0.2, risk_aversion=3, hours=LEISURE, growth=1.02
    ),
    "recursive": hm.MarkovConsumer(**COMMON, risk_aversion=5, elasticity_of_substitution=1.5),
    "recursive_log": hm.MarkovConsumer(**COMMON, risk_aversion=5, elasticity_of_substitution=1),
    "recursive_saver": SAVER.replace(elasticity_of_substitution=0.5),
    "recursive_life": LIFE.replace(elasticity_of_substitution=0.6, growth=1.02),
} | {
    name: HOUSEHOLDS[name]
    for name in (
        "markov",
        "natural",
        "kinked",
        "miser",
        "leisure",
        "destitute_saver",
        "life_health",
    )
}
UNKNOWN = {"cara": HOUSEHOLDS["cara"], "sated": Sated(**COMMON), "far": Sated(**COMMON, point=1e7)}


def policy_of(solution):
    ((_, solved),) = record_of(solution).members.values()
    return solved.policy


def plain_loops(monkeypatch):
    monkeypatch.setattr(fused_back, "MOST_STATES", 0)
    monkeypatch.setattr(Preferences, "labor_form", None)


@pytest.mark.parametrize("name", KNOWN)
def test_policies_and_paths(name, monkeypatch):
    agent = KNOWN[name]
    tax = 0.0 if "recursive" in name else 0.1

    def compute():
        solution = agent.solve(r=0.02, consumption_tax=tax, tolerance=1e-10)
        path = solution.transition({"w": [1.1, 1.05, 1], "r": [0.02, 0.015]}, horizon=4)
        return policy_of(solution), path.to_numpy()

    walked = []
    walk = fused_back.FusedStep.walk
    monkeypatch.setattr(
        fused_back.FusedStep, "walk", lambda *x: walked.append(walk(*x)) or walked[-1]
    )
    policy, path = compute()
    assert walked
    assert all(walked)
    plain_loops(monkeypatch)
    expected, expected_path = compute()
    # Along a schedule, the plain loop finds consumption at the limit only to 1e-7.
    tolerance = 1e-7 if isinstance(agent, Progressive | Bracketed) else 1e-9
    assert_allclose(policy.table, expected.table, tolerance, 1e-12)
    assert_allclose(path, expected_path, 10 * tolerance, 1e-10)


@pytest.mark.parametrize("name", UNKNOWN)
def test_hooks_of_no_known_form_are_left_to_the_plain_loop(name):
    assert not fused_back.is_known(policy_of(UNKNOWN[name].solve(r=0.02)).period)


def test_a_hook_that_refuses_strange_amounts_still_solves():
    class Fussy(hm.MarkovConsumer):
        def inverse_marginal_utility(self, x, state):
            assert np.isfinite(x).all()
            return 1 / x

    expected = hm.MarkovConsumer(**COMMON).solve(r=0.02).consumption(CASH, state=1)
    assert_allclose(Fussy(**COMMON).solve(r=0.02).consumption(CASH, state=1), expected, 1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    hours=st.sampled_from([LEISURE, hm.Separable(0.3), hm.Separable(2.0, 5.0), hm.GHH(0.5)]),
    kind=st.sampled_from([hm.MarkovConsumer, Progressive]),
    risk_aversion=st.floats(0.5, 6),
    wage=st.floats(0.5, 2),
)
def test_what_is_afforded_costs_what_is_spent(hours, kind, risk_aversion, wage):
    agent = kind(**COMMON, hours=hours, risk_aversion=risk_aversion)
    preferences = policy_of(agent.solve(r=0.01, w=wage)).period.preferences
    c = preferences.subsistence + np.geomspace(0.05, 100, 90) * np.ones(preferences.shape)
    spending = c - preferences.earnings(c)  # by the hooks
    assert_allclose(preferences.spending(c), spending, 1e-11, 1e-12)
    assert_allclose(preferences.afford(spending), c, 1e-10)


ENDLESS = ["markov", "kinked", "miser", "leisure", "destitute_saver", "bracketed", "needy", "cara"]


@pytest.mark.parametrize("name", [*ENDLESS, "sated"])
def test_jacobians_agree_with_a_plain_walk_for_each_outcome(name, monkeypatch):
    solution = (KNOWN | UNKNOWN)[name].solve(r=0.02)
    asked = {
        "outputs": ["consumption", "assets", "labor", "wealth"],
        "inputs": ["r", "w", "discount"],
    }

    def compute():
        found = solution.jacobian(horizon=110, **asked)
        return np.array([[found[x][y] for y in asked["inputs"]] for x in asked["outputs"]])

    assert news.linear_step(policy_of(solution)) is not None
    fast = compute()
    monkeypatch.setattr(news, "linear_step", lambda policy: None)
    monkeypatch.setattr(fake_news, "skeleton", lambda *given: None)
    monkeypatch.setattr(
        fake_news, "as_mixes", lambda x, *_: {i: Mix({i: 1}) for i in range(len(x))}
    )
    expected = compute()
    size = np.abs(expected).max(axis=(2, 3), keepdims=True) + 0.01
    assert_allclose(fast / size, expected / size, 0, 2e-5)
