import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hetmacro as hm
from hetmacro.markets.parts.people import types_of
from tests.models import (
    ANNUAL,
    ANNUAL_FIRM,
    JOBS,
    LEISURE,
    LIFE,
    QUARTERLY,
    Borrower,
    Cara,
    TaxedWorker,
    goods_gap,
    skills,
)

DEBTOR = ANNUAL.replace(borrowing_limit=-1)
MARKETS = {
    "quarterly, CRRA 0.5": hm.AiyagariMarket(QUARTERLY.replace(risk_aversion=0.5)),
    "annual, CRRA 10": hm.AiyagariMarket(ANNUAL.replace(risk_aversion=10), ANNUAL_FIRM),
    "unemployment, CRRA 10": hm.AiyagariMarket(hm.KSConsumer(risk_aversion=10, employment=JOBS)),
    "natural limit": hm.AiyagariMarket(ANNUAL.replace(borrowing_limit="natural"), ANNUAL_FIRM),
    "capital of 0.1": hm.AiyagariMarket(ANNUAL, ANNUAL_FIRM.replace(productivity=0.07)),
    "capital of 1000": hm.AiyagariMarket(ANNUAL, ANNUAL_FIRM.replace(productivity=25)),
    "types": hm.AiyagariMarket([ANNUAL, DEBTOR.replace(discount=0.9)], ANNUAL_FIRM),
    "hours": hm.AiyagariMarket(ANNUAL.replace(hours=LEISURE), ANNUAL_FIRM),
    "annuities": hm.AiyagariMarket(ANNUAL.replace(survival=0.98, annuities=True), ANNUAL_FIRM),
    "between": hm.AiyagariMarket(ANNUAL, ANNUAL_FIRM.replace(depreciation_timing="between")),
    "taxed": hm.AiyagariMarket(TaxedWorker(discount=0.96, productivity=skills()), ANNUAL_FIRM),
    "cara": hm.AiyagariMarket(Cara(discount=0.96, productivity=skills()), ANNUAL_FIRM),
    "bond": hm.BondMarket(DEBTOR),
    "bond, natural limit": hm.BondMarket(ANNUAL.replace(borrowing_limit="natural")),
    "bond, taxed": hm.BondMarket(TaxedWorker(discount=0.96, productivity=skills()), supply=2),
    "bond, cara": hm.BondMarket(Cara(discount=0.96, productivity=skills(), borrowing_limit=-2)),
    "bond, kink": hm.BondMarket(Borrower(discount=0.96, productivity=skills(), borrowing_limit=-2)),
}


@pytest.mark.parametrize("name", MARKETS)
def test_defaults_are_within_2e_5_of_a_far_finer_grid_and_goods_clear(name):
    market = MARKETS[name]
    steady = market.solve()
    finer = [agent.replace(grid=hm.AssetGrid(points=5000)) for agent in types_of(market.agents)]
    assert steady.r == pytest.approx(market.replace(agents=finer).solve().r, abs=2e-5)
    assert goods_gap(steady) < 2e-7
    if not ("taxed" in name or "kink" in name):
        assert abs(steady.outside_income) < 2e-7 * steady.Y


def test_the_answer_of_sequence_jacobian_on_4000_points():
    steady = hm.AiyagariMarket(QUARTERLY).solve()
    assert steady.r == pytest.approx(0.0171657, abs=1e-5)
    assert pytest.approx(28.5249, rel=4e-4) == steady.K
    alone = QUARTERLY.solve(r=steady.r, w=steady.w).distribution()
    assert alone.mean("assets") == pytest.approx(steady.K, rel=2e-3)


def test_outside_income_is_what_the_budgets_say():
    taxed = MARKETS["taxed"].solve()
    pay = taxed.w * skills().values
    assert taxed.outside_income == pytest.approx(skills().stationary @ (pay**0.82 - pay), abs=1e-6)
    home = hm.AiyagariMarket(hm.KSConsumer(employment=JOBS, home_income=0.1, replacement_rate=0.05))
    assert home.solve().outside_income == pytest.approx(0.07 * 0.1, abs=1e-6)
    lost = hm.AiyagariMarket(ANNUAL.replace(survival=0.98), estates="lost").solve()
    assert lost.outside_income == pytest.approx(-0.02 * (1 + lost.r) * lost.K)
    bonds = hm.BondMarket(ANNUAL, supply=3).solve()
    assert (bonds.A, bonds.outside_income) == pytest.approx((3, 3 * bonds.r))


@settings(max_examples=12)
@given(st.floats(0.5, 10), st.floats(0.9, 0.99), st.floats(0.05, 0.7), st.floats(-1, 0))
def test_any_sensible_economy_clears_below_the_rate_of_time_preference(rho, beta, sd, limit):
    agent = hm.MarkovConsumer(
        discount=beta, risk_aversion=rho, productivity=skills(0.9, sd, 3), borrowing_limit=limit
    )
    steady = hm.AiyagariMarket(agent, ANNUAL_FIRM).solve()
    assert steady.r < 1 / beta - 1
    assert steady.r == pytest.approx(0.36 * steady.Y / steady.K - 0.08)
    assert goods_gap(steady) < 2e-7


def test_splitting_a_type_changes_nothing():
    one, two = (
        hm.AiyagariMarket(a).solve() for a in (ANNUAL, hm.Population([ANNUAL] * 2, [0.2, 0.8]))
    )
    assert two.r == pytest.approx(one.r, abs=1e-10)
    assert two.distribution.gini() == pytest.approx(one.distribution.gini(), abs=1e-7)


@pytest.mark.parametrize("hours", [1.0, LEISURE])
def test_as_risk_vanishes_the_economy_approaches_complete_markets(hours):
    markets = [
        hm.AiyagariMarket(ANNUAL.replace(hours=hours, productivity=skills(sd=sd)), ANNUAL_FIRM)
        for sd in (0.2, 0.02, 0.002)
    ]
    complete = markets[-1].complete_markets().solve()
    assert complete.r == pytest.approx(1 / 0.96 - 1)
    assert goods_gap(complete) < 1e-7
    results = [market.solve() for market in markets]
    assert max(steady.solution.euler_errors(1.0, state=2) for steady in results) < 1e-5
    gaps = np.abs([steady.K / complete.K - 1 for steady in results])
    assert gaps[0] > 10 * gaps[1] > 100 * gaps[2]


def test_without_risk_the_most_patient_hold_everything():
    agents = [hm.MarkovConsumer(discount=0.96), hm.MarkovConsumer(discount=0.9)]
    steady = hm.AiyagariMarket(agents).solve()
    assert steady.r == pytest.approx(1 / 0.96 - 1)
    assert list(steady.distribution.mean("assets", by="type")) == pytest.approx([2 * steady.K, 0])


def test_a_capped_search_raises_with_its_last_trial():
    with pytest.raises(hm.ConvergenceError, match="residual") as caught:
        hm.AiyagariMarket(ANNUAL).solve(max_iterations=1)
    assert np.sign(caught.value.residual) == np.sign(
        caught.value.reached.A - caught.value.reached.K
    )


def test_markets_without_an_equilibrium_say_why():
    with pytest.raises(hm.ParameterError, match="cannot be repaid"):
        hm.AiyagariMarket(hm.KSConsumer(employment=JOBS, borrowing_limit=-1)).solve()
    with pytest.raises(hm.ParameterError, match="Lower discount"):
        hm.AiyagariMarket(ANNUAL.replace(discount=1.1)).solve()


class OwnAiyagari(hm.Market):
    """The hooks of AiyagariMarket, as a user would copy them."""

    def unknowns(self):
        return {"r": 0.02}

    def _capital_per_worker(self, r):
        return (0.36 / (r + 0.08)) ** (1 / 0.64)

    def set_prices(self, x):
        return {"w": 0.64 * self._capital_per_worker(x.r) ** 0.36}

    def aggregates(self, x):
        K = self._capital_per_worker(x.r) * x.L
        Y = K**0.36 * x.L**0.64
        investment = x.A - 0.92 * K
        return {"K": K, "Y": Y, "I": investment, "outside_income": x.C + investment - Y}

    def conditions(self, x):
        return {"capital": x.lag(x.A) / x.trend - x.K}


@pytest.mark.parametrize(
    ("agent", "estates"),
    [(ANNUAL, None), (hm.MarkovConsumer(discount=0.96), None), (LIFE, None)]
    + [(ANNUAL.replace(survival=0.98), estates) for estates in ("lost", "inherited")],
)
def test_a_copy_of_the_aiyagari_hooks_gives_the_built_in_equilibrium(agent, estates):
    own = OwnAiyagari(agent, estates=estates).solve().to_frame()
    built_in = hm.AiyagariMarket(agent, ANNUAL_FIRM, estates=estates).solve().to_frame()
    assert list(own) == list(built_in)
    assert own.to_numpy() == pytest.approx(built_in.to_numpy(), rel=3e-4, abs=1e-6)


def withholding(self, x):
    return {"w": 0.9 * 0.64 * (0.36 / (x.r + 0.08)) ** (0.36 / 0.64)}


def with_foreign_assets(self, x):
    return {"capital": x.lag(x.A) - 1.5 - x.K}


@pytest.mark.parametrize("built_in", [False, True], ids=["a subclass", "the built-in class"])
@pytest.mark.parametrize(
    ("hook", "changed", "wage_share", "abroad"),
    [("set_prices", withholding, 0.9 * 0.64, 0), ("conditions", with_foreign_assets, 0.64, 1.5)],
)
def test_a_market_is_solved_through_its_hooks(
    hook, changed, wage_share, abroad, built_in, monkeypatch
):
    if built_in:  # so that the search for the interest rate runs, and not Newton's method
        monkeypatch.setattr(changed, "__module__", hm.AiyagariMarket.__module__)
        monkeypatch.setattr(hm.AiyagariMarket, hook, changed)
        market = hm.AiyagariMarket
    else:
        market = type("Changed", (hm.AiyagariMarket,), {hook: changed})
    steady = market(ANNUAL, ANNUAL_FIRM).solve()
    assert steady.w * steady.L == pytest.approx(wage_share * steady.Y)
    assert steady.distribution.mean("assets") == pytest.approx(steady.K + abroad, rel=1e-6)
    assert steady.solution.prices["w"] == steady.w


@pytest.mark.parametrize(("timing", "kept"), [("within", 1.0), ("between", 0.92)])
def test_investment_makes_up_for_depreciation_and_growth(timing, kept):
    agent = LIFE.replace(population_growth=1.02)
    steady = hm.AiyagariMarket(agent, ANNUAL_FIRM.replace(depreciation_timing=timing)).solve()
    assert pytest.approx((0.08 + 0.02) * steady.K / kept, rel=1e-6) == steady.I


def test_a_household_may_name_its_prices_and_parameters_as_the_market_names_its_variables():
    class Helped(hm.MarkovConsumer):
        population_growth: float = 1.02

        def income(self, state, prices):
            return prices.w * state.productivity + prices.A + prices.debt

    agent = Helped(discount=0.96, productivity=skills())
    steady = hm.AiyagariMarket(agent, ANNUAL_FIRM, prices={"A": 0.1, "debt": 0.2}).solve()
    assert pytest.approx(steady.K) == steady.A
    assert steady.outside_income == pytest.approx(0.3)
