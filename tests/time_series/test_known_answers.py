"""Closed forms, a Kalman filter, and two ways that must agree."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import hetmacro as hm
from hetmacro.engine.path import SteadyPopulation
from tests.test_every_way import AGENTS, FIRM, GOVERNMENT
from tests.time_series.models import (
    CAPITAL_SHOCKS,
    HANK,
    HANK_SERIES,
    HANK_SHOCKS,
    SAVER,
    Forward,
    Process,
    ar1,
    capital,
    forward,
    growth,
    hank,
    hank_data,
    process,
)

ROOTS = st.lists(st.floats(-0.98, 0.98), max_size=3)


@given(ROOTS, ROOTS, st.sampled_from([0, 0.4]), st.booleans())
def test_the_likelihood_and_the_smoother_are_a_kalman_filters(roots, ma, noise, gaps):
    ar = -np.poly([0.9 * root for root in [*roots, 0]])[1:]
    data = growth(gaps)[:60]
    shock = hm.ARMA(ar=ar, ma=ma, innovation_sd=0.7)
    economy = process().linearize({"shock": shock}, noise={"z": noise})
    model = SARIMAX(data.z.to_numpy(), order=(len(ar), 0, len(ma)), measurement_error=True)
    model.ssm.tolerance = 0
    theirs = model.smooth([*ar, *ma, noise**2, 0.7**2], cov_type="none")
    assert economy.log_likelihood(data) == approx(theirs.llf, rel=1e-7)
    smoothed = economy.smooth(data)
    assert_allclose(smoothed.series.z, theirs.smoothed_state[0], atol=1e-6)
    assert_allclose(
        smoothed.innovations.shock[1:], theirs.smoothed_state_disturbance[0, :-1], atol=1e-5
    )


@pytest.mark.parametrize("persistence", [-0.9, 0.5, 0.999999])
def test_covariances_have_their_closed_form_however_persistent(persistence):
    economy = forward().linearize({"shock": ar1(persistence, 2.0), "other": ar1(0.0, 1.0)})
    variance = 4 / (1 - persistence**2) / (2 - persistence) ** 2  # p = -z / (2 - persistence)
    for lag in (0, 1, -7, 500):
        table = economy.covariance(lag)
        assert table.p["p"] == approx(variance * persistence ** abs(lag), 1e-7, 1e-12)
        assert table.k["k"] == approx(0.5 ** abs(lag) / 0.75, 1e-7, 1e-9)
    shares = economy.variance_decomposition()
    assert shares.loc[["p", "k"]].to_numpy().tolist() == [[1, 0], [0, 1]]
    assert shares.loc["r"].isna().all()


def test_a_series_that_moves_late_has_no_shares_before():
    late = {"late": lambda x: x.lag(x.z, 3) + x.lag(x.v, 5)}
    economy = process().linearize({"shock": ar1(0, 1), "other": ar1(0, 2)}, observables=late)
    assert economy.variance_decomposition(3).loc["late"].isna().all()
    assert_allclose(economy.variance_decomposition(5).loc["late"], [1, 0], atol=1e-12)
    assert_allclose(economy.variance_decomposition(6).loc["late"], [0.2, 0.8])


def test_covariances_are_sums_of_impulse_responses_and_agree_with_moments():
    steady = capital().steady
    shock = hm.ARMA(ar=[1.2, -0.5], ma=[0.4], innovation_sd=0.01)
    path = [0.01, 0.016]
    while len(path) < 500:
        path.append(1.2 * path[-1] - 0.5 * path[-2])
    response = steady.impulse_response({"firm.productivity": path})[["K", "r", "C"]].to_numpy()
    economy = steady.linearize({"firm.productivity": shock})
    found = economy.covariance(4).loc[["K", "r", "C"], ["K", "r", "C"]]
    assert_allclose(found, response[:-4].T @ response[4:], 1e-4)
    moments = steady.moments({"firm.productivity": shock})
    assert_allclose(economy.to_frame().sd, moments.sd[list(economy.series)], 1e-4)


def test_the_recursion_agrees_with_a_dense_normal_density():
    data = hank_data()[:40]
    blocks = [hank().covariance(lag).loc[list(data), list(data)].to_numpy() for lag in range(40)]
    rows = [[blocks[s - t] if s >= t else blocks[t - s].T for s in range(40)] for t in range(40)]
    covariance, y = np.block(rows), data.to_numpy().ravel()
    expected = stats.multivariate_normal(cov=covariance).logpdf(y)
    assert hank().log_likelihood(data) == approx(expected, abs=1e-7)
    ragged = data.mask(np.random.default_rng(0).random(data.shape) < 0.3)
    seen = ragged.notna().to_numpy().ravel()
    expected = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(y[seen])
    assert hank().log_likelihood(ragged) == approx(expected, abs=1e-7)


def test_a_decomposition_adds_up_to_the_data():
    data = hank_data()
    data.iloc[50:60, 0] = np.nan
    smoothed = hank().at({"noise.price_growth": 1.0}).smooth(data)
    for name in data:
        parts = smoothed.decomposition(name)
        seen = data[name].notna()
        assert_allclose(parts.sum(axis=1)[seen], data[name][seen], atol=1e-8)
        assert_allclose(parts.drop(columns="noise").sum(axis=1), smoothed.series[name], atol=1e-10)
        assert parts.noise.any() == (name == "price_growth")
    assert_allclose(smoothed.series.output, 100 * smoothed.series.Y / hank().steady.Y, atol=1e-7)


def test_a_yearly_total_is_seen_at_every_fourth_date():
    yearly = {"year": lambda x: sum(x.lag(x.z, k) for k in range(4))}
    economy = process().linearize({"shock": ar1(0.0, 1.5)}, observables=yearly)
    totals = [1.0, -2.0, 0.5]
    data = pd.Series(totals, [3, 7, 11], name="year").reindex(range(12))
    assert economy.log_likelihood(data) == approx(stats.norm(0, 3).logpdf(totals).sum())
    assert_allclose(economy.smooth(data).series.z, np.repeat(totals, 4) / 4)


def test_samples_start_stationary_and_have_the_covariances():
    shock = hm.ARMA(ar=[0.6, 0.35], ma=[0.5], innovation_sd=1)
    economy = forward().linearize({"other": shock}, noise={"p": 2.0})
    first = np.array([economy.simulate(1, seed=seed).k[0] for seed in range(500)])
    assert first.var() == approx(economy.covariance().k["k"], rel=0.2)
    long = economy.simulate(200_000, seed=1)
    assert (long.k * long.k.shift(3)).mean() == approx(economy.covariance(3).k["k"], rel=0.05)
    assert long.p.std() == approx(2, rel=0.01)
    assert economy.simulate(9, seed=4).equals(economy.simulate(9, seed=4))


def test_households_jacobians_are_found_again_only_in_a_new_steady_state(monkeypatch):
    economy, data = hank(), hank_data()
    found = SteadyPopulation.jacobians
    calls = []
    monkeypatch.setattr(SteadyPopulation, "jacobians", lambda *x: calls.append(1) or found(*x))
    for values in ({"markup.persistence": 0.5}, {"noise.output": 1}, {"taylor": 2, "slope": 0.3}):
        economy.at(values).log_likelihood(data)
    assert not calls
    assert economy.at({"markup.persistence": 0.5}).steady is economy.steady
    assert economy.at({"taylor": 2}).steady.market.taylor == 2
    assert economy.at({"markup": 1.21}).steady.w == approx(1 / 1.21)
    assert calls


@pytest.mark.parametrize(
    "values",
    [
        {"slope": 0.02},
        {"markup": 1.25, "taylor": 3.0},
        pytest.param({"bonds": 2.0}, marks=pytest.mark.slow),
    ],
)
def test_other_values_give_what_a_fresh_economy_does(values):
    fresh = HANK["market"].replace(**values).solve().linearize(HANK_SHOCKS, observables=HANK_SERIES)
    expected = fresh.log_likelihood(hank_data())
    assert hank().at(values).log_likelihood(hank_data()) == approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENTS)
def test_every_household_can_be_linearized_and_moved(name):
    market = hm.AiyagariMarket(AGENTS[name], FIRM, government=GOVERNMENT)
    shocks = {"firm.productivity": ar1(0.8, 0.01), "discount": ar1(0.5, 0.002)}
    moved = market.solve().linearize(shocks).at({"depreciation": 0.14})
    steady = market.replace(firm=FIRM.replace(depreciation=0.14)).solve()
    assert moved.steady.r == steady.r
    expected = steady.moments(shocks).sd[["Y", "C", "r"]]
    assert_allclose(moved.to_frame().sd[["Y", "C", "r"]], expected, 1e-3)


def test_the_horizon_follows_the_economys_own_decay():
    slow = forward().linearize({"other": ar1(0, 1)}).at({"decay": 0.99})
    assert slow.horizon == 1200
    assert slow.covariance().k["k"] == approx(1 / (1 - 0.99**2), rel=1e-5)
    with pytest.raises(hm.ConvergenceError, match="Raise horizon"):
        forward().linearize({"other": ar1(0, 1)}, horizon=300).at({"decay": 0.99})
    with pytest.raises(hm.ConvergenceError, match="horizon of 40"):
        capital().steady.linearize(CAPITAL_SHOCKS, horizon=40)
    far_sighted = forward().linearize({"shock": ar1(0.5, 1)}).at({"weight": 1.01})
    assert far_sighted.horizon == 300
    lasting = far_sighted.at({"shock.persistence": 0.995})
    assert lasting.covariance().p["p"] == approx(1 / (1 - 0.995**2) / 0.015**2, rel=0.005)


@pytest.mark.parametrize(
    ("weight", "decay", "verdict", "unknown"),
    [
        (1.005, 0.5, "unique", None),
        (0.995, 0.5, "many", "p"),
        (2.0, 1.05, "none", "k"),
        (0.95, 1.05, "many", "p"),
        (-1.0, 0.5, "borderline", None),
    ],
)
def test_verdicts(weight, decay, verdict, unknown):
    steady = Forward(SAVER, weight=weight, decay=decay).solve()
    found = steady.determinacy()
    assert (found.verdict, found.unknown) == (verdict, unknown)
    assert found.plot().has_data()
    if verdict != "unique":
        with pytest.raises(hm.ParameterError, match="bounded"):
            steady.linearize({"shock": ar1(0.5, 1)})


def test_a_markets_own_variable_hides_a_method():
    class Hiding(Process):
        def aggregates(self, x):
            return dict.fromkeys(["linearize", "determinacy", "jacobian", "channels"], 2.0)

    steady = Hiding(SAVER).solve()
    assert steady.linearize == steady.determinacy == steady.jacobian == steady.channels == 2


def test_equilibrium_jacobians_give_impulse_responses_up_to_their_last_date():
    steady = capital().steady
    matrices = steady.jacobian(inputs=["firm.productivity", "discount"], horizon=60)
    for name in matrices.inputs:
        news = 0.001 * np.cos(np.arange(60))
        response = steady.impulse_response({name: news}, horizon=500)
        for output in ("K", "r", "C"):
            size = response[output].abs().max()
            assert_allclose(matrices[output][name] @ news, response[output][:60], 0, 1e-4 * size)


def test_channels_add_up_and_the_direct_one_holds_other_prices_at_rest():
    steady, cut = hank().steady, {"surprise": HANK["cut"]}
    response = steady.impulse_response(cut)
    parts = steady.channels(cut)
    assert parts.columns.tolist() == [("direct", "r"), ("indirect", "w"), ("indirect", "payout")]
    assert_allclose(parts.sum(axis=1), response.C, atol=1e-12)
    partial = steady.solution.jacobian(horizon=200, outputs=["consumption"], inputs=["r"])
    assert_allclose(parts["direct"].r, partial["consumption"]["r"] @ response.r, atol=1e-8)
    patience = steady.channels({"discount": HANK["cut"]}, "L")
    assert list(patience["direct"]) == ["discount"]
    assert list(steady.channels(cut, direct=["w", "r"])["indirect"]) == ["payout"]


@pytest.mark.slow
def test_intervals_cover_as_often_as_they_should():
    shocks = {"shock": ar1(0.7, 1.0), "other": hm.ARMA(ma=[0.4], innovation_sd=0.5)}
    economy = forward().linearize(shocks, noise={"p": 1.0})
    truth = {"shock.persistence": 0.7, "shock.innovation_sd": 1, "other.ma.0": 0.4, "noise.p": 1}
    errors = []
    for seed in range(200):
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", "noise.p is at its bound of 0")
            found = economy.fit(economy.simulate(300, seed=seed)[["p", "k"]], free=list(truth))
        errors.append([(found.parameters[x] - truth[x]) / found.standard_errors[x] for x in truth])
    # A peak at a bound has no interval, which counts as one that misses.
    inside = np.isfinite(errors).all(axis=1)
    assert_allclose((np.abs(errors) < 1.96).mean(axis=0), 0.95, atol=0.045)
    assert inside.mean() > 0.98
    assert_allclose(np.std(np.array(errors)[inside], axis=0), 1, atol=0.15)


@pytest.mark.slow
def test_parameters_of_the_policy_rule_and_of_the_steady_state_are_recovered():
    data = hank().simulate(400, seed=0)[list(HANK_SERIES)]
    truth = {"taylor": 1.5, "markup": 1.2, "surprise.persistence": 0.3}
    start = hank().at({"taylor": 2.0, "markup": 1.23, "surprise.persistence": 0.5})
    found = start.fit(data, free=list(truth))
    for name, value in truth.items():
        assert abs(found.parameters[name] - value) < 3 * found.standard_errors[name] < 0.2
    # Along the column of the covariance, one standard error costs half a point.
    column = found.covariance[1] / found.standard_errors["markup"]
    x = np.array(list(found.parameters.values()))
    sides = [found.economy.at(dict(zip(truth, x + s * column, strict=True))) for s in (1, -1)]
    drop = found.log_likelihood - np.mean([side.log_likelihood(data) for side in sides])
    assert drop == approx(0.5, rel=0.1)
