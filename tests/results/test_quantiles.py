"""A histogram's quantiles are smooth in the parameters, except at true atoms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.engine import quantiles
from tests.models import ANNUAL

LIFE = hm.LifeCycleConsumer(
    discount=0.96,
    risk_aversion=3.5,
    ages=66,
    first_age=25,
    retirement_age=65,
    pension=0.7,
    growth=np.repeat([1.025, 1.01, 0.99, 1.0], [15, 15, 9, 26]),
    survival=1 - 0.001 * np.exp(0.08 * np.arange(65)),
    permanent_sd=0.1,
    transitory_sd=0.1,
    unemployment=0.005,
    initial_wealth=hm.Shock([0.17, 0.5, 0.83]),
)
SHORT = hm.LifeCycleConsumer(
    discount=0.96, ages=12, permanent_sd=0.1, transitory_sd=0.2, unemployment=0.05
)
MORTAL = hm.IndShockConsumer(
    discount=0.96, survival=0.96, permanent_sd=0.1, transitory_sd=0.2, unemployment=0.05
)
PEOPLE = {
    "stationary": (ANNUAL, lambda s: s.distribution()),
    "ratios": (MORTAL, lambda s: s.distribution().ratios()),
    "levels": (MORTAL, lambda s: s.distribution()),
    "one age": (SHORT, lambda s: s.distribution().ratios().where(lambda x: x.age == 5)),
    "transition": (SHORT, lambda s: s.transition({"w": [1.1, 1]}).distribution_at(1).ratios()),
}


def medians_by_age(solution):
    ratios = solution.distribution().ratios()
    groups = ratios.groups(lambda x: (x.age - 26) // 5)
    return np.array([groups[i].quantile("wealth", 0.5) for i in range(7)])


def test_preferences_are_recovered_from_medians_by_age():
    errors = np.array([0.012, 0.017, 0.019, 0.029, 0.032, 0.033, 0.066])
    fit = hm.estimate(
        LIFE.replace(discount=0.97, risk_aversion=3),
        ["discount", "risk_aversion"],
        [hm.Target(medians_by_age, medians_by_age(LIFE.solve(r=0.03)))],
        covariance=errors**2,
        efficient=True,
        solve={"r": 0.03},
    )
    assert fit.parameters["discount"] == pytest.approx(0.96, abs=1e-4)
    assert fit.parameters["risk_aversion"] == pytest.approx(3.5, abs=0.005)
    assert fit.standard_errors["risk_aversion"] == pytest.approx(0.16, abs=0.005)


@pytest.mark.parametrize("name", PEOPLE)
def test_small_steps_in_patience_move_a_quantile_evenly(name):
    agent, of_solution = PEOPLE[name]
    found = []
    for discount in agent.discount + 2e-4 * np.arange(5):
        people = of_solution(agent.replace(discount=discount).solve(r=0.02))
        outcomes = ("wealth", "assets", "cash", lambda x: x.assets + x.wealth)
        found.append([people.quantile(of, 0.7) for of in outcomes])
    steps = np.diff(found, axis=0)
    assert_allclose(steps / steps.mean(axis=0), 1, atol=0.3)


@pytest.mark.parametrize("of", ["wealth", "assets", "consumption", "mpc"])
def test_quantiles_are_those_of_a_much_finer_grid(of):
    at = [0.3, 0.5, 0.7, 0.9]
    coarse, fine = (
        SHORT.replace(grid=hm.AssetGrid(points=points)).solve(r=0.02).distribution().ratios()
        for points in (400, 3000)
    )
    table = fine.to_frame()
    assert_allclose(coarse.quantile(of, at), hm.quantile(table[of], table.mass, at), atol=1.5e-3)


def test_the_mass_at_the_limit_is_an_atom():
    people = ANNUAL.replace(discount=0.93, borrowing_limit=-0.5).solve(r=0.01).distribution()
    for of in ("wealth", "assets"):
        share = people.cdf(of, -0.5)
        assert share > 0.1
        assert people.quantile(of, [0, share / 2, share]).tolist() == [-0.5] * 3
        assert people.quantile(of, share + 1e-3) > -0.5
    below, within = people.quantile("mpc", [0.999 - share, 1.001 - share])
    assert below < within == 1


@pytest.mark.parametrize(
    "of", ["income", "state", lambda x: x.wealth > 1, lambda x: np.where(x.wealth > 1, 2.5, 0.5)]
)
def test_a_discrete_outcome_takes_only_its_own_values(of):
    people = ANNUAL.solve(r=0.02).distribution()
    table = people.to_frame()
    values = of(table) if callable(of) else table[of]
    at = np.linspace(0, 1, 1001)
    assert_allclose(people.quantile(of, at), hm.quantile(values, table.mass, at), 1e-12)


def test_nobody_is_placed_between_the_endowments_of_newborns():
    agent = SHORT.replace(initial_wealth=hm.Shock([0.2, 1.0, 3.0]))
    born = agent.solve(r=0.02).distribution().ratios().where(lambda x: x.age == 0)
    assert_allclose(born.quantile("wealth", [1 / 6, 1 / 2, 5 / 6]), [0.2, 1, 3], rtol=1e-3)
    at_edges = born.quantile("wealth", [0.33, 0.34, 0.66, 0.67])
    assert_allclose(at_edges, [0.2, 1, 1, 3], rtol=0.05)  # two nodes of the grid


def test_quantiles_stay_within_a_group():
    middle = ANNUAL.solve(r=0.02).distribution().where(lambda x: (x.cash > 2) & (x.cash < 3))
    found = middle.quantile("cash", np.linspace(0, 1, 2001))
    assert (np.diff(found) >= 0).all()
    assert 2 < found[0] < found[-1] < 3


def test_an_outcome_may_be_infinite_for_some():
    people = ANNUAL.solve(r=0.02).distribution()
    low, median = people.quantile(lambda x: np.log(x.wealth), [1e-3, 0.5])
    assert low == -np.inf
    assert np.exp(median) == pytest.approx(people.quantile("wealth", 0.5), 1e-4)


def test_a_panel_keeps_the_definition_for_samples():
    people = ANNUAL.simulate(r=0.02, agents=7, periods=30).distribution()
    assert people.quantile("cash", 0.4) == hm.quantile(people.to_frame().cash, at=0.4)


@pytest.mark.parametrize("name", PEOPLE)
def test_a_saved_distribution_has_the_same_quantiles(name, tmp_path):
    agent, of_solution = PEOPLE[name]
    people = of_solution(agent.solve(r=0.02))
    hm.save(people, tmp_path / "people.nc")
    loaded = hm.load(tmp_path / "people.nc")
    assert_allclose(loaded.quantile("cash", [0.3, 0.8]), people.quantile("cash", [0.3, 0.8]), 1e-9)


def test_ranges_of_very_different_widths_are_added_without_loss():
    low = np.array([0.0, 0.0, 1.0])
    high = np.array([1e-15, 1e12, 1.0])
    ranges = quantiles.Ranges(low, high, np.array([0.25, 0.5, 0.25]), np.array([0, 1e12, 1]))
    found = quantiles.quantiles([ranges], np.array([0.125, 0.4, 0.75]))
    assert_allclose(found, [5e-16, 1, 5e11], 1e-9)
