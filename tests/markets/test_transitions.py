"""Markets over time: impulse responses, moments, transitions, governments and users' markets."""

import pickle
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hetmacro as hm
from tests.models import (
    ANNUAL,
    ANNUAL_FIRM,
    JOBS,
    LEISURE,
    LIFE,
    QUARTERLY,
    Capital,
    benchmark,
    goods_gap,
)

FADING = 0.7 ** np.arange(150)
TFP = "firm.productivity"
MARKET = hm.AiyagariMarket(ANNUAL.replace(discount=0.94), ANNUAL_FIRM)
HANK = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hank.py"))
solved = cache(lambda market: market.solve())


def test_the_quarterly_transition_is_sequence_jacobians():
    steady = hm.AiyagariMarket(QUARTERLY).solve()
    path = steady.transition({TFP: [1 + 0.01 * 0.8**t for t in range(300)]})
    assert isinstance(path, pd.DataFrame)
    assert list(path.columns[:7]) == ["K", "A", "r", "w", "Y", "C", "I"]
    peer = [0.028126, 0.090771, 0.095342, 0.070042, 0.019554]
    assert (path.A - steady.A)[[0, 5, 10, 20, 50]].to_numpy() == pytest.approx(peer, rel=2e-3)
    assert path.K.to_numpy() == pytest.approx([steady.A, *path.A[:-1]], rel=1e-8)
    assert path.outside_income.abs().max() < 1e-6
    assert pickle.loads(pickle.dumps(path)).equals(pd.DataFrame(path))


def test_complete_markets_with_full_depreciation_follow_brock_and_mirman():
    firm = hm.CobbDouglas(depreciation=1)
    market = hm.AiyagariMarket(ANNUAL.replace(risk_aversion=1), firm).complete_markets()
    path = market.solve().transition({TFP: [1.2, 0.9, 1.1]}, horizon=40)
    assert (path.A / path.Y).to_numpy() == pytest.approx(0.36 * 0.96, rel=1e-5)


def test_a_large_loss_converges_and_keeps_the_accounts():
    path = solved(MARKET).transition({"depreciation": [0.5], TFP: 1 - 0.3 * FADING})
    assert path.K[1] < 0.6 * path.K[0]
    assert path.outside_income.abs().max() < 1e-6


def test_a_reform_leads_from_one_steady_state_to_the_other():
    new = MARKET.replace(firm=ANNUAL_FIRM.replace(productivity=1.3))
    path = solved(MARKET).transition(to=solved(new), horizon=200)
    assert path.K[0] == pytest.approx(solved(MARKET).A, rel=1e-7)
    assert path.K.iloc[-1] == pytest.approx(solved(new).K, rel=1e-4)
    assert path.outside_income.abs().max() < 1e-6
    late = solved(MARKET).transition({TFP: [1.0] * 5}, to=new, horizon=200)
    assert late.Y[0] == pytest.approx(solved(MARKET).Y, rel=1e-7)
    assert late.C[0] > solved(MARKET).C


def test_a_users_market_agrees_with_the_built_in_one():
    own, theirs = Capital(MARKET.agents).solve(), solved(MARKET)
    assert (own.r, own.K) == pytest.approx((theirs.r, theirs.K), rel=3e-4)
    paths = own.transition({"tfp": 1 + 0.05 * FADING}), theirs.transition({TFP: 1 + 0.05 * FADING})
    for name in ("K", "Y", "C", "r"):
        assert paths[0][name].to_numpy() == pytest.approx(paths[1][name], rel=3e-4)
    with pytest.raises(hm.ParameterError, match=r"no 'kk'\. Did you mean"):
        _ = own.kk


def test_leads_and_lags_solve_difference_equations():
    class Sums(hm.Market):
        push: float = 0.0

        def unknowns(self):
            return {"ahead": 0.3, "behind": 0.1}

        def set_prices(self, x):
            return {"r": 0.01, "seen": x.lag(x.lead(self.push))}

        def conditions(self, x):
            return {
                "forward": x.ahead - 0.5 * x.lead(x.ahead) - self.push,
                "backward": x.behind - 0.5 * x.lag(x.behind, 2) - self.push,
            }

    steady = Sums(MARKET.agents).solve()
    for method in (steady.transition, steady.impulse_response):
        path = method({"push": [0.1, 0, 0, 1]}, horizon=50)
        assert path.ahead[:5].to_numpy() == pytest.approx([0.225, 0.25, 0.5, 1, 0], abs=1e-8)
        assert path.behind[:6].to_numpy() == pytest.approx([0.1, 0, 0.05, 1, 0.025, 0.5], abs=1e-8)
        assert path.seen[:4].to_numpy() == pytest.approx(
            [0, 0, 0, 1], abs=1e-8
        )  # news is a surprise


def test_a_market_can_set_households_parameters_and_read_their_outcomes():
    class Matching(hm.AiyagariMarket):
        outcomes = {"idle": lambda h: ~h.employed}  # noqa: RUF012

        def set_prices(self, x):
            w = super().set_prices(x)["w"]
            return {"w": w, "agents.job_finding": 0.4 * w}

    worker = hm.KSConsumer(discount=0.94, employment=JOBS, replacement_rate=0.1)
    steady = Matching(worker, ANNUAL_FIRM).solve()
    loss = 0.5 * 0.07 / 0.93
    assert steady.idle == pytest.approx(loss / (loss + 0.4 * steady.w))
    path = steady.transition({TFP: 1 - 1e-3 * FADING})
    flows = path.idle.shift(1, fill_value=steady.idle)
    assert path.idle.to_numpy() == pytest.approx(flows * (1 - 0.4 * path.w) + (1 - flows) * loss)
    linear = steady.impulse_response({TFP: -1e-3 * FADING})
    assert (path.C - steady.C).to_numpy() == pytest.approx(
        linear.C, abs=0.01 * linear.C.abs().max()
    )
    with pytest.raises(hm.ParameterError, match="the market sets it"):
        steady.transition({"job_finding": [0.2]}, horizon=50)


@pytest.mark.parametrize("balance", ["labor_tax", "capital_tax", "transfer", "spending"])
def test_any_instrument_balances_the_budget(balance):
    government = hm.Government(
        balance=balance, labor_tax=0.2, capital_tax=0.1, transfer=0.03, spending=0.17, debt=0.5
    )
    steady = MARKET.replace(government=government).solve()
    assert pytest.approx(steady.K + 0.5, rel=1e-7) == steady.A
    assert steady.solution.prices["r"] == pytest.approx(steady.r * (1 - steady.capital_tax))
    path = steady.transition({"debt": 0.5 + 0.01 * FADING, TFP: 1 + 0.01 * FADING})
    for x in (steady, path):  # by Walras's law, only if the budget holds
        assert np.abs(x.C + x.I + x.spending - x.Y).max() < 1e-6
    assert np.ptp(path[balance]) > 1e-3
    with pytest.raises(hm.ParameterError, match="the market sets it"):
        steady.transition({balance: hm.Shift(0.01 * FADING)})


def test_debt_is_neutral_only_under_complete_markets():
    market = MARKET.replace(government=hm.Government(balance="transfer", spending=0.1))
    for economy, low, high in ((market.complete_markets(), 0, 1e-5), (market, 1e-3, 1)):
        steady = economy.solve()
        path = steady.transition({"debt": 0.1 * FADING})
        assert low <= (path.C - steady.C).abs().max() < high


def test_a_government_can_arrive_as_a_reform():
    new = MARKET.replace(government=hm.Government(balance="labor_tax", transfer=0.1, debt=0.2))
    path = solved(MARKET).transition(to=new, horizon=200)
    assert path.outside_income.abs().max() < 1e-6
    assert path.labor_tax[0] * path.w[0] * path.L[0] == pytest.approx(0.1 - 0.2, abs=1e-7)
    with pytest.raises(hm.ParameterError, match="nobody would repay it"):
        new.solve().transition(to=MARKET)


def test_pensions_and_estates_stay_paid_for():
    agent = LIFE.replace(annuities=False, population_growth=1.02, trend_growth=1.01)
    market = hm.AiyagariMarket(agent, hm.CobbDouglas(depreciation=0.3), estates="inherited")
    steady = market.solve()
    path = steady.transition({"survival": hm.Shift([-0.05] * 3), "pension": [0.6] * 2}, horizon=50)
    assert path.outside_income.abs().max() < 1e-6
    assert path.inheritance[0] > 1.5 * steady.inheritance
    later = steady.transition(
        to=market.replace(agents=agent.replace(retirement_age=10)), horizon=50
    )
    assert later.outside_income.abs().max() < 1e-6
    assert later.pension_tax[0] < 0.7 * steady.pension_tax


def test_moments_are_those_of_a_long_simulation():
    steady, process = solved(MARKET), hm.AR1(persistence=0.7, innovation_sd=0.01)
    table = steady.moments({TFP: process})
    response = steady.impulse_response({TFP: 0.01 * FADING})
    shocks = np.random.default_rng(0).standard_normal(200_000)
    sample = pd.DataFrame({k: np.convolve(shocks, response[k], "valid") for k in ("Y", "C", "K")})
    assert table.sd[sample.columns].to_numpy() == pytest.approx(sample.std(), rel=0.02)
    assert pytest.approx(sample.Y.corr(sample.K.shift(-2)), abs=0.01) == table["corr(2)"].K
    assert pytest.approx(sample.C.autocorr(), abs=0.005) == table.autocorrelation.C
    levels = sample + steady.to_frame()[sample.columns].to_numpy()
    cycle = hm.business_cycle(levels, smoothing=100)
    filtered = steady.moments({TFP: process}, smoothing=100).loc[cycle.index, cycle.columns]
    assert filtered.to_numpy() == pytest.approx(cycle.to_numpy(), abs=0.02)
    other = hm.AR1(persistence=-0.5, stationary_sd=0.01)
    both, second = (
        steady.moments(x) for x in ({TFP: process, "discount": other}, {"discount": other})
    )
    assert (both.sd**2).to_numpy() == pytest.approx(table.sd**2 + second.sd**2)
    assert table.sd.L == 0


def test_hank_obeys_walras_and_needs_the_taylor_principle():
    steady = HANK["market"].solve()
    linear = steady.impulse_response({"surprise": HANK["cut"] / 10})
    path = steady.transition({"surprise": HANK["cut"] / 10})
    assert (path.C - path.Y).abs().max() < 1e-6
    assert (path.Y - steady.Y).to_numpy() == pytest.approx(linear.Y, abs=3e-3 * linear.Y[0])
    with pytest.raises(hm.ParameterError, match="singular: it has many bounded paths"):
        HANK["market"].replace(taylor=0.6).solve().impulse_response({"surprise": HANK["cut"]})


def test_the_global_response_is_close_to_the_linear_one():
    cycle = hm.MarkovChain([0.99, 1.01], [[0.8, 0.2], [0.2, 0.8]], names=["bad", "good"])
    result = hm.KrusellSmithMarket(MARKET.agents, ANNUAL_FIRM, productivity=cycle).solve(
        periods=3000
    )
    response = result.impulse_response("good", baseline="bad", horizon=30, samples=200)
    assert response.productivity.to_numpy() == pytest.approx(0.02 * 0.6 ** np.arange(30), abs=1e-3)
    linear = solved(MARKET).impulse_response({TFP: 0.02 * 0.6 ** np.arange(200)})[:30]
    for name in ("K", "Y", "C", "r"):
        assert response[name].to_numpy() == pytest.approx(
            linear[name], abs=0.06 * linear[name].max()
        )
    surprise = result.impulse_response("good", before="bad", horizon=2, samples=100)
    assert surprise.productivity[0] == pytest.approx(0.016)
    assert surprise.equals(result.impulse_response(1, before=0, horizon=2, samples=100))


def variant(**hooks):
    return type("Odd", (Capital,), hooks)(MARKET.agents)


def twice(self, x):
    gap = x.A - x.K + x.z
    return {"capital": gap, "again": 2 * gap}


def shocked(market):
    return market.solve().transition({"tfp": 1 + 0.01 * FADING})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solved(MARKET).transition({TFP: [1.01] * 300}), "not died out.*to="),
        (lambda: solved(MARKET).impulse_response({TFP: 1 + 0.01 * FADING}), "not levels"),
        (lambda: solved(MARKET).transition({"productivity": 1 + 0 * FADING}), "ambiguous"),
        (lambda: solved(MARKET).transition({"firm.productivty": FADING}), "Did you mean"),
        (lambda: solved(MARKET).transition({TFP: 1 - 2 * FADING}), "At date 0: productivity"),
        (lambda: solved(MARKET).transition(to=Capital(ANNUAL)), "keeps the kind of market"),
        (lambda: solved(MARKET).transition(to=MARKET.replace(agents=QUARTERLY)), "same households"),
        (lambda: solved(MARKET).moments({TFP: 0.9}), "instance of AR1"),
        (lambda: benchmark().solution.jacobian(), "under aggregate risk there is none"),
        (lambda: solved(MARKET).transition({TFP: pd.Series([1.1, 1], [5, 6])}), "from date 0"),
        (lambda: solved(MARKET).transition({"government.debt": FADING}), "government is None"),
        (lambda: solved(MARKET).transition({"tfp": FADING}), "Choose from.*firm.productivity"),
        (
            lambda: solved(MARKET).moments({TFP: hm.AR1(persistence=0.999, stationary_sd=1)}),
            "0.999",
        ),
        (lambda: variant(set_prices=lambda self, x: {"r": x.tfp}).solve(), "write self.tfp"),
        (lambda: variant(set_prices=lambda self, x: {"r": 0, "wage": 2}).solve(), "stay at 1"),
        (lambda: hm.Market(ANNUAL).solve(), "does not say what clears it"),
        (lambda: hm.Government(balance="labor_tax", labor_tax=1), "below 1"),
        (lambda: MARKET.replace(government=hm.Government(balance="debt")), "balance cannot be"),
        (lambda: variant(condition=lambda self, x: {}), "Did you mean the hook 'conditions'"),
        (lambda: variant(unknowns=lambda self: {"k": 1.0}).solve(), "At the first guess, k = 1"),
        (lambda: variant(unknowns=lambda self: {"k": 9, "z": 1}).solve(), "must be as many"),
        (lambda: variant(set_prices=lambda self, x: {"r": x.A}).solve(), "make .* an unknown"),
        (lambda: variant(set_prices=lambda self, x: {"w": 1}).solve(), "must give 'r'"),
        (lambda: variant(conditions=lambda self, x: {"no": 1.0}).solve(), "singular: no condition"),
        (
            lambda: variant(unknowns=lambda self: {"k": 9, "z": 0}, conditions=twice).solve(),
            "singular.*Walras",
        ),
        (
            lambda: shocked(variant(conditions=lambda self, x: {"K": x.A - x.K.mean()})),
            "mixes dates",
        ),
        (lambda: shocked(variant(conditions=lambda self, x: {"K": x.lag(x.A - x.K)})), "singular"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hm.ParameterError, match=message):
        call()


def test_a_path_that_is_cut_short_says_so():
    steady = solved(MARKET)
    for call in (
        lambda: steady.transition({TFP: [1.05]}, horizon=15),
        lambda: steady.impulse_response({TFP: [0.05]}, horizon=15),
    ):
        with pytest.raises(hm.ConvergenceError, match="not died out by its horizon of 15") as error:
            call()
        assert len(error.value.reached) == 15
    with pytest.raises(hm.ConvergenceError, match="did not converge in 1 steps"):
        steady.transition({TFP: 1 + 0.2 * FADING}, max_iterations=1)


def test_a_problem_that_stops_being_concave_says_so():
    class Rich(hm.MarkovConsumer):
        bonus: float = 0.0

        def gross_return(self, assets, state, prices):
            return 1 + prices.r + self.bonus * np.tanh(assets - 2)

    solution = Rich(discount=0.94, productivity=ANNUAL.productivity).solve(r=0.02)
    with pytest.raises(hm.ParameterError, match="not concave"):
        solution.transition({"bonus": [0.3] * 5}, horizon=10)


def test_hours_respond_and_the_goods_market_clears():
    steady = MARKET.replace(agents=MARKET.agents.replace(hours=LEISURE)).solve()
    path = steady.transition({TFP: 1 + 0.02 * FADING})
    assert path.L[0] > 1.005 * steady.L
    assert max(goods_gap(path), path.outside_income.abs().max()) < 1e-6


@pytest.mark.parametrize(("rate", "guess"), [(0.3, 0), (0.6, 0), (0.75, 0.6)])
def test_a_high_tax_on_capital_is_found(rate, guess):
    spending = (
        MARKET.replace(government=hm.Government(balance="spending", capital_tax=rate))
        .solve()
        .spending
    )
    government = hm.Government(balance="capital_tax", spending=spending, capital_tax=guess)
    assert MARKET.replace(government=government).solve().capital_tax == pytest.approx(
        rate, abs=1e-3
    )


def test_a_small_open_economy_has_no_unknowns():
    class Open(hm.Market):
        world: float = 0.03

        def unknowns(self):
            return {}

        def set_prices(self, x):
            return {"r": self.world}

    steady = Open(MARKET.agents).solve()
    path, own = (
        steady.transition({"world": 0.03 + 1e-4 * FADING}),
        steady.solution.transition({"r": 0.03 + 1e-4 * FADING}),
    )
    assert path.A.to_numpy() == pytest.approx(own.assets)
    linear = steady.impulse_response({"world": 1e-4 * FADING})
    assert linear.A.to_numpy() == pytest.approx(path.A - steady.A, abs=0.01 * linear.A.max())


@pytest.mark.parametrize("ages", [30, 50])
def test_inheritances_survive_a_wild_trial_rate(ages):
    agent = hm.LifeCycleConsumer(
        discount=0.97,
        risk_aversion=2,
        ages=ages,
        retirement_age=int(0.7 * ages),
        pension=0.5,
        survival=0.99,
    )
    assert (
        abs(hm.AiyagariMarket(agent, ANNUAL_FIRM, estates="inherited").solve().outside_income)
        < 1e-6
    )
