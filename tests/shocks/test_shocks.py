import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binom

import hetmacro as hm

CYCLE = hm.MarkovChain([0.99, 1.01], [[0.875, 0.125], [0.125, 0.875]], names=["bad", "good"])


@given(st.floats(-0.9, 0.9999), st.floats(0.01, 2), st.integers(2, 15))
def test_rouwenhorst_has_the_moments_of_the_process(persistence, sd, states):
    chain = hm.MarkovChain.rouwenhorst(persistence=persistence, innovation_sd=sd, states=states)
    assert_allclose(chain.stationary @ chain.values**2, sd**2 / (1 - persistence**2), rtol=1e-9)
    assert_allclose(chain.transition @ chain.values, persistence * chain.values, atol=1e-9)
    levels = chain.to_levels()
    assert levels.stationary @ levels.values == pytest.approx(1)


def test_tauchen_takes_the_mean_not_the_intercept():
    chain = hm.MarkovChain.tauchen(persistence=0.5, innovation_sd=1, states=7, mean=2)
    assert chain.values[3] == pytest.approx(2)
    assert chain.stationary @ chain.values == pytest.approx(2)
    fine = hm.MarkovChain.tauchen(persistence=0.5, innovation_sd=1, states=101, width=6)
    assert fine.stationary @ fine.values**2 == pytest.approx(4 / 3, rel=2e-3)


@given(st.integers(0, 1000), st.integers(1, 8))
def test_stationary_shares_reproduce_themselves(seed, size):
    transition = np.random.default_rng(seed).dirichlet(np.full(size, 0.3), size)
    shares = hm.MarkovChain(np.arange(size), transition).stationary
    assert_allclose(shares @ transition, shares, atol=1e-14)


def test_transient_states_get_no_share_and_separate_classes_are_refused():
    assert list(hm.MarkovChain([0, 1], [[0.5, 0.5], [0, 1]]).stationary) == [0, 1]
    with pytest.raises(hm.ParameterError, match="Population"):
        _ = hm.MarkovChain([0, 1], np.eye(2)).stationary


@pytest.mark.parametrize(
    ("values", "transition", "message"),
    [
        ([0, 1], [[0.5, 0.49999], [0.5, 0.5]], "Row 0 of transition sums to 0.99999"),
        ([0, 1], [[1.5, -0.5], [0.5, 0.5]], r"transition\[0, 1\] is -0.5"),
        ([[0], [1]], [[0.5, 0.5], [0.5, 0.5]], r"values has shape \(2, 1\)"),
        ([0, 1, 2], [[0.5, 0.5], [0.5, 0.5]], r"must have shape \(3, 3\)"),
        ([0, np.nan], [[0.5, 0.5], [0.5, 0.5]], r"values\[1\] is nan"),
        ([0, 1], [[0.5, 0.5], [1]], "equal length"),
    ],
)
def test_bad_chains_are_refused(values, transition, message):
    with pytest.raises(hm.ParameterError, match=message):
        hm.MarkovChain(values, transition)


def test_a_product_is_the_joint_chain_of_independent_parts():
    health = hm.MarkovChain([0, 1, 2], [[0.5, 0.5, 0], [0.1, 0.8, 0.1], [0, 0.3, 0.7]])
    both = hm.MarkovChain.product(z=CYCLE, health=health)
    assert_allclose(both.stationary, np.outer(CYCLE.stationary, health.stationary).ravel())
    assert (both.values["z"][4], both.values["health"][4], both.names[4]) == (1.01, 1, "good, 1")
    assert both.transition[1, 5] == pytest.approx(0.125 * 0.1)


def test_simulation_follows_the_chain_and_the_seed():
    path = CYCLE.simulate(200_000, seed=1, start="good")
    assert path[0] == 1
    assert np.mean(path[1:] != path[:-1]) == pytest.approx(0.125, abs=0.003)
    assert np.array_equal(path, CYCLE.simulate(200_000, seed=1, start="good"))
    assert not np.array_equal(path, CYCLE.simulate(200_000, seed=2, start="good"))


def test_employment_has_the_exact_fractions_of_krusell_and_smith():
    unemployed_next = hm.KSConsumer().employment.transition[..., 0]  # bad first
    assert_allclose(unemployed_next[..., 0], [[3 / 5, 1 / 4], [3 / 4, 1 / 3]])
    assert_allclose(unemployed_next[..., 1], [[2 / 45, 1 / 60], [7 / 96, 1 / 36]])


@given(st.lists(st.floats(0.05, 0.09), min_size=1, max_size=4), st.floats(1, 2.5))
def test_employment_keeps_each_states_rate(rates, spell):
    jobs = hm.Employment.from_spells(unemployment=rates, spells=spell)
    today = np.column_stack([rates, 1 - np.array(rates)])
    tomorrow = np.einsum("ie,ijef->ijf", today, jobs.transition)
    assert_allclose(tomorrow, np.broadcast_to(today, tomorrow.shape), atol=1e-14)


def test_spells_that_imply_negative_probabilities_are_refused():
    with pytest.raises(hm.ParameterError, match=r"losing a job is -.*'bad' to 'good'"):
        hm.Employment.from_spells(unemployment={"bad": 0.3, "good": 0.02}, spells=[2, 3])
    with pytest.raises(hm.ParameterError, match=r"spells\[0\] is 0.5"):
        hm.Employment.from_spells(unemployment=[0.1], spells=[0.5])


def test_the_average_process_has_the_long_run_rate_in_any_order_of_names():
    cycle = hm.MarkovChain([1.01, 0.99], [[0.9, 0.1], [0.3, 0.7]], names=["good", "bad"])
    average = hm.KSConsumer().employment.average(cycle)
    assert average.unemployment == pytest.approx([0.75 * 0.04 + 0.25 * 0.10])


def ladder(up, down):
    """Return the moves of a chain that climbs or drops one rung with these chances."""
    moves = np.diag(up, 1) + np.diag(down, -1)
    return moves + np.diag(1 - moves.sum(axis=1))


@pytest.mark.parametrize("seed", [None, 0, 1])
def test_34_shares_whose_odds_overflow_in_any_order_of_states(seed):
    rungs = np.arange(60) if seed is None else np.random.default_rng(seed).permutation(60)
    moves = ladder(np.full(59, 0.5), np.full(59, 1e-6))[np.ix_(rungs, rungs)]
    shares = hm.MarkovChain(rungs, moves).stationary[rungs.argsort()]
    assert_allclose(shares[-3:], 0.999998 * np.array([4e-12, 2e-6, 1]), rtol=1e-11)


def test_34_two_ends_share_equally_across_a_middle_whose_share_underflows():
    up = np.repeat([1e-6, 0.5], 70)
    shares = hm.MarkovChain(np.arange(141), ladder(up, up[::-1])).stationary
    assert_allclose(shares[[0, -1]], 0.499999, rtol=1e-10)


def test_34_a_long_rouwenhorst_chain_has_binomial_shares():
    chain = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.4, states=1101)
    assert chain.stationary[550] == pytest.approx(0.024052, abs=1e-6)
    assert_allclose(chain.stationary, binom.pmf(np.arange(1101), 1100, 0.5), atol=1e-13)
