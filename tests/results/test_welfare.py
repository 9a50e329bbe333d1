"""Consumption-equivalent gains, and the utility of wealth."""

import numpy as np
import pytest

import hetmacro as hm
from tests.models import ANNUAL, ANNUAL_FIRM, LEISURE, LIFE, SAVER, Cara, Miser, skills

BASE = {"discount": 0.94, "productivity": skills(states=3)}
PLAIN = hm.MarkovConsumer(**BASE, risk_aversion=2)
GLOW = LIFE.replace(annuities=False, bequest_weight=2, bequest_shift=0.5)


class Spelled(hm.MarkovConsumer):
    def utility(self, c, state):
        return -1 / c

    def marginal_utility(self, c, state):
        return c**-2.0

    def inverse_marginal_utility(self, x, state):
        return x**-0.5


@pytest.mark.parametrize(
    "agent",
    [
        PLAIN,
        PLAIN.replace(risk_aversion=1),
        PLAIN.replace(hours=LEISURE),
        PLAIN.replace(hours=LEISURE, risk_aversion=1),
        SAVER.replace(survival=0.94, nodes=3),
        SAVER.replace(survival=0.94, nodes=3, risk_aversion=1),
        LIFE,
        LIFE.replace(risk_aversion=1),
        Spelled(**BASE),
    ],
)
def test_a_tenth_more_of_everything_is_worth_a_tenth(agent):
    old, new = agent.solve(r=0.02), agent.solve(r=0.02, w=1.1)
    path = old.transition({"r": [1.02 * 1.1 - 1]}, to=new, horizon=15)
    welfare = path.welfare()
    assert welfare.distribution.quantile("gain", [0.001, 0.999]) == pytest.approx(0.1, abs=2e-4)
    assert welfare.share_gaining == pytest.approx(1)
    if agent.survival != 1:
        assert welfare.cohorts.to_numpy() == pytest.approx(0.1, abs=2e-4)
        assert welfare.cohorts.index[[0, -1]].tolist() == [1 - getattr(agent, "ages", 1), 14]


@pytest.mark.parametrize("agent", [PLAIN, GLOW, Miser(**BASE, risk_aversion=2), Cara(**BASE)])
def test_no_change_is_worth_nothing(agent):
    welfare = agent.solve(r=0.02).transition(horizon=20).welfare()
    assert np.abs(welfare.distribution.quantile("gain", [0, 1])).max() < 1e-6
    assert welfare.share_gaining == 0


@pytest.mark.parametrize("agent", [Miser(**BASE, risk_aversion=2), Cara(**BASE)])
def test_gains_match_the_scaled_consumption_of_simulated_lives(agent):
    old, new = agent.solve(r=0.02), agent.solve(r=0.02, w=1.2)
    people = old.transition(to=new, horizon=3).welfare().distribution.to_frame()
    one = people[people.state == 1].iloc[600]
    level = agent.productivity.values[1]
    cash = 1.02 * one.wealth + level * np.array([1, 1.2])
    wanted = new.value(cash[1], state=1) - old.value(cash[0], state=1)
    panel = old.simulate(agents=8000, periods=200, initial_assets=one.wealth)
    c = panel["consumption"][:, panel["state"][0] == 1]
    extra = agent.utility((1 + one.gain) * c, None) - agent.utility(c, None)
    assert 0.94 ** np.arange(200) @ extra.mean(axis=1) == pytest.approx(wanted, rel=0.02)


def test_the_transition_counts():
    solution = ANNUAL.solve(r=0.02)
    soon, late = (
        solution.transition({"lump_sum": [0] * wait + [0.01]}, horizon=40).welfare()
        for wait in (0, 30)
    )
    assert 0 < late.mean_gain < 0.6 * soon.mean_gain
    by_wealth = soon.by("wealth", cuts=[0.5])
    assert by_wealth.mean_gain.mean() == pytest.approx(soon.mean_gain)
    assert by_wealth.mean_gain["0-50%"] > by_wealth.mean_gain["50-100%"]
    with pytest.raises(hm.ParameterError, match="no cohorts"):
        _ = soon.cohorts


def test_only_those_who_live_through_a_change_feel_it():
    people = hm.Population([GLOW, GLOW.replace(discount=0.9)], names=["patient", "hasty"])
    welfare = people.solve(r=0.02).transition({"w": [1, 1, 1, 1.1]}, horizon=10).welfare()
    cohorts = welfare.cohorts
    assert (cohorts.loc[-8:3] > 1e-4).all()
    assert max(cohorts.loc[:-9].abs().max(), cohorts.loc[4:].abs().max()) < 1e-9
    assert welfare.by("type").index.tolist() == ["patient", "hasty"]
    assert welfare.by("age").mean_gain[5] == pytest.approx(cohorts[-5])


def test_other_preferences_are_not_compared():
    path = PLAIN.solve(r=0.02).transition({"discount": [0.95]}, horizon=5)
    with pytest.raises(hm.ParameterError, match="not comparable"):
        path.welfare()


def test_log_utility_of_wealth_has_its_closed_form():
    class Lover(hm.Agent):
        def wealth_utility(self, assets, state):
            return 0.3 * np.log(assets + 50)  # with human wealth, which is 1 / r

    solution = Lover(discount=0.9).solve(r=0.02)  # far from the borrowing limit
    assert solution.consumption(4000.0) == pytest.approx(0.1 / 1.3 * 4050, rel=1e-3)


def test_wealth_in_utility_keeps_the_euler_equation_and_the_envelope():
    solution, cash = Miser(**BASE, risk_aversion=2, taste=0.5).solve(r=0.02), np.array([2.0, 5, 20])
    assert solution.euler_errors(cash, state=0).max() < 1e-4
    assert (solution.assets(cash, state=0) > PLAIN.solve(r=0.02).assets(cash, state=0)).all()
    panel = solution.simulate(agents=9000, periods=200, initial_assets=3.0)
    flows = -1 / panel["consumption"] + solution.agent.wealth_utility(panel["assets"], None)
    value = solution.value(panel["cash"][0], state=panel["state"][0]).mean()
    assert 0.94 ** np.arange(200) @ flows.mean(axis=1) == pytest.approx(value, rel=0.01)


def test_utility_of_wealth_must_scale_with_permanent_income():
    class Fixed(hm.IndShockConsumer):
        def wealth_utility(self, assets, state):
            return 0.01 * np.log(1 + assets)

    with pytest.raises(hm.ParameterError, match="wealth_utility is not homogeneous"):
        Fixed(discount=0.9, permanent_sd=0.1).solve(r=0.02)


def test_a_subsistence_level_does_not_stand_in_the_way():
    class Needy(hm.MarkovConsumer):
        def utility(self, c, state):
            return np.log(c - 0.3)

        def marginal_utility(self, c, state):
            return 1 / (c - 0.3)

        def inverse_marginal_utility(self, x, state):
            return 1 / x + 0.3

    old = Needy(**BASE).solve(r=0.02)
    for change in (-0.01, 0.01):  # to first order, a hundredth more of everything
        new = Needy(**BASE).solve(r=0.02, w=1 + change)
        path = old.transition({"r": [1.02 * (1 + change) - 1]}, to=new, horizon=3)
        assert path.welfare().mean_gain == pytest.approx(change, rel=0.01)


@pytest.mark.parametrize("gap", [-1e-16, 1e-13, -1e-10, 9e-8, 2e-7, -1e-5])
@pytest.mark.parametrize(
    "agent",
    [
        hm.Agent(discount=0.9),
        hm.LifeCycleConsumer(discount=0.9, ages=3),
        PLAIN.replace(hours=LEISURE),
        SAVER.replace(survival=0.94, nodes=3),
        GLOW.replace(bequest_shift=0),
    ],
)
def test_risk_aversion_near_one_gives_the_gains_of_log_utility(agent, gap):
    def gains(risk_aversion):
        own = agent.replace(risk_aversion=risk_aversion)
        old = own.solve(r=0.02)
        assert old.transition(horizon=3).welfare().share_gaining == 0
        return old.transition(to=own.solve(r=0.02, w=1.1), horizon=3).welfare().mean_gain

    right = 0.1 if agent.discount == 0.9 else gains(1)
    assert gains(1 + gap) == pytest.approx(right, abs=1e-5)


def test_a_constant_that_swamps_utility_is_refused():
    class Literal(hm.MarkovConsumer):
        def utility(self, c, state):
            return c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    with pytest.raises(hm.ParameterError, match="utility"):
        solution = Literal(**BASE, risk_aversion=1 + 1e-13).solve(r=0.02)
        solution.transition({"w": [1.1]}, horizon=3).welfare()


@pytest.mark.parametrize("wage", [0.01, 1, 100])
@pytest.mark.parametrize(("rho", "growth"), [(1, 1), (2, 1), (1, 1.1), (2, 1.1)])
def test_a_longer_life_needs_a_value_of_life(wage, rho, growth):
    agent = hm.LifeCycleConsumer(
        discount=0.95, risk_aversion=rho, ages=10, survival=0.9, growth=growth
    )
    old, new = (agent.replace(survival=s).solve(r=0, w=wage) for s in (0.9, 0.91))
    path = old.transition(to=new, horizon=3)
    with pytest.raises(hm.ParameterError, match="value_of_life is None"):
        path.welfare()

    # All consume their income, and the value of life is the same in every unit.
    b = 2 - np.log(wage) if rho == 1 else 3 / wage
    welfare = path.welfare(value_of_life=b)
    for age in (0, 4):
        c = wage * growth ** np.arange(age, 10)
        before, after = ((0.95 * s) ** np.arange(10 - age) for s in (0.9, 0.91))
        gap = (after - before) @ (b + (np.log(c) if rho == 1 else -1 / c))
        right = np.expm1(gap / before.sum()) if rho == 1 else gap / (before @ (1 / c) - gap)
        assert welfare.by("age").mean_gain[age] == pytest.approx(right, abs=1e-5)
        assert welfare.cohorts[-age] == pytest.approx(right, abs=1e-5)


def test_a_passing_change_in_survival_counts_only_for_those_who_face_it():
    solution = hm.Agent(discount=0.9, survival=0.9).solve(r=0, w=np.e)
    assert solution.transition({"survival": [0.8]}, horizon=4).welfare().mean_gain == 0
    path = solution.transition({"survival": [0.9, 0.95]}, horizon=4)
    with pytest.raises(hm.ParameterError, match="value_of_life is None"):
        path.welfare()
    for b in (0, 2):  # D rises by discount × 0.05 of itself, and each period is worth b + 1
        cohorts = path.welfare(value_of_life=b).cohorts.to_numpy()
        assert cohorts == pytest.approx([np.expm1(0.045 * (b + 1)), 0, 0, 0], abs=1e-5)


def test_a_value_of_life_is_refused_where_the_gain_would_vary_with_permanent_income():
    agent = SAVER.replace(survival=0.94, nodes=3)
    path = agent.solve(r=0.02).transition({"survival": [0.94, 0.95]}, horizon=4)
    assert path.welfare(value_of_life=0).mean_gain < 0
    with pytest.raises(hm.ParameterError, match=r"value_of_life is 4.*permanent income"):
        path.welfare(value_of_life=4)


def test_nobody_gains_from_a_reform_to_itself():
    agent = hm.IndShockConsumer(
        discount=0.95,
        risk_aversion=2,
        survival=0.96,
        annuities=True,
        permanent_sd=0.1,
        transitory_sd=0.1,
    )
    steady = hm.AiyagariMarket(agent, ANNUAL_FIRM).solve()
    for r in (steady.r, steady.r + 1e-12):
        welfare = steady.solution.transition(to=agent.solve(r=r, w=steady.w), horizon=5).welfare()
        assert (welfare.share_gaining, welfare.mean_gain) == (0, 0)
    lower = agent.solve(r=steady.r, w=steady.w * (1 - 5e-6))
    assert steady.solution.transition(to=lower, horizon=5).welfare().share_gaining == 0


@pytest.mark.parametrize("agent", [PLAIN.replace(hours=LEISURE), GLOW])
def test_nobody_gains_from_another_grid(agent):
    finer = agent.replace(grid=hm.AssetGrid(points=900)).solve(r=0.02)
    assert agent.solve(r=0.02).transition(to=finer, horizon=3).welfare().share_gaining == 0


@pytest.mark.parametrize(("agent", "horizon"), [(PLAIN, 150), (LIFE, 40)])
def test_nobody_gains_from_a_government_that_does_nothing(agent, horizon):
    market = hm.AiyagariMarket(agent, ANNUAL_FIRM)
    idle = market.replace(government=hm.Government(balance="transfer"))
    assert market.solve().transition(to=idle, horizon=horizon).welfare().share_gaining == 0
