"""Self-sized grids keep their promise, and check_accuracy finds what a coarse setting costs."""

import gc
import pickle

import numpy as np
import pytest

import hetmacro as hm
from hetmacro import recipes
from tests.models import ANNUAL, ANNUAL_FIRM, JOBS, SAVER, skills

PATIENT = hm.MarkovConsumer(
    discount=0.99, productivity=hm.MarkovChain([0.15, 1], [[0.5, 0.5], [0.04, 0.96]])
)
SMALL = ANNUAL.replace(productivity=skills(states=3), grid=hm.AssetGrid(points=60))
MEAN_WEALTH = {"wealth": lambda solution: solution.distribution().mean("wealth")}


def test_wealth_near_a_random_walk_at_given_prices():
    people = PATIENT.solve(r=0.01009).distribution()
    assert people.mean("wealth") == pytest.approx(59.94, rel=0.005)
    assert people.gini() == pytest.approx(0.359, abs=0.003)


def test_wealth_near_a_random_walk_in_a_market():
    steady = hm.AiyagariMarket(hm.KSConsumer(employment=JOBS, replacement_rate=0.15)).solve()
    assert steady.distribution.gini() == pytest.approx(0.355, abs=0.003)
    assert steady.distribution.top_share(top=0.01) == pytest.approx(0.0371, rel=0.02)
    assert steady.distribution.mean("assets") == pytest.approx(steady.A, rel=1e-9)


@pytest.mark.slow
def test_wealth_near_a_random_walk_under_aggregate_risk():
    def top_share(points):
        agent = hm.KSConsumer(replacement_rate=0.15, grid=hm.AssetGrid(points=points))
        return hm.KrusellSmithMarket(agent).solve().distribution.top_share(top=0.01)

    assert top_share(None) == pytest.approx(top_share(6000), rel=0.02)


def test_a_grid_that_cannot_be_fine_enough_warns_also_after_loading(tmp_path):
    agent = hm.MarkovConsumer(discount=0.96, productivity=skills(0.5, 0.01, 25))
    people = agent.solve(r=1 / 0.96 - 1 - 1e-9).distribution()
    hm.save(people, tmp_path / "people.nc")
    for own in (people, hm.load(tmp_path / "people.nc")):
        own.gini("income")
        with pytest.warns(UserWarning, match="random walk"):
            own.gini()


def test_a_finer_grid_does_not_fail():
    agent = hm.MarkovConsumer(discount=0.96, productivity=skills(0.6, 0.05, 7))
    market = hm.AiyagariMarket(agent, ANNUAL_FIRM)
    fine = market.replace(agents=agent.replace(grid=hm.AssetGrid(points=4000))).solve()
    assert fine.r == pytest.approx(market.solve().r, abs=1e-5)


def test_a_panel_on_a_short_path_does_not_replay_anybody_s_luck():
    market = hm.KrusellSmithMarket(hm.KSConsumer())
    ginis = [
        market.solve(periods=600, method=x).distribution.gini() for x in ("histogram", "panel")
    ]
    assert ginis[1] == pytest.approx(ginis[0], abs=0.015)


def test_the_error_of_a_coarse_grid_is_found():
    solution = SMALL.solve(r=0.02)
    table = hm.check_accuracy(solution, MEAN_WEALTH)
    row = table.loc["wealth"]
    truth = (
        SMALL.replace(grid=hm.AssetGrid(points=5000)).solve(r=0.02).distribution().mean("wealth")
    )
    assert list(table.columns[:4]) == ["value", "refined", "error", "setting"]
    assert row.value == solution.distribution().mean("wealth")
    assert row.setting == "grid"
    assert row.error == pytest.approx(0.75 * abs(row.value - truth), rel=0.25)
    assert row.refined - row.value == pytest.approx(row.iloc[4:].sum())
    assert SMALL.solve(r=0.02).distribution().mean("wealth") == row.value  # nothing lingers


def test_self_sized_grids_are_refined_too():
    row = hm.check_accuracy(PATIENT.solve(r=0.01009), MEAN_WEALTH).loc["wealth"]
    assert 0 < row.error < 0.005 * row.value
    assert abs(row.refined - 59.94) < abs(row.value - 59.94)


def test_too_few_nodes_are_named():
    solution = SAVER.replace(nodes=2, permanent_sd=0.15).solve(r=0.02)
    assert hm.check_accuracy(solution, MEAN_WEALTH).setting["wealth"] == "nodes"


def test_a_loose_tolerance_is_tightened():
    steady = hm.AiyagariMarket(SMALL.replace(grid=hm.AssetGrid(points=1000)), ANNUAL_FIRM)
    table = hm.check_accuracy(steady.solve(tolerance=0.1), {"gap": lambda e: e.A - e.K})
    assert abs(table.tolerance["gap"]) > 0
    assert abs(table.refined["gap"]) < abs(table.value["gap"])


def test_a_low_top_is_named():
    agent = SMALL.replace(grid=hm.AssetGrid(points=2000, top=4))
    table = hm.check_accuracy(agent.solve(r=0.02), {"c": lambda s: s.consumption(5, state=2)})
    assert table.setting["c"] == "top"


def test_a_short_horizon_is_named_and_the_dates_stay():
    steady = hm.AiyagariMarket(ANNUAL.replace(productivity=skills(states=3)), ANNUAL_FIRM).solve()
    shock = {"firm.productivity": 0.01 * 0.5 ** np.arange(70)}
    statistics = {
        "last": lambda e: e.impulse_response(shock).A.iloc[-1],
        "dates": lambda e: len(e.impulse_response(shock)),
    }
    table = hm.check_accuracy(steady, statistics)
    assert table.setting["last"] == "horizon"
    assert table.refined["dates"] == 70


def small_steady():
    return hm.AiyagariMarket(SMALL, ANNUAL_FIRM).solve()


def small_path():
    return small_steady().transition({"firm.productivity": [1.01]}, horizon=100)


def small_cycle():
    agent = hm.KSConsumer(grid=hm.AssetGrid(points=60))
    return hm.KrusellSmithMarket(agent).solve(periods=400, tolerance=1e-3)


def fitted():
    target = hm.Target(MEAN_WEALTH["wealth"], 1.0)
    return hm.estimate(SMALL, ["discount"], [target], solve={"r": 0.02}, tolerance=1e-6)


def gini(people):
    return people.gini()


WHOLE = {
    "solution": (lambda: SMALL.solve(r=0.02), lambda s: s.consumption(3, state=1)),
    "types": (lambda: hm.Population([SMALL] * 2).solve(r=0.02), MEAN_WEALTH["wealth"]),
    "panel": (lambda: SMALL.simulate(r=0.02, agents=500), lambda p: p.mean("assets")),
    "equilibrium": (small_steady, lambda e: e.r),
    "transition": (small_path, lambda path: path.K.iloc[-1]),
    "cycle": (small_cycle, lambda e: e.history.K.mean()),
}
PARTS = {
    "a type": (lambda: hm.Population([SMALL] * 2).solve(r=0.02)[1], MEAN_WEALTH["wealth"]),
    "distribution": (lambda: small_steady().distribution, gini),
    "group": (lambda: small_steady().distribution.groups("wealth", cuts=[0.5])["50-100%"], gini),
    "date": (lambda: small_path().distribution_at(3), gini),
    "welfare": (lambda: small_path().welfare(), lambda gains: gains.mean_gain),
    "jacobians": (
        lambda: SMALL.solve(r=0.02).jacobian(horizon=5),
        lambda j: j["assets"]["r"][1, 0],
    ),
    "reform": (
        lambda: SMALL.solve(r=0.02).transition(to=SMALL.solve(r=0.01), horizon=200),
        lambda path: path.assets[5],
    ),
    "run": (lambda: small_cycle().samples(1, years=9)[0], lambda run: run.history.K.mean()),
    "estimate": (fitted, lambda estimate: estimate.parameters["discount"]),
}


@pytest.mark.parametrize("name", WHOLE | PARTS)
def test_any_result_can_be_checked(name):
    make, statistic = (WHOLE | PARTS)[name]
    row = hm.check_accuracy(make(), {"x": statistic}).loc["x"]
    assert 0 < row.error < 0.2 * abs(row.value)


@pytest.mark.parametrize("name", WHOLE)
def test_a_loaded_result_can_be_checked(name, tmp_path):
    make, statistic = WHOLE[name]
    result = make()
    hm.save(result, tmp_path / "result.nc")
    tables = [
        hm.check_accuracy(x, {"x": statistic}) for x in (result, hm.load(tmp_path / "result.nc"))
    ]
    assert tables[1].refined["x"] == pytest.approx(tables[0].refined["x"], rel=1e-6)


def test_a_path_that_is_changed_later_is_checked_as_it_was():
    wages = np.array([1.1, 1.0])
    path = SMALL.solve(r=0.02).transition({"w": wages}, horizon=3)
    wages[0] = 5
    assert hm.check_accuracy(path, {"y": lambda p: p.income[0]}).error["y"] < 1e-9


def test_recipes_go_with_their_results():
    gc.collect()
    before = len(recipes._recipes)
    SMALL.solve(r=0.02).distribution().groups("state")
    gc.collect()
    assert len(recipes._recipes) == before


@pytest.mark.parametrize(
    ("result", "statistics", "message"),
    [
        (lambda s: s.to_frame(), {"x": len}, "DataFrame, which cannot be solved again"),
        (lambda s: pickle.loads(pickle.dumps(s.distribution())), {"x": gini}, "unpickled"),
        (lambda s: s, {}, "statistics is empty"),
        (lambda s: s, {"x": 3}, "statistic 'x'"),
        (lambda s: s, {"x": lambda s: s.consumption([1, 2], state=0)}, "statistic 'x' returned"),
    ],
)
def test_what_cannot_be_checked_is_refused(result, statistics, message):
    with pytest.raises(hm.ParameterError, match=message):
        hm.check_accuracy(result(SMALL.solve(r=0.02)), statistics)
