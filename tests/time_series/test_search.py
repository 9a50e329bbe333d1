"""The search for a peak and the sampler, where they are hard."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import hetmacro as hm
from hetmacro.markets.linearized.economy import EconomyRecord
from tests.time_series.models import ar1, forward, growth, process
from tests.time_series.test_reference import BOTH, simple, simple_mode


@pytest.mark.parametrize("start", [(-0.95, 0.01), (0.999, 50), (0, 1e-4), (0.9, 1e4)])
def test_far_starts_reach_the_peak(start):
    found = simple().at(dict(zip(BOTH, start, strict=True))).fit(growth(), free=BOTH)
    assert list(found.parameters.values()) == approx([0.30600, 0.83588], abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    found = simple().at({BOTH[1]: unit}).fit(unit * growth(), free=BOTH)
    assert found.parameters[BOTH[1]] == approx(0.83588 * unit, rel=1e-3)
    assert found.standard_errors[BOTH[1]] == approx(0.04159 * unit, rel=0.01)


def test_a_stationary_sd_is_estimated_as_it_was_named():
    economy = process().linearize({"shock": hm.AR1(persistence=0.3, stationary_sd=1)})
    found = economy.fit(growth(), free=["shock.persistence", "shock.stationary_sd"])
    assert found.parameters["shock.stationary_sd"] == approx(0.83588 / (1 - 0.306**2) ** 0.5, 1e-3)


def test_noise_is_found_from_none():
    truth = process().linearize({"shock": ar1(0.9, 0.5)}, noise={"z": 1.0})
    data = truth.simulate(500, seed=0).z
    found = [x.fit(data, free=[*BOTH, "noise.z"]) for x in (truth, truth.at({"noise.z": 0}))]
    assert dict(found[1].parameters) == approx(dict(found[0].parameters), abs=1e-3)


def test_a_false_peak_at_no_noise_is_left():
    prior = stats.expon(scale=0.1)  # whose slope at zero beats the likelihood's, which is none
    truth = process().linearize({"shock": ar1(0.9, 0.5)}, noise={"z": 1.0})
    priors = {BOTH[0]: stats.beta(2, 2), BOTH[1]: stats.invgamma(3), "noise.z": prior}
    start = truth.at({BOTH[0]: 0.5, BOTH[1]: 1.3, "noise.z": 1e-4})
    assert start.fit(truth.simulate(1000, seed=0).z, priors=priors).parameters["noise.z"] > 0.8


def test_a_parameter_at_a_bound_has_no_standard_error():
    with pytest.warns(UserWarning, match="shock.persistence is at its bound"):
        found = simple().at({BOTH[0]: 0}).fit(growth(), free=BOTH, bounds={BOTH[0]: (None, 0.1)})
    assert found.parameters[BOTH[0]] == 0.1
    assert np.isnan(found.standard_errors[BOTH[0]])
    alone = simple().at({BOTH[0]: 0.1}).fit(growth(), free=BOTH[1:])
    assert found.standard_errors[BOTH[1]] == approx(alone.standard_errors[BOTH[1]], 1e-3)
    assert found.plot().has_data()

    smooth = process().linearize({"shock": hm.ARMA(ar=[0.5], ma=[0.8], innovation_sd=1)})
    with pytest.warns(UserWarning, match="noise.z is at its bound of 0"):
        simple().at({"noise.z": 0.3}).fit(smooth.simulate(200, seed=0).z, free=[*BOTH, "noise.z"])


@pytest.mark.parametrize(
    ("free", "lost"),
    [
        (["shock.innovation_sd", "other.persistence"], "other.persistence"),
        (["shock.innovation_sd", "decay"], "decay"),
        (["shock.innovation_sd", "shock.persistence", "weight"], "shock.innovation_sd, weight"),
    ],
)
def test_flat_directions_are_named(free, lost):
    economy = forward().linearize({"shock": ar1(0.5, 1), "other": ar1(0.5, 1)}, horizon=60)
    with pytest.raises(hm.ParameterError, match=f"do not determine {lost}:"):
        economy.fit(economy.simulate(100, seed=0).p, free=free)


def test_white_noise_and_measurement_error_cannot_be_told_apart():
    economy = process().linearize({"shock": ar1(0, 1)}, noise={"z": 0.5})
    with pytest.raises(hm.ParameterError, match=r"determine shock\.innovation_sd, noise\.z:"):
        economy.fit(growth(), free=[BOTH[1], "noise.z"])


@pytest.mark.slow
def test_a_search_steps_back_from_many_paths_and_says_when_it_is_stuck_there():
    economy = forward().linearize({"shock": ar1(0.5, 1)}, horizon=60)
    data = economy.at({"weight": 1.3}).simulate(300, seed=0).p
    assert economy.at({"weight": 8}).fit(data, free=["weight"]).parameters["weight"] == approx(
        1.3, 0.1
    )
    with pytest.raises(hm.ConvergenceError, match=r"no peak.*bounded path"):
        economy.fit(5 * data, free=["weight"])


def test_draws_have_arviz_layout_a_seed_and_their_log_posterior():
    with pytest.warns(UserWarning, match="effective sample size is below 100"):
        first, second, other = (simple_mode().sample(40, seed=seed) for seed in (1, 1, 2))
    assert first.identical(second)
    assert not first.identical(other)
    lp = first["sample_stats"]["lp"]
    assert lp.dims == first["posterior"][BOTH[0]].dims == ("chain", "draw")
    assert lp.size >= 40
    draw = {name: float(first["posterior"][name][3, 1]) for name in BOTH}
    priors = stats.beta(2, 2).logpdf(draw[BOTH[0]]) + stats.invgamma(3).logpdf(draw[BOTH[1]])
    assert float(lp[3, 1]) == approx(simple().at(draw).log_likelihood(growth()) + priors)


def test_an_interrupted_sampler_keeps_its_draws(monkeypatch, capsys, again):
    mode, likelihood, calls = simple_mode(), EconomyRecord.log_likelihood, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 850:
            raise KeyboardInterrupt
        return likelihood(*arguments)

    monkeypatch.setattr(EconomyRecord, "log_likelihood", interrupted)
    with pytest.warns(UserWarning, match="interrupted|effective"):
        kept = mode.sample(10**5, seed=0)
    count = kept["sample_stats"]["lp"].size
    assert 100 < count < 200
    assert "Traceback" not in capsys.readouterr().err
    with pytest.warns(UserWarning, match="effective"):
        assert kept.identical(mode.sample(count, seed=0))
    assert again(kept).identical(kept)


@pytest.mark.slow
def test_a_posterior_that_is_cut_off_matches_quadrature():
    economy = forward().linearize({"other": ar1(0.0, 1)}, observables={"k/2": lambda x: x.k / 2})
    economy = economy.at({"noise.k/2": 0.1})
    data = economy.simulate(15, seed=3)["k/2"]
    prior = stats.uniform(0, 1)
    with pytest.warns(UserWarning, match="bound"):
        mode = economy.fit(data / 2, priors={"noise.k/2": prior})
    grid = np.linspace(0.001, 0.999, 500)
    density = np.exp([economy.at({"noise.k/2": x}).log_likelihood(data / 2) for x in grid])
    table = mode.to_frame(mode.sample(8000, seed=0))
    assert table["mean"].item() == approx(grid @ density / density.sum(), rel=0.08)


@pytest.mark.slow
def test_values_with_many_paths_have_no_density():
    economy = forward().linearize({"shock": ar1(0.0, 1)}, horizon=30)
    mode = economy.fit(
        economy.at({"weight": 1.2}).simulate(8, seed=0).p, priors={"weight": stats.norm(1.5, 1)}
    )
    weights = mode.sample(1500, seed=0)["posterior"]["weight"]
    assert 1 < weights.min() < 1.05
