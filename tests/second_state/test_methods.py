"""Every kind of second state with every method, each against another."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import cheque_and_surprise
from tests.second_state.models import AGENTS, prices_for, small, solved

QUICK = ("convex", "experience")
EVERY = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in AGENTS]
)


def columns_of(name):
    second = AGENTS[name][1]
    trades = ["adjustment_cost", "adjusted"] if second in ("equity", "house") else []
    return ["assets", "consumption", "labor", f"next_{second}", *trades]


def somewhere(name):
    """Return the keywords of a query about an ordinary household."""
    agent, second = AGENTS[name]
    where = {"age": 5} if hasattr(agent, "ages") else {}
    where[second] = solved(name).distribution(**where).mean(second)
    return (
        where | ({"state": 1} if agent.states() else {}) | ({"work": 1} if name == "choice" else {})
    )


@EVERY
def test_budgets_hold_in_every_cell(name):
    cells = solved(name).distribution().to_frame()
    inflow = cells.wealth + cells.capital_income + cells.income + cells.get("top_up", 0.0)
    paid = cells.get("deposit", 0.0) + cells.get("adjustment_cost", 0.0)
    assert_allclose(cells.consumption + cells.assets + paid, inflow, 1e-9, 1e-9)
    assert cells.mass.sum() == pytest.approx(1)
    assert (cells.consumption[cells.mass > 0] > 0).all()


@EVERY
def test_a_panel_agrees_with_the_histogram(name):
    agent, second = AGENTS[name]
    solution = small(agent, second, 70, 90).solve(**prices_for(name))
    panel = solution.simulate(agents=6000, periods=72, burn_in=71)
    power = {"power": 1} if name == "permanent" else {}
    start = solution.simulate(agents=6000, periods=1, initial_assets="stationary", **power)
    everybody = solution.distribution()
    oldest = solution.distribution(age=11) if hasattr(agent, "ages") else everybody
    if name == "heirs":  # those who have died are replaced by the young
        panel = solution.simulate(agents=6000, periods=12, burn_in=11, deaths=False)
    for sample, people in ((panel, oldest), (start, everybody)):
        for column in columns_of(name):
            values = sample[column][-1]
            error = 4 * values.std() / values.size**0.5 + 1e-9
            assert values.mean() == pytest.approx(people.mean(column), abs=error), column


@EVERY
def test_jacobians_agree_with_direct_differences(name):
    solution = solved(name)
    columns = columns_of(name)
    inputs = ["r", "w", "discount", *(prices_for(name)["prices"] or ())]
    inputs += {
        "convex": ["equity.convex_cost"],
        "calvo": ["equity.chance"],
        "fixed": ["equity.fixed_cost"],
        "house": ["house.price"],
    }.get(name, [])
    J = solution.jacobian(horizon=6, outputs=columns, inputs=inputs)
    allowed = 0.05 if name == "fixed" else 0.01  # where plans jump, a difference may span a kink
    for moved in inputs:
        for date in (0, 4):
            step = 1e-5 * (np.arange(6) == date)
            paths = (solution.transition({moved: hm.Shift(sign * step)}) for sign in (1, -1))
            up, down = paths
            for column in columns:
                direct = (up.means(column) - down.means(column)) / 2e-5
                size = np.abs(J[column][moved]).max()
                assert_allclose(J[column][moved][:, date], direct, atol=allowed * size + 1e-5)


@EVERY
def test_a_path_without_news_stands_still(name):
    solution = solved(name)
    path = solution.transition(horizon=5)
    for column in columns_of(name):
        assert_allclose(path.means(column), solution.distribution().mean(column), 1e-6, 1e-9)
    assert path.welfare().mean_gain == pytest.approx(0, abs=1e-6)


@EVERY
def test_a_path_leads_to_the_new_steady_state(name):
    after = AGENTS[name][0].solve(**prices_for(name), w=1.1)
    horizon = 13 if hasattr(after.agent, "ages") else 200 if "habit" in name else 100
    path = solved(name).transition(to=after, horizon=horizon)
    second = AGENTS[name][1]
    before = solved(name).distribution().mean(second)
    assert path.means(second).iloc[0] == pytest.approx(before, rel=1e-5)
    for column in ("assets", second):
        end = after.distribution().mean(column)
        assert path.means(column).iloc[-1] == pytest.approx(end, rel=2e-3, abs=1e-9)
    assert 0.005 < path.welfare().mean_gain < 0.25


@EVERY
def test_a_cheque_is_spent_as_a_surprise_payment_is(name):
    # A path puts permanent income on its nodes, while a cheque follows its exact growth.
    allowed = 1e-4 if AGENTS[name][1] == "permanent_income" else 1e-5
    assert_allclose(*cheque_and_surprise(solved(name)), atol=allowed)


@EVERY
def test_queries_keep_to_the_budget_and_the_envelope(name):
    solution = solved(name)
    where = somewhere(name)
    cash = np.linspace(0.8, 4, 9)
    c = solution.consumption(cash, **where)
    assert (solution.assets(cash, **where) >= solution.agent.borrowing_limit).all()
    assert (solution.next_stock(cash, **where) >= 0).all()
    assert np.median(solution.euler_errors(cash, **where)) < 0.01
    if name not in (
        "house",
        "hours",
        "habit",
        "geometric habit",
    ):  # whose marginal value of cash is not 1 / c²
        gains = solution.value(cash + 0.05, **where) - solution.value(cash - 0.05, **where)
        assert np.median(np.abs(gains / 0.1 * c**2 - 1)) < 0.04
    if name not in ("house", "fixed", "floor", "choice"):  # whose households switch
        low, high = (solution.consumption(cash + more, **where) for more in (-0.01, 0.01))
        assert np.median(np.abs(solution.mpc(cash, **where) - (high - low) / 0.02)) < 1e-3


@EVERY
def test_queries_on_wealth_give_the_cells_of_the_histogram(name):
    solution = solved(name)
    second = AGENTS[name][1]
    where = {key: x for key, x in somewhere(name).items() if key != "work"}
    people = solution.distribution(age=where.get("age"))
    cells = people.to_frame() if "permanent_income" in (second,) else people.ratios(1).to_frame()
    keys = ["wealth", second, "state"]
    cell = cells.groupby(keys).mass.sum().idxmax()
    own = cells[(cells[keys] == list(cell)).all(axis=1)]
    where |= {second: cell[1], "state": int(cell[2])}
    if name == "record":  # whose cells are per unit of its age's permanent income
        cell = np.multiply(cell, 1.02**5)
        where[second] = cell[1]
        own = own.assign(consumption=own.consumption * 1.02**5)
    found = solution.expected("consumption", cell[0], **where)
    assert found == pytest.approx(np.average(own.consumption, weights=own.mass), rel=0.005)
    assert np.isfinite(solution.expected_value(cell[0], **where))


@EVERY
def test_results_can_be_looked_at_and_pickled(name):
    solution = solved(name)
    second = AGENTS[name][1]
    assert f"{second} " in str(solution)
    table = solution.to_frame()
    assert {second, f"next_{second}", "cash", "consumption", "mpc"} <= set(table)
    assert table.select_dtypes("number").notna().all(axis=None)
    axes = solution.plot()
    assert second.replace("_", " ") in axes.get_legend().get_title().get_text()
    assert all(np.isfinite(line.get_ydata()).all() for line in axes.lines)
    people = solution.distribution()
    assert 0 < people.gini("consumption") < 1
    assert people.quantile(second, 0.3) <= people.quantile(second, 0.9)
    assert np.isfinite(solution.euler_errors(**{"work": 1} if name == "choice" else {})).all()
    again = pickle.loads(pickle.dumps(solution))
    assert again.consumption(2, **somewhere(name)) == solution.consumption(2, **somewhere(name))


@EVERY
def test_a_distribution_as_start_sets_both_states(name):
    solution = solved(name)
    path = solution.transition(start=solution.distribution(), horizon=3)
    for column in columns_of(name):
        assert_allclose(path.means(column), solution.distribution().mean(column), 1e-5, 1e-9)


def test_a_number_as_start_gives_the_initial_stock():
    solution = solved("experience")
    assert solution.transition(start=1.0, horizon=2).means("experience")[0] == pytest.approx(0.2)
    panel = solution.simulate(agents=5, periods=1, initial_assets=1.0)
    assert_allclose(panel["experience"], 0.2)
