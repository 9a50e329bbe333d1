"""Deaths and births by state, and populations that age."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hetmacro as hm
from tests.public_finance.models import (
    SHORT_CAREER,
    Thrifty,
    ageing,
    mortal,
    short_life,
    skills,
    young,
)

HEALTH = hm.MarkovChain([1, 0.6], [[0.85, 0.15], [0.2, 0.8]], names=["well", "ill"])
T = np.arange(11)


class Frail(hm.LifeCycleWorker):
    health: hm.MarkovChain = HEALTH.with_newborns([0.9, 0.1])

    def labor(self, state):
        return state.health * super().labor(state)


class Saver(hm.IndShockConsumer):
    health: hm.MarkovChain = HEALTH.with_newborns("well")


class Choosing(hm.MarkovConsumer):
    health: hm.MarkovChain = HEALTH.with_newborns(HEALTH.transition)
    work: hm.Choice = hm.Choice([0.5, 1], taste_scale=0.1, initial=1)

    def labor(self, state):
        return state.health * state.work

    def choice_utility(self, state):
        return -0.8 * state.work + 0.05 * (state.work == state.last_work)


def frail(**changes):
    survival = hm.ByState("health", {"well": 1 - 0.004 * T, "ill": 0.85})
    return short_life(cls=Frail, survival=survival, **changes)


BY_HEALTH = hm.ByState("health", [0.97, 0.8])
STOCKS = hm.Portfolio(excess_return=0.02, sd=0.2, nodes=3)
AGENTS = {
    "annuities": mortal(life=SHORT_CAREER, cls=Thrifty),
    "estates": mortal(life=SHORT_CAREER, annuities=False, hours=1.0, borrowing_limit=-0.3),
    "life": frail(annuities=True),
    "bequest": frail(bequest_weight=2, bequest_shift=0.3, hours=1.0),
    "portfolio": frail(portfolio=STOCKS, bequest_weight=1, hours=1.0),
    "permanent": Saver(
        discount=0.95,
        survival=BY_HEALTH,
        permanent_sd=0.1,
        transitory_sd=0.2,
        nodes=3,
        annuities=True,
    ),
    "choice": Choosing(discount=0.95, survival=BY_HEALTH, annuities=True),
    "recursive": mortal(life=SHORT_CAREER, hours=1.0, elasticity_of_substitution=0.8),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x == "choice")) for x in AGENTS]
)
def test_histogram_and_panel_agree(name):
    agent = AGENTS[name]
    solution = agent.solve(r=0.04)
    people = solution.distribution()
    if isinstance(agent, hm.LifeCycleConsumer):
        panel = solution.simulate(agents=20_000, periods=6, initial_assets="stationary")
    else:
        panel = solution.simulate(agents=4000, periods=150, burn_in=90)
    for column in ("assets", "consumption", "state"):
        assert np.mean(panel.mean(column)) == approx(people.mean(column), rel=0.025)
    assert (
        np.median(solution.euler_errors(**{"work": 1, "last_work": 1} if name == "choice" else {}))
        < 1e-4
    )


@pytest.mark.parametrize("name", ["annuities", "life", "permanent", "choice"])
def test_annuities_by_state_lose_nothing(name):
    people = AGENTS[name].solve(r=0.04).distribution()
    growth = getattr(AGENTS[name], "population_growth", 1)
    assert people.mean("wealth") == approx(people.mean("assets") / growth, rel=1e-6)


def test_equal_chances_by_state_are_one_chance():
    by_state = mortal(survival=hm.ByState("life", [0.95, 0.95]), hours=1.0).solve(r=0.03)
    plain = mortal(survival=0.95, hours=1.0).solve(r=0.03)
    assert by_state.distribution().mean("assets") == approx(
        plain.distribution().mean("assets"), 1e-3
    )
    asked = {"state": np.arange(6)}
    assert_allclose(by_state.value(1.0, **asked), plain.value(1.0, **asked), rtol=1e-4)


def test_shares_by_age_follow_from_birth():
    agent = frail(hours=1.0)
    alive = [np.array([0.9, 0.1])]
    for t in T:
        alive.append(alive[-1] * [1 - 0.004 * t, 0.85] @ HEALTH.transition / 1.05)
    alive = np.array(alive)
    assert agent.people_per_newborn == approx(alive.sum())
    people = agent.solve(r=0.1).distribution()
    assert_allclose(people.mean("health", by="age"), alive @ HEALTH.values / alive.sum(axis=1))
    retired = alive[8:].sum() / alive.sum()
    assert hm.pension_tax(agent) == approx(0.5 * retired / people.mean("labor"))


@pytest.mark.parametrize(
    ("name", "moved"),
    [
        ("annuities", "survival.retired"),
        ("annuities", "life.transition.worker.retired"),
        ("annuities", "consumption_tax"),
        ("annuities", "hours.wedge"),
        ("permanent", "survival.ill"),
        ("choice", "health.transition.well.ill"),
        ("life", "survival.ill"),
        ("life", "consumption_tax"),
        ("life", "efficiency"),
        ("bequest", "survival.ill"),
    ],
)
def test_jacobians_agree_with_direct_differences(name, moved):
    solution = AGENTS[name].solve(r=0.04)
    columns = ["assets", "consumption", "labor"]
    jacobian = solution.jacobian(horizon=25, outputs=columns, inputs=[moved])
    shift = 1e-5 * (np.arange(25) == 3)
    up, down = (solution.transition({moved: hm.Shift(sign * shift)}) for sign in (1, -1))
    for column in columns:
        direct = (up[column] - down[column]) / 2e-5
        size = np.abs(direct).max() + 1e-3
        assert_allclose(jacobian[column][moved][:, 3], direct, atol=0.01 * size)


@pytest.mark.parametrize("name", ["annuities", "estates", "life", "bequest"])
@pytest.mark.slow
def test_goods_clear_after_a_surprise_in_survival(name):
    agent = AGENTS[name]
    estates = None if agent.annuities else "inherited"
    government = hm.Government(balance="labor_tax", hook_taxes=True, spending=0.02)
    is_life = isinstance(agent, hm.LifeCycleConsumer)
    firm = hm.CobbDouglas(depreciation=0.3)
    market = hm.AiyagariMarket(
        agent, firm, estates=estates, government=None if is_life else government
    )
    steady = market.solve()
    fall = hm.Shift([-0.05, -0.02])
    path = steady.transition({"survival.ill" if is_life else "survival.retired": fall}, horizon=90)
    assert_allclose(path.C + path.I + getattr(path, "spending", 0), path.Y, atol=1e-7)


def test_newborns_are_kept_by_levels_and_products():
    logs = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.3, states=3)
    chain = logs.with_newborns(0).to_levels()
    assert_allclose(chain.stationary, logs.stationary)
    both = hm.MarkovChain.product(
        productivity=chain, health=HEALTH.with_newborns({"ill": 0.2, "well": 0.8})
    )
    assert_allclose(both.newborns, [0.8, 0.2, 0, 0, 0, 0])
    inherited = hm.MarkovChain.product(a=logs, health=HEALTH.with_newborns(HEALTH.transition))
    assert_allclose(inherited.newborns[1], np.kron(logs.stationary, HEALTH.transition[1]))
    assert "newborns" not in repr(logs)


def test_a_path_goes_on_from_any_of_its_dates():
    path = ageing()
    older = young().market.replace(agents=short_life(0.004, population_growth=1.0)).solve()
    rest = older.transition(start=path.distribution_at(4), horizon=55)
    for column in ("K", "r", "C", "pension_tax", "inheritance"):
        assert_allclose(rest[column][:20], path[column][5:25], rtol=2e-5)
    assert_allclose(rest.population[:20], path.population[5:25] / path.population[4], rtol=1e-9)


def test_a_start_without_ages():
    market = hm.AiyagariMarket(
        hm.MarkovConsumer(discount=0.9, productivity=skills(0.8, 3, stationary_sd=0.4)),
        hm.CobbDouglas(depreciation=0.2),
        government=hm.Government(spending=0.1, debt=0.1, balance="labor_tax"),
    )
    poor = market.replace(firm=market.firm.replace(productivity=0.8)).solve()
    rich = market.solve()
    assert_allclose(
        rich.transition(start=poor.distribution).K, poor.transition(to=rich).K, rtol=1e-5
    )


def test_types_keep_their_shares_at_birth():
    types = [short_life(hours=1.0, annuities=True), short_life(0.01, hours=1.0, annuities=True)]
    older = [own.replace(population_growth=1.0) for own in types]

    def born_alike(agents):
        sizes = np.array([own.people_per_newborn for own in agents])
        return hm.Population(agents, sizes / sizes.sum())

    steady = hm.AiyagariMarket(born_alike(types), young().market.firm).solve()
    reform = steady.market.replace(agents=born_alike(older))
    path = steady.transition(to=reform, horizon=50)
    assert_allclose(path.C + path.I, path.Y, atol=1e-8)
    assert path.distribution_at(30).groups("type")["0"].share == approx(reform.agents.weights[0])
    with pytest.raises(hm.ParameterError, match="weights change the types' shares at birth"):
        steady.transition(to=reform.replace(agents=steady.market.agents.replace(agents=older)))


def test_a_reform_finds_its_own_horizon():
    agent = hm.MarkovConsumer(discount=0.9, productivity=skills(0.8, 3, stationary_sd=0.4))
    steady = hm.AiyagariMarket(agent, hm.CobbDouglas(depreciation=0.2)).solve()
    reform = steady.market.replace(firm=steady.market.firm.replace(productivity=1.1))
    for phased in ([1.0, 1.05, 1.1], [1.0, 1.0]):
        path = steady.transition({"firm.productivity": phased}, to=reform)
        assert path.K.iloc[-1] == approx(reform.solve().K, rel=1e-6)
    with pytest.raises(hm.ConvergenceError, match="Raise horizon"):
        steady.transition(to=reform, horizon=5)
