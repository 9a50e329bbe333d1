"""Portfolios and Epstein–Zin preferences under every method, each against another."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import goods_gap
from tests.portfolio.models import AGENTS, ESTATE, LIFE, SMALL, STOCKS, Taxed, solved

QUICK = ("markov", "recursive")
FIRM = hm.CobbDouglas(depreciation=0.12)


def each(names):
    marked = [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in names]
    return pytest.mark.parametrize("name", marked)


EVERY = each(AGENTS)
INVESTORS = each([name for name, agent in AGENTS.items() if agent.portfolio])


def columns_of(name):
    columns = ["assets", "consumption", "wealth", "capital_income"]
    return columns + ["risky_assets", "risky_share", "return_shock"] * bool(AGENTS[name].portfolio)


@EVERY
def test_euler_errors_are_small(name):
    where = {"stocks": 1, "last_stocks": 1} if name == "entry" else {}
    solution = solved(name)
    errors = solution.euler_errors(np.geomspace(0.6, 60, 200), state=0, **where)
    assert np.quantile(errors, 0.98) < 3e-4
    assert np.median(errors) < 2e-5


@EVERY
def test_histogram_and_panel_agree(name):
    solution = solved(name)
    ages = getattr(solution.agent, "ages", None)
    date = 5 if ages else 70
    panel = solution.simulate(agents=30_000, periods=date + 1, burn_in=date, deaths=not ages)
    sample = panel.distribution()
    people = solution.distribution(age=date) if ages else solution.distribution()
    outcomes = columns_of(name)
    if solution.agent.portfolio:
        outcomes += [lambda x: x.wealth * x.return_shock, lambda x: x.capital_income < 0]
    for outcome in outcomes:
        noise = (sample.variance(outcome) / 30_000) ** 0.5
        slack = 0.01 if callable(outcome) else 2e-3 * abs(people.mean(outcome))
        assert abs(sample.mean(outcome) - people.mean(outcome)) < 4 * noise + slack, outcome
    assert sample.gini("wealth") == pytest.approx(people.gini("wealth"), abs=0.012)


@INVESTORS
def test_wealth_is_what_was_saved(name):
    solution = solved(name)
    agent = solution.agent
    if hasattr(agent, "ages"):
        profile = solution.profile("assets", "wealth", "return_shock")
        assert_allclose(profile.wealth[1:], profile.assets[:-1], 1e-8)
        assert_allclose(profile.return_shock, 1, 1e-8)
        return
    people = solution.distribution()
    kept = 1 if agent.annuities else agent.survival
    assert people.mean("wealth") == pytest.approx(kept * people.mean("assets"), 1e-6)
    assert people.mean("return_shock") == pytest.approx(1)
    start = solution.simulate(agents=5000, periods=1, initial_assets="stationary", power=0)
    assert np.corrcoef(start["return_shock"][0], start["capital_income"][0])[0, 1] > 0.2


def test_lives_that_are_cut_short_have_their_own_wealth():
    solution = solved("permanent")
    assert solution.distribution(max_age=1).mean("wealth") == 0
    saved = solution.distribution(max_age=1).mean("assets")
    assert solution.distribution(max_age=2).mean("wealth") == pytest.approx(saved * 0.92 / 1.92)


@EVERY
def test_jacobians_agree_with_direct_differences(name):
    solution = solved(name)
    agent = solution.agent
    inputs = ["r", "risk_aversion"]
    inputs += ["portfolio.excess_return", "portfolio.sd", "limits.1"] * bool(agent.portfolio)
    inputs += ["elasticity_of_substitution"] * bool(agent.elasticity_of_substitution)
    inputs += ["survival"] * (agent.survival != 1)
    outputs = {column: column for column in columns_of(name)}
    outputs["square"] = lambda x: x.wealth**2
    jacobians = solution.jacobian(horizon=9, outputs=outputs, inputs=inputs)
    bump = 1e-6 * (np.arange(9) == 3)
    for moved in inputs:
        up, down = (solution.transition({moved: hm.Shift(x)}) for x in (bump, -bump))
        for output, outcome in outputs.items():
            direct = (up.means(outcome) - down.means(outcome)) / 2e-6
            error = np.abs(jacobians[output][moved][:, 3] - direct).max()
            assert error < 5e-3 * direct.abs().max() + 2e-5, (output, moved)


@each(["markov", "entry", "recursive floor"])
def test_distant_news_agrees_with_direct_differences(name):
    solution = solved(name)
    outputs = ["assets", "risky_assets"] if solution.agent.portfolio else ["assets"]
    jacobians = solution.jacobian(horizon=140, outputs=outputs, inputs=["r"])
    bump = 1e-6 * (np.arange(140) == 110)
    up, down = (solution.transition({"r": 0.02 + x}) for x in (bump, -bump))
    for output in outputs:
        direct = (up.means(output) - down.means(output)) / 2e-6
        assert_allclose(jacobians[output]["r"][:, 110], direct, atol=5e-3 * direct.abs().max())


@INVESTORS
def test_nothing_moves_on_a_path_without_a_change(name):
    solution = solved(name)
    people = solution.distribution()
    path = solution.transition({"w": [1.0] * 4})
    for column in columns_of(name):
        assert_allclose(path.means(column), people.mean(column), 1e-7, err_msg=column)
    later = path.distribution_at(2)
    assert later.mean(lambda x: x.wealth**0.5) == pytest.approx(
        people.mean(lambda x: x.wealth**0.5)
    )
    assert later.ratios().gini("wealth") == pytest.approx(people.ratios().gini("wealth"), 1e-6)
    by_state = people.mean("wealth", by="state")
    assert_allclose(path.means("wealth", by="state").iloc[2], by_state, 1e-6)
    assert path.welfare().mean_gain == 0


def test_a_surprise_meets_the_old_shares():
    solution = solved("markov")
    people = solution.distribution()
    path = solution.transition({"portfolio.excess_return": [-0.17], "limits.1": [0.0]}, horizon=3)
    loss = people.mean("capital_income") - path.means("capital_income")[0]
    assert loss == pytest.approx(0.2 * people.mean("risky_assets"), 1e-3)
    assert path.means("risky_assets")[0] == 0
    assert path.means("capital_income")[1] == pytest.approx(0.02 * path.assets[0])


def test_a_number_starts_safe_and_a_distribution_brings_its_shares():
    solution = solved("markov")
    assert solution.transition(start=3.0, horizon=2).means("capital_income")[0] == pytest.approx(
        0.06
    )
    panel = solution.simulate(agents=9, periods=1, initial_assets=3.0)
    assert_allclose(panel["capital_income"], 0.06)
    half = AGENTS["markov"].replace(portfolio=STOCKS.replace(limits=(0.5, 0.5)))
    for other, mean_return in ((half, 0.035), (half.replace(portfolio=None), 0.02)):
        start = other.solve(r=0.02).distribution()
        earned = solution.transition(start=start, horizon=2).means("capital_income")[0]
        assert earned == pytest.approx(mean_return * start.mean("assets"), 1e-4)


@EVERY
def test_a_rise_in_all_resources_is_that_gain(name):
    agent = AGENTS[name]
    if name in ("entry", "recursive floor", "recursive debt") or getattr(agent, "bequest_shift", 0):
        agent = LIFE.replace(
            portfolio=agent.portfolio, elasticity_of_substitution=agent.elasticity_of_substitution
        )
    if hasattr(agent, "ages"):
        agent = agent.replace(initial_wealth=0)
    path = agent.solve(r=0.02).transition(to=agent.solve(r=0.02, w=1.1), start=0.0, horizon=3)
    gains = path.welfare()
    born = gains.cohorts[1] if hasattr(agent, "ages") else gains.mean_gain
    assert born == pytest.approx(0.1, 2e-3)


@pytest.mark.parametrize("elasticity", [0.5, 1, 1.5])
def test_a_gain_leaves_the_estate_as_it_was(elasticity):
    agent = hm.LifeCycleConsumer(
        ages=1,
        discount=0.97,
        risk_aversion=5,
        portfolio=STOCKS,
        elasticity_of_substitution=elasticity,
        **ESTATE,
    )
    old, new = agent.solve(r=0.02, w=3), agent.solve(r=0.02, w=3.3)
    gain = old.transition(to=new, horizon=2).welfare().cohorts[1]
    c = old.consumption(3)
    degree = 1 - 1 / elasticity
    added = np.log1p(gain) if degree == 0 else c**degree * ((1 + gain) ** degree - 1) / degree
    assert added == pytest.approx(new.value(3.3) - old.value(3), 1e-3)


def test_a_gain_is_the_rise_in_the_certainty_equivalent_over_the_return():
    agent = AGENTS["by state"].replace(
        productivity=1.0, portfolio=STOCKS.replace(limits=(0.6, 0.6))
    )
    old, new = agent.solve(r=0.11), agent.solve(r=0.11, w=1.2)
    people = old.transition(to=new, horizon=2).welfare().distribution.to_frame()
    wealth, gain = people.loc[people.mass.idxmax(), ["wealth", "gain"]]
    shock = hm.Shock.lognormal(0.25, nodes=3)
    paid = wealth * (0.4 * 1.11 + 0.6 * 1.14 * shock.values)

    def sure(solution, wage):
        return (shock.probabilities @ (solution.value(paid + wage) ** 3) ** -3) ** (-1 / 3)

    assert gain == pytest.approx(sure(new, 1.2) / sure(old, 1) - 1, 2e-4)


@EVERY
def test_markets_clear_and_respond_alike(name):
    agent = AGENTS[name]
    dies = agent.survival != 1 and not agent.annuities
    steady = hm.AiyagariMarket(agent, FIRM, estates="inherited" if dies else None).solve()
    assert goods_gap(steady) < 1e-7
    shock = 1e-4 * 0.5 ** np.arange(30 if hasattr(agent, "ages") else 70)
    linear = steady.impulse_response({"firm.productivity": shock})
    path = steady.transition({"firm.productivity": 1 + shock})
    for column in ("C", "K"):
        gap = path[column] - getattr(steady, column) - linear[column]
        assert gap.abs().max() < 0.02 * linear[column].abs().max()
    assert path.welfare().mean_gain > 0


@pytest.mark.parametrize("agent", [AGENTS["permanent"], AGENTS["life"].replace(initial_wealth=0)])
def test_what_portfolios_earn_is_outside_income_and_heirs_get_theirs(agent):
    steady = hm.AiyagariMarket(agent, FIRM, estates="inherited").solve()
    premium = 0.03 * steady.distribution.mean("risky_assets")
    assert steady.outside_income == pytest.approx(premium, 1e-3)


def test_a_government_gets_a_hooks_tax_and_not_the_premium():
    government = hm.Government(balance="spending", hook_taxes=True)
    agent = Taxed(**SMALL, portfolio=STOCKS)
    steady = hm.AiyagariMarket(agent, FIRM, government=government).solve()
    shock = hm.Shock.lognormal(0.25, nodes=3)
    gains = shock.probabilities @ np.maximum((1.03 + steady.r) * shock.values - 1, 0)
    risky = steady.distribution.mean("risky_assets")
    assert steady.spending == pytest.approx(0.1 * gains * risky, 1e-3)


def test_a_bond_market_and_a_population():
    people = hm.Population([AGENTS["markov"], AGENTS["recursive"]], names=["investor", "saver"])
    steady = hm.BondMarket(people, supply=1.5).solve()
    assert steady.distribution.mean("wealth") == pytest.approx(1.5)
    assert "risky_share" not in steady.distribution.columns
    assert steady.solution["investor"].distribution().mean("risky_share") > 0.5


def test_estimation_recovers_the_premium_and_the_elasticity():
    agent = AGENTS["heir"]
    truth = solved("heir").distribution()
    targets = [hm.Target.mean(name, truth.mean(name)) for name in ("assets", "risky_assets")]
    start = agent.replace(
        elasticity_of_substitution=0.5, portfolio=agent.portfolio.replace(excess_return=0.05)
    )
    free = ["elasticity_of_substitution", "portfolio.excess_return"]
    fit = hm.estimate(start, free, targets, solve={"r": 0.02})
    assert_allclose(list(fit.parameters.values()), [0.7, 0.06], 0.01)


def test_tables_plots_cheques_and_a_check_of_accuracy():
    solution = solved("markov")
    frame = solution.to_frame()
    assert_allclose(frame.risky_share, solution.risky_share(frame.cash, state=frame.state))
    assert solution.plot().lines
    people = solution.distribution()
    assert np.ravel(people.cheque(1e-4))[0] == pytest.approx(people.mean("mpc"), 0.01)
    table = hm.check_accuracy(
        solution, {"share": lambda own: own.distribution().mean("risky_share")}
    )
    assert 0 < table.error["share"] < 1e-3


def test_the_unit_of_money_does_not_matter():
    small, large = (AGENTS["by state"].solve(r=0.02, w=wage) for wage in (1, 5e4))
    assert large.consumption(1e5, state=1) == pytest.approx(5e4 * small.consumption(2, state=1))
    assert large.risky_share(1e6, state=1) == pytest.approx(small.risky_share(20, state=1))


def test_memory_does_not_grow_with_the_product_of_nodes():
    def peak(nodes):
        agent = LIFE.replace(nodes=nodes, portfolio=STOCKS.replace(sd=0.1, nodes=nodes))
        tracemalloc.start()
        agent.solve(r=0.02).value(2, age=0)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(3)
    assert peak(20) < 4 * peak(5)


def test_other_households_may_use_the_new_names():
    class Other(hm.MarkovConsumer):
        risky_share: hm.MarkovChain = hm.MarkovChain([0.2, 0.4], [[0.5, 0.5], [0.5, 0.5]])

        def risky_returns(self):
            return 0.0

    people = Other(**SMALL).solve(r=0.02).distribution()
    assert people.mean("risky_share") == pytest.approx(0.3)
