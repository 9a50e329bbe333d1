"""Saved results of households with a choice or a floor."""

import h5netcdf
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.choices.brute_force import random_agent
from tests.choices.models import AGENTS, RETIREE, SMALL, Retiree, Worker, solved
from tests.choices.test_methods import EVERY, Flat


@EVERY
def test_distributions_load_without_the_class(name, again):
    people = solved(name).distribution()
    poor = people.where(lambda x: x.assets <= x.consumption)
    for loaded, saved in ((again(solved(name)).distribution(), people), (again(poor), poor)):
        assert_allclose(
            loaded.to_frame().select_dtypes("number"),
            saved.to_frame().select_dtypes("number"),
            1e-9,
            1e-12,
        )
    assert_allclose(again(poor).cheque(0.1), poor.cheque(0.1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sticky", "permanent floor", "life"])
def test_paths_panels_and_gains_load_without_the_class(name, again):
    solution = solved(name)
    column = "top_up" if "floor" in name else "work"
    path = solution.transition({"w": [1.1] * 3}, horizon=15)
    assert_allclose(again(path), path)
    panel = solution.simulate(agents=300, periods=5)
    for people in (
        path.distribution_at(2),
        panel.distribution(),
        solution.distribution().ratios(1),
    ):
        loaded = again(people)
        assert loaded.mean(column) == pytest.approx(people.mean(column))
        assert loaded.quantile("consumption") == pytest.approx(people.quantile("consumption"))
    means = [own.distribution().ratios().mean(column) for own in (again(panel), panel)]
    assert_allclose(*means)
    assert again(path.welfare()).mean_gain == path.welfare().mean_gain


def test_queries_need_no_class(again):
    solution = RETIREE.solve(r=0, w=20)
    loaded = again(solution)
    where = {"age": 14, "last_work": 1}
    assert_allclose(
        loaded.probabilities([80, 90], **where), solution.probabilities([80, 90], **where)
    )
    assert loaded.consumption(60, work=1, **where) == solution.consumption(60, work=1, **where)
    with pytest.raises(hm.ParameterError, match="needs the code of Retiree"):
        loaded.agent.solve(r=0.01)
    assert again(loaded).value(60, work=1, **where) == solution.value(60, work=1, **where)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_own_preferences_need_no_class(seed, again):
    agent, r = random_agent(seed)
    solution = agent.solve(r=r)
    where = {"state": 1} | ({"age": 1} if hasattr(agent, "ages") else {})
    where |= {} if agent.act.initial is None else {"last_act": 0}
    loaded = again(solution)
    wealth = np.linspace(0, 5, 11)
    for query in ("probabilities", "expected_value"):
        found, right = (getattr(own, query)(wealth, **where) for own in (loaded, solution))
        assert_allclose(found, right, 1e-4, 1e-4)  # as closely as a return hook is replayed
    assets = [own.distribution().mean("assets") for own in (loaded, solution)]
    assert_allclose(*assets, 1e-5, 1e-8)


def test_hooks_in_levels_need_no_class(again):
    solution = Flat(ages=8, discount=0.98, risk_aversion=2, growth=1.05).solve(r=0.02)
    assert_allclose(again(solution).profile("work", "assets"), solution.profile("work", "assets"))


def test_a_class_with_other_hooks_is_refused(again):
    class Keener(Retiree):
        def choice_utility(self, state):
            return -0.9 * state.work

    solution = RETIREE.replace(ages=3).solve(r=0)
    assert again(solution, classes=[Retiree]).agent == solution.agent
    with pytest.raises(hm.HetmacroError, match="choice_utility"):
        again(solution, classes={"Retiree": Keener})


def test_only_files_that_need_it_have_the_second_format(tmp_path):
    for agent, version in (
        (hm.MarkovConsumer(**SMALL), 1),
        (Worker(**SMALL), 2),
        (AGENTS["floor"], 2),
        (hm.MarkovConsumer(**SMALL, portfolio=hm.Portfolio(sd=0.1)), 2),
        (hm.MarkovConsumer(**SMALL, elasticity_of_substitution=2), 2),
    ):
        hm.save(agent.solve(r=0.03), tmp_path / "solution.nc")
        with h5netcdf.File(tmp_path / "solution.nc") as file:
            assert file.attrs["format_version"] == version
