"""Households with a second state in equilibrium."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.parameters import values_of
from tests.models import goods_gap
from tests.second_state.models import AGENTS, CONVEX, SHORT, Saver, small
from tests.test_every_way import FIRM, GOVERNMENT

pytestmark = pytest.mark.slow


def with_spread(agent):
    """Return the agent, if its liquid assets earn 3% less than the market's rate."""

    def gross_return(self, assets, state, prices):
        return 0.97 + prices.r

    cls = type("Spread", (type(agent),), {"gross_return": gross_return})
    return cls(**{name: getattr(agent, name) for name in values_of(agent)})


def household(name):
    agent, second = AGENTS[name]
    agent = small(agent, second, 50, 50) if name == "floor" else agent
    return with_spread(agent) if second == "equity" else agent


def require_linear_paths(steady, parameter, allowed=0.05):
    horizon = 40 if hasattr(steady.market.agents, "ages") else 90
    shock = 1e-4 * 0.5 ** np.arange(horizon)
    linear = steady.impulse_response({parameter: shock})
    path = steady.transition({parameter: hm.Shift(shock)})
    for column in ("C", "r"):
        gap = path[column] - getattr(steady, column) - linear[column]
        assert np.abs(gap).max() < allowed * linear[column].abs().max()
    return path


@pytest.mark.parametrize("name", [name for name in AGENTS if "habit" not in name])
def test_goods_clear_with_all_costs_counted(name):
    estates = "lost" if name in ("calvo", "heirs", "experience", "endless income") else None
    steady = hm.AiyagariMarket(household(name), FIRM, estates=estates).solve()
    people = steady.distribution
    assert goods_gap(steady) < 1e-6
    if AGENTS[name][1] == "equity":
        assert steady.r_illiquid == steady.r
        assert people.mean(lambda x: x.assets + x.next_equity) == pytest.approx(steady.K)
    if name in ("convex", "fixed", "hours", "choice"):
        lost = people.mean("adjustment_cost") + 0.03 * people.mean("wealth")
        assert steady.outside_income == pytest.approx(-lost, abs=1e-6)
    if name in ("convex", "calvo", "house", "permanent", "experience", "record"):
        path = require_linear_paths(steady, "firm.productivity")
        assert goods_gap(path) < 1e-6
        assert path.welfare().mean_gain > 0


@pytest.mark.parametrize("name", ["convex", "experience"])
def test_a_government_taxes_both_assets(name):
    government = GOVERNMENT.replace(capital_tax=0.2)
    agent = household(name).replace(survival=1)
    steady = hm.AiyagariMarket(agent, FIRM, government=government).solve()
    lost = 0.03 * steady.A + steady.distribution.mean("adjustment_cost") if name == "convex" else 0
    assert steady.outside_income == pytest.approx(-lost - 0.02, abs=1e-7)
    assert goods_gap(require_linear_paths(steady, "spending")) < 1e-6


@pytest.mark.parametrize("name", ["heirs", "calvo"])
def test_estates_hold_both_assets(name):
    steady = hm.AiyagariMarket(household(name), FIRM, estates="inherited").solve()
    people = steady.distribution
    lost = people.mean("adjustment_cost") + 0.03 * people.mean("wealth")
    assert steady.outside_income == pytest.approx(
        -lost, abs=2e-5
    )  # coarse grids lose a trace at their tops


@pytest.mark.parametrize(
    "issuer", [{"government": GOVERNMENT}, {"supply": 0.1}], ids=["debt", "supply"]
)
def test_only_liquid_assets_clear_a_bond_market(issuer):
    agent = AGENTS["convex"][0]
    market = hm.BondMarket(agent, **issuer, prices={"r_illiquid": 0.06})
    steady = market.solve()
    assert pytest.approx(0.1) == steady.A
    assert steady.distribution.mean("equity") > 0.5
    assert goods_gap(require_linear_paths(steady, "r_illiquid")) < 1e-6


class Shareholder(Saver):
    """Its dividends are paid into cash."""

    def illiquid_return(self, state, prices):
        return 1.0

    def income(self, state, prices):
        return super().income(state, prices) + prices.r * state.equity

    def gross_return(self, assets, state, prices):
        return 1.0


def test_the_search_backs_off_from_rates_that_no_return_hook_shows():
    steady = hm.AiyagariMarket(small(Shareholder(**SHORT, equity=CONVEX), "equity"), FIRM).solve()
    assert 0 < steady.r < 1 / 0.9 - 1
    assert steady.distribution.mean(lambda x: x.assets + x.next_equity) == pytest.approx(steady.K)


def test_types_with_and_without_a_second_state_share_a_market(tmp_path):
    types = hm.Population([household("convex"), hm.MarkovConsumer(**SHORT)])
    steady = hm.AiyagariMarket(types, FIRM).solve()
    equity = steady.solution[0].distribution().mean("next_equity")
    assert pytest.approx(steady.A + equity / 2) == steady.K
    require_linear_paths(steady, "firm.productivity")
    assert steady.solution.simulate(agents=50, periods=3)["consumption"].shape == (3, 50)
    hm.save(steady, tmp_path / "steady.nc")
    assert hm.load(tmp_path / "steady.nc").distribution.mean("assets") == pytest.approx(steady.A)


def test_a_reform_leads_to_its_own_steady_state():
    market = hm.AiyagariMarket(household("convex"), FIRM)
    after = market.replace(firm=FIRM.replace(productivity=1.03)).solve()
    path = market.solve().transition(to=after, horizon=100)
    assert path.K.iloc[-1] == pytest.approx(after.K, rel=1e-4)
    assert 0.02 < path.welfare().mean_gain < 0.06


def test_the_two_asset_hank_has_the_responses_of_the_finest_grids():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "two_asset_hank.py"))
    market = example["calibrated"]()
    assert market.discount == pytest.approx(0.97764, abs=3e-4)
    assert_allclose([market.agents.equity.convex_cost, market.disutility], [6.89, 1.615], 0.03)
    steady = market.solve()
    for shock, column, right in (
        ("surprise", "Y", [0.508, 0.309, 0.056, -0.012]),
        ("surprise", "C", [0.179, 0.130, 0.036, 0]),
        ("surprise", "inflation", [0.069, 0.038, 0.007, 0.001]),
        ("tfp", "Y", [1.024, 0.830, 0.438, 0.040]),
    ):
        response = 100 * steady.impulse_response({shock: example["SHOCKS"][shock]})[column]
        assert_allclose(response[[0, 1, 4, 20]], right, atol=max(0.03 * right[0], 0.004))
