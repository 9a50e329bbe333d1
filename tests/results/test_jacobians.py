"""Jacobians and paths at given prices, against each other and against budget identities."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetmacro as hm
from tests.models import (
    ANNUAL,
    JOBS,
    LEISURE,
    LIFE,
    QUARTERLY,
    SAVER,
    Borrower,
    Cara,
    Miser,
    TaxedWorker,
    skills,
)

R, T = 0.02, 120
BASE = {"discount": 0.94, "productivity": skills(states=3)}
PLAIN = hm.MarkovConsumer(**BASE, risk_aversion=2)
AGENTS = {
    "markov": PLAIN,
    "debt": PLAIN.replace(borrowing_limit=-0.5),
    "natural": PLAIN.replace(borrowing_limit="natural"),
    "hours": PLAIN.replace(hours=LEISURE),
    "jobs": hm.KSConsumer(discount=0.94, employment=JOBS, hours=1, replacement_rate=0.3),
    "worker": hm.MultiTypeWorker(discount=0.94, employment=JOBS, home_income=0.3),
    "permanent": SAVER.replace(survival=0.94, annuities=True, nodes=3),
    "spells": SAVER.replace(
        survival=0.94, annuities=True, nodes=3, unemployment=0, employment=JOBS
    ),
    "life": LIFE,
    "life in debt": LIFE.replace(borrowing_limit="natural", population_growth=1.01),
    "bequests": LIFE.replace(annuities=False, bequest_weight=2, bequest_shift=0.5),
    "taxed": TaxedWorker(**BASE),
    "cara": Cara(**BASE),
    "kink": Borrower(**BASE, borrowing_limit=-1),
    "miser": Miser(**BASE, risk_aversion=2),
    "types": hm.Population([PLAIN, PLAIN.replace(discount=0.9), LIFE], weights=[0.5, 0.2, 0.3]),
}
PARAMETERS = {
    "markov": ["risk_aversion", "productivity", "productivity.transition.1.0", "survival"],
    "debt": ["borrowing_limit"],
    "hours": ["consumption_share"],
    "jobs": ["job_finding", "job_loss", "replacement_rate"],
    "worker": ["efficiency"],
    "permanent": ["growth", "permanent_sd", "transitory_sd", "unemployment", "survival"],
    "spells": ["job_finding"],
    "life": ["pension", "growth", "growth.2", "survival", "initial_wealth", "population_growth"],
    "bequests": ["bequest_weight"],
    "taxed": ["progressivity"],
    "cara": ["absolute"],
    "kink": ["spread"],
    "miser": ["taste"],
}


@cache
def solved(name):
    return AGENTS[name].solve(r=R)


@pytest.mark.parametrize("name", AGENTS)
def test_columns_match_one_date_perturbations(name):
    solution, outputs = solved(name), ["assets", "consumption", "labor"]
    inputs = ["r", "w", "lump_sum", "discount", *PARAMETERS.get(name, ())]
    horizon = 25 if "life" in name or name in ("types", "bequests") else T
    J = solution.jacobian(horizon=horizon, outputs=outputs, inputs=inputs)
    still = solution.transition(horizon=horizon)
    assert np.ptp(still.assets) < 1e-7
    assert still.assets[0] == pytest.approx(solution.distribution().mean("assets"), abs=1e-7)
    for moved in inputs:
        for date in (0, 7) if moved in ("r", "w") else (3,):
            step = -2e-5 if moved == "survival" else 2e-5
            path = hm.Shift(step * (np.arange(date + 1) == date))
            direct = (solution.transition({moved: path}, horizon=horizon) - still) / step
            size = np.abs(direct.to_numpy()).max()
            assert size > 1e-3
            for output in outputs:
                error = np.abs(J[output][moved][:, date] - direct[output]).max()
                assert error < 4e-3 * size, (moved, date, output)


@pytest.mark.parametrize("name", [name for name in AGENTS if name not in ("kink", "bequests")])
def test_news_is_spent_in_present_value(name):
    solution = solved(name)
    J = solution.jacobian(horizon=T, outputs=["consumption", "income", "assets"], inputs=["w"])
    spent, received, saved = (J[output]["w"][:, :20] for output in J)
    prices = (getattr(AGENTS[name], "population_growth", 1) / (1 + R)) ** np.arange(T)
    left = prices @ (received - spent) - prices[-1] * saved[-1]
    assert np.abs(left).max() < 2e-5 * np.abs(received).max()


@pytest.mark.parametrize("name", ["markov", "permanent", "life", "types"])
def test_the_first_column_of_mpcs_is_a_small_cheque(name):
    solution = solved(name)
    cheque = solution.distribution().cheque(1e-6, periods=4, proportional=True)
    assert solution.intertemporal_mpcs(horizon=4)[:, 0] == pytest.approx(cheque, rel=3e-3)


def test_the_quarterly_jacobian_is_sequence_jacobians():
    steady = hm.AiyagariMarket(QUARTERLY).solve()
    J = QUARTERLY.solve(r=steady.r, w=steady.w).jacobian(horizon=300)
    peer = {
        ("assets", "r"): [27.8623, 42.2299, 39.8833, 10.6912],
        ("assets", "w"): [0.93227, 0.72061, 0.43512, -0.14150],
        ("consumption", "r"): [0.66865, 1.10474, 1.02950, -0.46079],
        ("consumption", "w"): [0.067735, 0.057972, 0.011661, 0.006140],
    }
    for (output, price), entries in peer.items():
        assert J[output][price][[0, 10, 50, 20], [0, 10, 20, 50]] == pytest.approx(entries, 2e-3)


def test_the_skeleton_of_responses_loses_nothing():
    long, short = (solved("markov").jacobian(horizon=horizon) for horizon in (300, 90))
    for output in long:
        for price, matrix in short[output].items():
            error = np.abs(long[output][price][:90, :90] - matrix).max()
            assert error < 1e-5 * np.abs(matrix).max()


def test_unemployment_follows_its_flows_and_benefits_stay_paid_for():
    finding = [0.3, 0.3, 0.4]
    path = solved("jobs").transition({"job_finding": finding}, horizon=30)
    rate, loss, rates = 0.07, 0.5 * 0.07 / 0.93, []
    for chance in [*finding, *[0.5] * 27]:
        rates.append(rate := rate * (1 - chance) + (1 - rate) * loss)
    assert 1 - path.means("employed").to_numpy() == pytest.approx(rates, abs=1e-9)
    assert path.income.to_numpy() == pytest.approx(path.labor, abs=1e-9)


@pytest.mark.parametrize("name", ["markov", "permanent", "life"])
def test_functions_of_outcomes_have_jacobians(name):
    outputs = {"square": lambda x: x.consumption**2, "poor": lambda x: x.wealth < 0.3 * x.cash}
    solution, smooth = solved(name), {"square": outputs["square"]}
    J = solution.jacobian(horizon=15, outputs=smooth, inputs="w")["square"]["w"]
    up, down = (solution.transition({"w": [1, 1 + h]}, horizon=15) for h in (1e-4, -1e-4))
    direct = (up.means(smooth["square"]) - down.means(smooth["square"])) / 2e-4
    assert J[:, 1] == pytest.approx(direct, abs=2e-3 * direct.abs().max())
    for jumpy in ("mpc", {"poor": outputs["poor"]}):
        with pytest.raises(hm.ParameterError, match="jumps"):
            solution.jacobian(horizon=5, outputs=jumpy)


@pytest.mark.parametrize("name", ["markov", "permanent", "life", "types"])
def test_a_reform_ends_in_the_new_distribution(name):
    new = AGENTS[name].solve(r=0.035, w=1.2)
    horizon = 14 if name == "life" else 150
    path = solved(name).transition(to=new, horizon=horizon)
    last, settled = path.distribution_at(horizon - 1), new.distribution()
    assert path.assets.iloc[-1] == pytest.approx(settled.mean("assets"), rel=2e-3)
    assert last.mean("consumption") == pytest.approx(path.consumption.iloc[-1], rel=1e-6)
    assert last.gini("consumption") == pytest.approx(settled.gini("consumption"), abs=2e-3)


def test_a_path_from_no_assets_is_that_of_a_panel():
    solution = solved("markov")
    panel = solution.simulate(agents=100_000, periods=12, columns=["assets"])
    path = solution.transition(start=0.0, horizon=12)
    assert path.assets.to_numpy() == pytest.approx(panel.mean("assets", by="period"), rel=0.02)
    later = solution.transition(start=solution.simulate(periods=6).distribution(), horizon=6)
    assert later.assets.to_numpy() == pytest.approx(path.assets[6:], rel=0.05)


def test_a_start_far_above_the_grid_keeps_its_wealth():
    solution = solved("markov")
    first = solution.transition(start=5000.0, horizon=3)
    budget = first.assets + first.consumption - first.income
    assert budget.to_numpy() == pytest.approx((1 + R) * np.append(5000, first.assets[:2]), rel=1e-6)


def test_a_cohort_is_followed_for_as_long_as_it_lives():
    solution = solved("life")
    path = solution.transition(start=solution.distribution(age=4), births=False, horizon=20)
    assert path.assets.to_numpy() == pytest.approx(solution.profile().assets.iloc[5:], abs=1e-8)
    with pytest.raises(hm.ParameterError, match="births=False"):
        solution.transition(start=solution.distribution(age=4))


def test_groups_add_up_to_the_whole():
    path = solved("types").transition({"w": [0.8, 0.9]}, horizon=15)
    by_type = path.means("consumption", by="type")
    assert (by_type @ [0.5, 0.2, 0.3]).to_numpy() == pytest.approx(path.consumption)
    assert by_type.loc[1, "2"] == pytest.approx(
        path.distribution_at(1).mean("consumption", by="type")["2"]
    )
    path = solved("markov").transition({"w": [0.8, 0.9]}, horizon=15)
    halves = path.follow("consumption", by="assets", cuts=[0.5])
    assert halves.mean(axis=1).to_numpy() == pytest.approx(path.consumption)
    assert (halves["0-50%"] < halves["50-100%"]).all()
    path = solved("life").transition({"w": [0.8, 0.9]}, horizon=15)
    cohorts, ages = path.follow("assets", by="age"), path.means("assets", by="age")
    assert cohorts[2].iloc[:9].to_numpy() == pytest.approx(np.diagonal(ages, 3))
    assert cohorts[2].iloc[9:].isna().all()


def test_a_shift_keeps_the_differences_between_types():
    people = hm.Population([PLAIN, PLAIN.replace(discount=0.9)])
    shift = 0.01 * 0.5 ** np.arange(12)
    both = people.solve(r=R).transition({"discount": hm.Shift(shift)})
    each = [a.solve(r=R).transition({"discount": a.discount + shift}) for a in people.agents]
    assert both.to_numpy() == pytest.approx((each[0] + each[1]).to_numpy() / 2)
    with pytest.raises(hm.ParameterError, match=r"ambiguous.*Shift"):
        people.solve(r=R).transition({"discount": 0.94 + shift})


def test_a_credit_crunch_is_foreseen_or_refused():
    solution = AGENTS["debt"].solve(r=0.0)
    path = solution.transition({"borrowing_limit": [-0.5, -0.5, -0.5, 0.4]}, horizon=8)
    lowest = [path.distribution_at(t).quantile("assets", 0) for t in (2, 3)]
    assert lowest[0] > -0.5
    assert lowest[1] >= 0.4
    with pytest.raises(hm.ParameterError, match=r"At date 0.*cannot keep within"):
        solution.transition({"borrowing_limit": [0.4]}, horizon=8)


class Gift(hm.IndShockConsumer):
    gift: float = 0.0

    def income(self, state, prices):
        return super().income(state, prices) + self.gift


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.jacobian(inputs=["wage"]), "no number called 'wage'"),
        (lambda s: s.jacobian(outputs=["asets"]), "Did you mean 'assets'"),
        (lambda s: s.jacobian(horizon=0), "horizon is 0"),
        (lambda s: s.jacobian(horizon=10**6), "at most 10,000"),
        (lambda s: s.jacobian(horizon=3)["A"], "no Jacobian for 'A'"),
        (lambda s: s.transition({"r": 0.03}), "for ever, use transition"),
        (lambda s: s.transition({"r": [0.03] * 50}), "has not died out"),
        (lambda s: s.transition({"r": [-2]}, horizon=3), "must be above -1"),
        (lambda s: s.transition({"r": [np.nan, R]}), "finite"),
        (lambda s: s.transition({"r": [R] * 9}, horizon=3), "Raise horizon"),
        (lambda s: s.transition({"discount": [0.9, -1, 0.94]}), "At date 1: discount is -1"),
        (lambda s: s.transition(start=-50.0), "cannot keep within"),
        (lambda s: s.transition(to=solved("jobs")), "exogenous states"),
        (lambda s: solved("life").jacobian(inputs=["retirement_age"]), "whole periods"),
        (lambda s: solved("life").jacobian(inputs=["ages"]), "size of the problem"),
        (lambda s: solved("hours").intertemporal_mpcs(source="w"), "choice of hours"),
        (lambda s: ANNUAL.solve(r=0.05).jacobian(), "no stationary distribution"),
        (
            lambda s: (
                Gift(discount=0.9, permanent_sd=0.1, survival=0.9)
                .solve(r=R)
                .jacobian(inputs="gift")
            ),
            "not homogeneous",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hm.ParameterError, match=message):
        call(solved("markov"))


@given(
    name=st.sampled_from(["markov", "hours", "permanent", "life", "jobs"]),
    rates=st.lists(st.floats(-0.05, 0.1), min_size=1, max_size=5),
    wages=st.lists(st.floats(0.5, 1.5), min_size=1, max_size=5),
)
def test_budgets_hold_on_any_path(name, rates, wages):
    path = solved(name).transition({"r": rates, "w": wages}, horizon=8)
    before = np.append(solved(name).distribution().mean("assets"), path.assets[:-1])
    interest = np.append(rates, [R] * (8 - len(rates)))
    spent = path.assets + path.consumption - path.income
    assert spent.to_numpy() == pytest.approx((1 + interest) * before, abs=1e-6)
