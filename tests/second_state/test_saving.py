"""Saved results of households with a second state."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.second_state.models import AGENTS, Learner, Owner, solved
from tests.second_state.test_methods import EVERY, columns_of, somewhere

CASH = np.linspace(0.8, 4, 9)


@EVERY
def test_a_solution_is_whole_with_its_class(name, again):
    solution = solved(name)
    people = solution.distribution()
    loaded = again(solution, classes=[type(solution.agent)])
    where = somewhere(name)
    for query in ("consumption", "next_stock", "mpc", "value"):
        assert_allclose(
            getattr(loaded, query)(CASH, **where), getattr(solution, query)(CASH, **where)
        )
    assert_allclose(loaded.distribution().cheque(0.1), people.cheque(0.1))
    paths = [own.transition({"w": [1.1]}, horizon=3) for own in (loaded, solution)]
    assert_allclose(*paths)


@EVERY
def test_policies_and_distributions_need_no_class(name, again):
    solution = solved(name)
    people = solution.distribution()
    where = somewhere(name)
    loaded = again(again(solution))
    for query in ("consumption", "assets", "next_stock", "mpc"):
        found, right = (getattr(own, query)(CASH, **where) for own in (loaded, solution))
        assert_allclose(found, right, 2e-3, 2e-3)
    assert loaded.plot().lines
    poor = people.where(lambda x: x.assets <= x.consumption)
    for found, right in ((loaded.distribution(), people), (again(poor), poor)):
        frames = [own.to_frame().select_dtypes("number") for own in (found, right)]
        held = frames[1].mass > 1e-7  # levels in emptier cells are the noise of an iteration
        assert_allclose(frames[0][held], frames[1][held], 1e-6, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fixed", "permanent", "record", "income"])
def test_paths_panels_and_gains_need_no_class(name, again):
    solution = solved(name)
    path = solution.transition({"w": [1.1] * 3}, horizon=15)
    assert_allclose(again(path), path)
    panel = solution.simulate(agents=300, periods=5)
    for people in (path.distribution_at(2), panel.distribution()):
        loaded = again(people)
        for column in columns_of(name):
            assert loaded.mean(column) == pytest.approx(people.mean(column))
        assert loaded.quantile("consumption") == pytest.approx(people.quantile("consumption"))
    assert again(path.welfare()).mean_gain == path.welfare().mean_gain


@pytest.mark.slow
def test_a_histogram_that_was_not_saved_is_found_without_the_class(again):
    solution = AGENTS["habit"][0].solve(r=0.02)
    found = again(solution).distribution().mean("habit")
    assert found == pytest.approx(solution.distribution().mean("habit"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "base", "hook"),
    [
        ("experience", Learner, "law_of_motion"),
        ("house", Owner, "adjustment_cost"),
        ("house", Owner, "illiquid_return"),
    ],
)
def test_the_hooks_of_a_second_state_are_compared_and_never_guessed(name, base, hook, again):
    def other(self, *arguments):
        return 1.01 * getattr(base, hook)(self, *arguments)

    with pytest.raises(hm.HetmacroError, match=hook):
        again(solved(name), classes={base.__name__: type("Other", (base,), {hook: other})})
    loaded = again(solved(name))
    with pytest.raises(hm.ParameterError, match=f"needs the code of {base.__name__}"):
        loaded.distribution().cheque(0.1)
    with pytest.raises(hm.ParameterError, match=f"needs the code of {base.__name__}"):
        loaded.simulate(agents=5, periods=2)


def test_other_programs_can_read_the_grids(tmp_path):
    hm.save(solved("convex"), tmp_path / "saver.nc")
    with xr.open_dataset(tmp_path / "saver.nc") as policy:
        assert policy.attrs["format_version"] == 2
        assert policy["marginal_value"].shape == (3 * policy["stock"].size, policy["assets"].size)
