"""Households with a choice or a floor under every method, each checked against another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.choices.models import (
    AGENTS,
    PARTICIPANT,
    SMALL,
    Career,
    Participant,
    Plain,
    Saver,
    Worker,
    solved,
)
from tests.models import Capital, cheque_and_surprise, goods_gap

QUICK = ("searcher", "floor")
EVERY = pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in AGENTS]
)
FIRM = hm.CobbDouglas(depreciation=0.15)
GOVERNMENT = hm.Government(balance="labor_tax", spending=0.02, debt=0.1, hook_taxes=True)
MARKETS = {
    "aiyagari": (lambda agent: hm.AiyagariMarket(agent, FIRM), "firm.productivity"),
    "bond": (lambda agent: hm.BondMarket(agent, government=GOVERNMENT), "w"),
    "subclass": (lambda agent: Capital(agent, depreciation=0.15), "tfp"),
}


def columns_of(people):
    extra = ("work", "last_work", "status", "top_up", "hours")
    return ["assets", "consumption", "labor", *(name for name in extra if name in people.columns)]


@EVERY
def test_budgets_hold_in_every_cell(name):
    cells = solved(name).distribution().to_frame()
    top_up = cells.get("top_up", 0.0)
    inflow = cells.wealth + cells.capital_income + cells.income + top_up
    assert_allclose(cells.consumption + cells.assets, inflow, 1e-9, 1e-9)
    assert cells.mass.sum() == pytest.approx(1)
    assert (cells.consumption > 0).all()


@EVERY
def test_a_panel_agrees_with_the_histogram(name):
    solution = solved(name)
    people = solution.distribution()
    panel = solution.simulate(agents=12_000, periods=72, burn_in=60)
    if name == "life":
        people = solution.distribution(age=11)
        start = solution.simulate(agents=12_000, periods=1, initial_assets="stationary")
        assert start.mean("work") == pytest.approx(solution.distribution().mean("work"), abs=0.02)
    for column in columns_of(people):
        values = panel[column][-1]
        error = 4 * (people.variance(column) / values.size) ** 0.5
        assert values.mean() == pytest.approx(people.mean(column), abs=error + 1e-12), column


@EVERY
def test_jacobians_agree_with_direct_differences(name):
    solution = solved(name)
    columns = columns_of(solution.distribution())
    inputs = [
        "r",
        "w",
        "discount",
        *{"searcher": ["finding"], "floor": ["net.level"]}.get(name, []),
    ]
    inputs += ["work.taste_scale"] if "work" in columns else []
    J = solution.jacobian(horizon=12, outputs=columns, inputs=inputs)
    for moved in inputs:
        for date in (0, 4):
            step = 2e-6 * (np.arange(12) == date)
            up, down = (solution.transition({moved: hm.Shift(sign * step)}) for sign in (1, -1))
            for column in columns:
                direct = (up.means(column) - down.means(column)) / 4e-6
                size = np.abs(direct).max()
                assert_allclose(J[column][moved][:, date], direct, atol=0.002 * size + 1e-5)


@EVERY
def test_a_cheque_is_spent_as_a_surprise_payment_is(name):
    assert_allclose(*cheque_and_surprise(solved(name)), atol=1e-5)
    assert 0 < solved(name).distribution().cheque(0.3)[0] < 1


def test_the_cheques_of_groups_by_option_add_up():
    people = solved("worker").distribution()
    groups = people.groups("work").values()
    assert_allclose(sum(own.share * own.cheque(0.5) for own in groups), people.cheque(0.5))


@pytest.mark.slow
@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", AGENTS)
def test_stationary_markets(name, market):
    build, parameter = MARKETS[market]
    if (name, market) == ("searcher", "bond"):  # no tax on wages could pay for its benefits
        with pytest.raises(hm.ConvergenceError, match="There may be no equilibrium"):
            build(AGENTS[name]).solve()
        return
    steady = build(AGENTS[name]).solve()
    assert steady.distribution.mean("labor") == pytest.approx(steady.L)
    assert market == "subclass" or goods_gap(steady) < 1e-7
    if market == "bond":  # every top-up and benefit is in the budget
        assert steady.outside_income == pytest.approx(-0.02, abs=1e-7)
    horizon = 50 if name == "life" else 80
    shock = 1e-4 * 0.5 ** np.arange(horizon)
    linear = steady.impulse_response({parameter: shock})
    path = steady.transition({parameter: hm.Shift(shock)})
    for column in ("C", "r", "L"):
        size = linear[column].abs().max() + 1e-6
        assert np.abs(path[column] - getattr(steady, column) - linear[column]).max() < 0.03 * size
    assert path.welfare().mean_gain > 0


@pytest.mark.slow
def test_pensions_are_paid_for_by_those_who_choose_to_work():
    steady = hm.AiyagariMarket(AGENTS["life"], FIRM).solve()
    retired = steady.distribution.where("retired")
    pensions = retired.share * (retired.mean("income") - 0.2 * retired.mean(idle))
    assert steady.pension_tax * steady.w * steady.L == pytest.approx(pensions, rel=1e-6)
    with pytest.raises(hm.ParameterError, match="Solve a market"):
        hm.pension_tax(AGENTS["life"])


def idle(x):
    return (1 - x.work) * x.permanent_income


@pytest.mark.slow
def test_a_market_without_taste_shocks_has_transitions_but_no_derivatives():
    agent = AGENTS["worker"].replace(work=hm.Choice([0, 1]))
    steady = hm.AiyagariMarket(agent, FIRM).solve()
    shock = {"firm.productivity": hm.Shift(0.02 * 0.7 ** np.arange(80))}
    path = steady.transition(shock)
    assert goods_gap(path) < 1e-6
    smooth = hm.AiyagariMarket(agent.replace(work=hm.Choice([0, 1], 0.002)), FIRM).solve()
    assert_allclose(path.K - steady.K, smooth.transition(shock).K - smooth.K, atol=0.001 * steady.K)
    for refused in (
        steady.solution.jacobian,
        steady.solution.intertemporal_mpcs,
        lambda: steady.impulse_response({"firm.productivity": [0.01]}, horizon=50),
        lambda: steady.moments({"firm.productivity": hm.AR1(persistence=0.5, innovation_sd=0.01)}),
    ):
        with pytest.raises(hm.ParameterError, match=r"work\.taste_scale is 0"):
            refused()


def test_a_surprise_in_chances_meets_the_old_searchers():
    solution = solved("searcher")
    people = solution.distribution()
    offers = solution.transition({"finding": [0.5]}, horizon=2).means("offer")[0]
    searching = people.mean(lambda x: x.status == 1)
    assert offers - people.mean("offer") == pytest.approx(0.1 * searching)


def test_newborns_and_a_numeric_start_have_the_declared_shares():
    solution = solved("searcher")
    assert solution.transition(start=1.0, horizon=2).means("offer")[0] == pytest.approx(0.8)
    assert solution.simulate(agents=20_000, periods=1).mean("offer") == pytest.approx(0.8, abs=0.01)
    assert solved("sticky").transition(start=1.0, horizon=2).means("last_work")[0] == 0


def test_a_distribution_as_start_carries_the_options():
    solution = solved("sticky")
    people = solution.distribution()
    path = solution.transition(start=people.where(lambda x: x.work == 1), births=False, horizon=2)
    assert path.means("last_work")[0] == pytest.approx(1)
    at_rest = solution.transition(start=people, horizon=3)
    assert_allclose(at_rest.means("work"), people.mean("work"), 1e-7)
    assert_allclose(at_rest.means("work", by="employed")[False], 0)


class Ageing(hm.LifeCycleConsumer):
    care: hm.Choice = hm.Choice([0])
    health: hm.MarkovChain = hm.MarkovChain([0, 1], [[0.5, 0.5], [0.0, 1.0]], names=["ill", "well"])

    def choice_chances(self, state, prices):
        return {"health.transition.well.ill": 0.1 * (state.age == 21), "health.transition.0.1": 0}


def test_chances_are_of_the_age_that_is_left():
    profile = Ageing(ages=4, first_age=20, discount=1).solve(r=0).profile("health")
    assert_allclose(profile.health, [1, 1, 0.9, 0.9])


def test_under_log_utility_the_gain_follows_from_expected_values():
    before = Worker(**SMALL).solve(r=0.03)
    after = Worker(**SMALL).solve(r=0.03, w=1.1)
    gains = before.transition(to=after, horizon=60).welfare().to_frame()
    cell = gains.loc[gains.mass.idxmax()]
    where = {"wealth": cell.wealth, "state": int(cell.state)}
    change = after.expected_value(**where) - before.expected_value(**where)
    assert cell.gain == pytest.approx(np.expm1(0.1 * change), rel=1e-4)


class Scaled(Worker):
    """Gets more utility from each unit of consumption, as if all of it were raised."""

    factor: float = 1.0

    def utility(self, c, state):
        return -1 / (self.factor * c)

    def marginal_utility(self, c, state):
        return 1 / (self.factor * c**2)

    def inverse_marginal_utility(self, x, state):
        return (self.factor * x) ** -0.5


def test_the_gain_raises_consumption_alone():
    solution = Scaled(**SMALL, risk_aversion=2).solve(r=0.03)
    path = solution.transition({"factor": [1.001] * 150}, horizon=160)
    assert path.welfare().mean_gain == pytest.approx(0.001, rel=0.01)
    with pytest.raises(hm.ParameterError, match=r"work\.taste_scale changes"):
        solution.transition({"work.taste_scale": [0.2]}, horizon=5).welfare()


@pytest.mark.parametrize("risk_aversion", [1, 2])
def test_permanent_income_scales_values_and_leaves_chances(risk_aversion):
    solution = AGENTS["permanent"].replace(risk_aversion=risk_aversion).solve(r=0.03)
    richer = {"wealth": [0.0, 6.0], "permanent_income": 3}
    assert_allclose(solution.probabilities(**richer), solution.probabilities([0, 2]))
    assert_allclose(solution.expected("labor", **richer), 3 * solution.expected("labor", [0, 2]))
    value = solution.expected_value([0, 2])
    right = value / 3 if risk_aversion == 2 else value + np.log(3) / (1 - 0.95 * 0.9)
    assert_allclose(solution.expected_value(**richer), right)


def test_a_choice_of_one_option_changes_nothing_under_permanent_shocks():
    options = {"discount": 0.95, "permanent_sd": 0.1, "growth": 1.02, "unemployment": 0.01}
    for risk_aversion in (1, 3):
        fine = hm.AssetGrid(points=5000)
        plain = hm.IndShockConsumer(**options, risk_aversion=risk_aversion, grid=fine).solve(r=0.02)
        one = Saver(**options, risk_aversion=risk_aversion, work=hm.Choice([1]), effort=0)
        cash = [0.2, 1, 5]
        assert_allclose(one.solve(r=0.02).value(cash, work=1), plain.value(cash), 3e-5)
        assert_allclose(one.solve(r=0.02).consumption(cash, work=1), plain.consumption(cash), 1e-4)


class Flat(hm.LifeCycleConsumer):
    """Earnings that rise with age, through permanent income or through the hook."""

    work: hm.Choice = hm.Choice([0, 1])
    rise: float = 1.0

    def income(self, state, prices):
        return np.where(state.work, state.permanent_income * self.rise**state.age, 0.4)

    def choice_utility(self, state):
        return -0.5 * state.work

    def choice_allowed(self, state, prices):
        return (state.work == 1) | (state.permanent_income * self.rise**state.age > 1.2)


def test_hooks_need_not_scale_if_permanent_income_is_certain():
    life = {"ages": 10, "discount": 0.98, "risk_aversion": 2}
    grown, written = Flat(**life, growth=1.05).solve(r=0.02), Flat(**life, rise=1.05).solve(r=0.02)
    for age in (0, 5, 8):
        wealth = [0.0, 1.0, 4.0]
        values = [own.expected_value(wealth, age=age) for own in (grown, written)]
        assert_allclose(*values, 1e-5)


def test_top_up_is_a_level_and_options_count_heads():
    people = solved("permanent floor").distribution()
    by_income = people.ratios(1)
    assert people.mean("top_up") == pytest.approx(by_income.share * by_income.mean("top_up"))
    assert by_income.quantile("top_up", 1.0) <= 0.5
    workers = solved("permanent").distribution()
    assert workers.mean("work") == pytest.approx(workers.ratios(0).mean("work"))


class Landlord(hm.MarkovConsumer):
    """A higher return on the assets beyond a threshold."""

    only: hm.Choice | None = None

    def gross_return(self, assets, state, prices):
        return 1 + prices.r + 0.06 * np.clip(1 - 2 / np.maximum(assets, 1), 0, 1)


def test_a_return_that_rises_needs_the_envelope():
    with pytest.raises(hm.ParameterError, match=r"hm\.Choice\(\[0\]\)"):
        Landlord(**SMALL).solve(r=0.03)
    solution = Landlord(**SMALL, only=hm.Choice([0])).solve(r=0.03)
    saved = solution.assets(np.linspace(0.5, 6, 2000), state=2, only=0)
    assert not ((saved > 1.99) & (saved < 2.01)).any()  # nobody stops at the threshold
    assert np.median(solution.euler_errors(only=0)) < 1e-4


def test_euler_errors_are_small_with_taste_shocks():
    errors = PARTICIPANT.solve(r=0.005).euler_errors(np.linspace(0.5, 20, 40), state=7, status=2)
    assert errors.max() < 2e-3


def test_options_are_numbers_and_not_places():
    agent = Plain(**SMALL, only=hm.Choice([2.5, -1], taste_scale=1.0))
    people = agent.solve(r=0.03).distribution()
    assert people.mean("only") == pytest.approx(0.75)
    assert set(people.groups("state")) == {0, 1, 2}


def test_a_taste_for_work_is_estimated_from_employment():
    agent = AGENTS["worker"].replace(grid=hm.AssetGrid(points=150))
    truth = agent.replace(work=hm.Choice([0, 1], taste_scale=0.15))
    target = hm.Target.mean("work", truth.solve(r=0.03).distribution().mean("work"))
    fit = hm.estimate(agent, ["work.taste_scale"], [target], solve={"r": 0.03})
    assert fit.parameters["work.taste_scale"] == pytest.approx(0.15, rel=1e-3)


def test_plots_break_at_jumps_and_tables_name_the_options():
    solution = Career(ages=4, discount=1, work=hm.Choice([0, 1])).solve(r=0)
    lines = solution.plot().get_lines()
    assert any(np.isnan(line.get_xdata()).any() for line in lines)
    assert set(solution.to_frame().work) == {0, 1}
    assert "options of work" in str(solution)


class Locked(hm.MarkovConsumer):
    side: hm.Choice = hm.Choice([0, 1, 2], taste_scale=1.0, initial=0)
    first_free: bool = True

    def choice_allowed(self, state, prices):
        leaving = (state.last_side == 0) & (state.side > 0) & self.first_free
        return leaving | (
            (state.side == state.last_side) & ((state.side > 0) | (not self.first_free))
        )

    def choice_utility(self, state):
        return 1.0 * (state.side == 1 + (state.productivity > 1))


def test_a_long_run_that_depends_on_the_start_is_refused():
    with pytest.raises(hm.ParameterError, match="depends on where"):
        Locked(**SMALL).solve(r=0.03).distribution()
    assert Locked(**SMALL, first_free=False).solve(r=0.03).distribution().mean("side") == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["searcher", "permanent", "floor"])
def test_foreseen_jacobians_are_those_of_every_step(name):
    long, short = (solved(name).jacobian(horizon=horizon) for horizon in (300, 96))
    for output in ("assets", "consumption"):
        for moved in "rw":
            right = short[output][moved]
            assert_allclose(long[output][moved][:96, :96], right, atol=5e-4 * np.abs(right).max())


@pytest.mark.slow
def test_results_hold_on_finer_grids():
    solution = Participant(**SMALL).solve(r=0.03)
    report = hm.check_accuracy(solution, {"labor": lambda own: own.distribution().mean("labor")})
    assert report.error["labor"] < 2e-4
