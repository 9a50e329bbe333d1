"""Figures that were computed independently: by a Kalman filter, by quadrature, on fine grids."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import hetmacro as hm
from tests.time_series.models import (
    HANK,
    ar1,
    capital,
    capital_data,
    growth,
    hank,
    hank_data,
    process,
)

BOTH = ["shock.persistence", "shock.innovation_sd"]


def simple():
    return process().linearize({"shock": ar1(0.3, 0.8)})


@cache
def simple_mode():
    priors = dict(zip(BOTH, [stats.beta(2, 2), stats.invgamma(3)], strict=True))
    return simple().fit(growth(), priors=priors)


def assert_estimates(found, expected, within=None, errors=0.05):
    for name, (value, error) in expected.items():
        assert found.parameters[name] == approx(value, abs=within or 0.1 * error), name
        assert found.standard_errors[name] == approx(error, rel=errors), name


def test_two_dates_of_an_autoregression():
    shock = {"shock": ar1(0.6, 0.8)}
    data = pd.DataFrame({"z": [1.0, 0.0], "v": [0.5, -0.5]})
    assert process().linearize(shock).log_likelihood(data.z) == approx(-2.395984, abs=1e-6)
    noisy = process().linearize(shock, noise={"z": 0.5})
    assert noisy.log_likelihood(data.z) == approx(-2.449829, abs=1e-6)
    both = process().linearize(shock | {"other": hm.ARMA(innovation_sd=0.5)})
    assert both.log_likelihood(data) == approx(-3.847566, abs=1e-6)


def test_the_likelihood_of_a_process():
    assert simple().log_likelihood(growth()) == approx(-250.866330, abs=1e-5)
    assert simple().log_likelihood(growth(gaps=True)) == approx(-211.837531, abs=1e-5)
    shock = hm.ARMA(ar=[0.5, 0.1], ma=[-0.2], innovation_sd=0.7)
    economy = process().linearize({"shock": shock}, noise={"z": 0.3})
    assert economy.log_likelihood(growth()) == approx(-249.381255, abs=1e-5)
    assert economy.log_likelihood(growth(gaps=True)) == approx(-208.942403, abs=1e-5)
    smoothed = economy.smooth(growth(gaps=True)).series.z.iloc[[0, 7, 201]]
    assert_allclose(smoothed, [-0.258612, -0.147053, -0.185050], atol=1e-5)


def test_the_estimates_of_a_process():
    found = simple().fit(growth(), free=BOTH)
    expected = dict(zip(BOTH, [(0.30600, 0.06746), (0.83588, 0.04159)], strict=True))
    assert_estimates(found, expected, 0.001, 0.02)
    assert found.log_likelihood == approx(-250.46145, abs=1e-3)
    assert found.log_posterior is None
    expected = dict(zip(BOTH, [(0.31378, 0.06523), (0.83017, 0.04096)], strict=True))
    assert_estimates(simple_mode(), expected, 0.001, 0.02)
    assert simple_mode().log_posterior == approx(-251.37476, abs=1e-3)


@pytest.mark.slow
def test_the_posterior_of_a_process():
    draws = simple_mode().sample(20_000, seed=0)
    assert draws["sample_stats"]["lp"].size >= 20_000
    table = simple_mode().to_frame(draws)
    for name, mean, sd in zip(BOTH, [0.3145, 0.8372], [0.0656, 0.0417], strict=True):
        assert table["mean"][name] == approx(mean, abs=0.2 * sd)
        assert table["sd"][name] == approx(sd, rel=0.15)
    assert table.effective_draws.between(1000, 4000).all()


CASES = {
    "capital": {
        "made": (capital, capital_data),
        "r": 0.017165,
        "likelihoods": (-438.915, {"firm.productivity.persistence": 0.99}, -428.437, 0.1),
        "variances": [15.899, 12.253],
        "lagged": [12.523, 11.247],
        "shares": ([0.8742, 0.1258], [0.3754, 0.6246]),
        "innovations": [0.011996, 0.0003685],
        "output": [[-0.480, 0, -5.199], [0.671, -0.511, -0.159]],
    },
    "hank": {
        "made": (hank, hank_data),
        "r": 0.007824,
        "likelihoods": (-1242.39, {"taylor": 2, "slope": 0.05}, -1488.49, 0.3),
        "variances": [3.1660, 13.788, 29.602],
        "lagged": [-1.6965, -2.0193],
        "shares": ([0.1453, 0.3157, 0.5390], [0.2111, 0.2940, 0.4949]),
        "innovations": [0.012577, -0.07318, -0.002450],
        "output": [[-0.036, -0.641, -0.208, -3.321], [-0.945, 1.398, 0.492, 0.0]],
    },
}


@pytest.mark.parametrize("name", CASES)
def test_an_economy_on_us_data(name):
    case = CASES[name]
    economy, data = (make() for make in case["made"])
    first, second, *_ = data
    assert economy.steady.r == approx(case["r"], abs=2e-5)
    own, values, other, within = case["likelihoods"]
    assert economy.log_likelihood(data) == approx(own, abs=within)
    assert economy.at(values).log_likelihood(data) == approx(other, abs=within)
    assert economy.at(values).horizon == 300
    assert_allclose([economy.covariance()[x][x] for x in data], case["variances"], 0.005)
    lagged = economy.covariance(3)
    assert_allclose([lagged.loc[first, second], lagged.loc[second, first]], case["lagged"], 0.005)
    for steps, shares in zip([None, 4], case["shares"], strict=True):
        assert_allclose(economy.variance_decomposition(steps).loc[second], shares, atol=0.002)
    smoothed = economy.smooth(data)
    assert_allclose(smoothed.innovations.iloc[100], case["innovations"], 0.01)
    assert_allclose(smoothed.decomposition("output").iloc[[0, 100], :-1], case["output"], atol=0.01)


def test_maximum_likelihood_with_capital():
    expected = {
        "firm.productivity.innovation_sd": (0.008906, 0.000442),
        "discount.persistence": (0.9744, 0.0170),
        "discount.innovation_sd": (0.000478, 0.0000966),
    }
    found = capital().fit(capital_data(), free=list(expected))
    assert_estimates(found, expected)
    assert found.log_likelihood == approx(-429.176, abs=0.1)
    assert found.economy.log_likelihood(capital_data()) == found.log_likelihood


@pytest.mark.slow
def test_a_peak_near_a_unit_root_does_not_depend_on_the_horizon():
    economy, data = capital(), capital_data()
    free = [f"{shock}.{x}" for shock in economy.shocks for x in ("persistence", "innovation_sd")]
    found = economy.fit(data, free=free)
    assert found.parameters["firm.productivity.persistence"] > 0.99
    observables = {
        name: lambda x, own=own: 100 * np.log(x[own]) for name, own in zip(data, "YC", strict=True)
    }
    long = economy.steady.linearize(economy.shocks, observables=observables, horizon=1500)
    for persistence, within in ((0.995, 0.01), (0.9999, 0.02)):
        values = {"firm.productivity.persistence": persistence}
        expected = long.at(values).log_likelihood(data)
        assert economy.at(values).log_likelihood(data) == approx(expected, abs=within)
    again = long.at(found.parameters).fit(data, free=free)
    assert_estimates(found, {x: (again.parameters[x], again.standard_errors[x]) for x in free})


@pytest.mark.slow
def test_the_posterior_mode_of_hank():
    priors = {
        "taylor": stats.gamma(4, loc=1, scale=0.125),
        "slope": stats.gamma(4, scale=0.025),
        "surprise.persistence": stats.beta(2, 2),
        "discount.persistence": stats.beta(2, 2),
        **{f"{name}.innovation_sd": stats.invgamma(2, scale=0.005) for name in hank().shocks},
    }
    values = [2.977, 0.1597, 0.4726, 0.9662, 0.01725, 0.05074, 0.002141]
    errors = [0.282, 0.0214, 0.0291, 0.0151, 0.00193, 0.00278, 0.000122]
    mode = hank().fit(hank_data(), priors=priors)
    assert_estimates(mode, dict(zip(priors, zip(values, errors, strict=True), strict=True)))
    assert mode.log_likelihood == approx(-1145.80, abs=0.3)
    assert mode.log_posterior == approx(-1148.15, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("taylor", [0.5, 0.9, 1.0, 1.1, 1.5])
def test_the_verdicts_of_hank(taylor):
    found = HANK["market"].replace(taylor=taylor).solve().determinacy()
    assert found.verdict == ("unique" if taylor > 1 else "many")
    if taylor <= 1:
        assert found.unknown in repr(found)
        with pytest.raises(hm.ParameterError, match="bounded"):
            hank().at({"taylor": taylor})
    else:
        assert np.isfinite(hank().at({"taylor": taylor}).log_likelihood(hank_data()))
