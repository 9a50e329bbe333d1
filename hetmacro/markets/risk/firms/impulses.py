"""Generalized impulse responses (Koop, Pesaran and Potter 1996)."""

from typing import NamedTuple

import numpy as np

from hetmacro import progress, series
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.risk.firms.history import History, aggregates_of
from hetmacro.markets.risk.firms.resample import Sampler
from hetmacro.markets.risk.firms.simulate import EconomyRun, StatePath
from hetmacro.shocks.markov import columns_of

AMOUNTS = ("K", "A", "w", "Y", "C", "I", "outside_income")  # these grow with aggregate efficiency


class Impulse(NamedTuple):
    """The aggregate states that define a response."""

    state: int  # at date 0
    baseline: int | None  # in its place, in the run to compare with; None if it is drawn
    before: int | None  # the state before date 0, if one is required


def _path(edges: Array, first: int, draws: Array) -> Array:
    """Return the states from `first` on, given cumulative chances and a draw for each move."""
    path = [first]
    for draw in draws.tolist():
        path.append(int(edges[path[-1]].searchsorted(draw, side="right")))
    return np.array(path)


def _starts(solved: History, impulse: Impulse) -> Array:
    """Return the checkpoints from which the economy can move as asked."""
    run = solved.run
    moves = run.economy.cycle.transition
    checkpoints = run.checkpoints_from(solved.dates[0])
    last = run.path.states[checkpoints * run.interval - 1]
    possible = moves[last, impulse.state] > 0
    if impulse.baseline is not None:
        possible &= moves[last, impulse.baseline] > 0
    if impulse.before is not None:
        possible &= last == impulse.before
    if not possible.any():
        raise ParameterError(
            "The solved path has no stored date from which the economy can move as asked. Leave "
            "out before= or baseline=, or solve with more periods."
        )
    return checkpoints[possible]


def _in_levels(run: EconomyRun) -> dict[str, Array]:
    """Return a run's aggregates with its permanent shocks put back, and the chain's columns."""
    columns = aggregates_of(run)
    states = columns.pop("state")
    level = run.economy.growth[states].cumprod()
    for name in AMOUNTS:
        columns[name] = columns[name] * level
    for name, values in columns_of(run.economy.cycle, "productivity").items():
        columns[name] = values[states].astype(float)
    return columns


def mean_differences(
    solved: History, impulse: Impulse, horizon: int, pairs: int, seed: int
) -> dict[str, Array]:
    """Return mean differences by date between pairs of runs, and their standard errors.

    A pair starts from one distribution and shares its draws, which are stratified at each date.
    """
    sampler = Sampler(solved)
    starts = _starts(solved, impulse)
    edges = np.cumsum(sampler.economy.cycle.transition, axis=1)
    edges /= edges[:, -1:]
    rng = np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(pairs), (horizon, 1)), axis=1).T
    draws = (strata + rng.random(strata.shape)) / pairs

    def follow(checkpoint: int, first: int, later: Array) -> dict[str, Array]:
        path = StatePath(_path(edges, first, later), solved.run.branch_at(checkpoint).state)
        run, _ = sampler.run(sampler.stored(checkpoint), path, share=0.0)
        return _in_levels(run)

    differences = []
    for i, checkpoint in enumerate(np.resize(rng.permutation(starts), pairs)):
        progress.report(f"impulse {i + 1} of {pairs}")
        baseline = impulse.baseline
        if baseline is None:
            baseline = _path(edges, solved.run.branch_at(checkpoint).state, draws[i, :1])[1]
        shocked = follow(checkpoint, impulse.state, draws[i, 1:])
        usual = follow(checkpoint, baseline, draws[i, 1:])
        differences.append([shocked[name] - usual[name] for name in shocked])
    labels = [*shocked, *(f"{name} s.e." for name in shocked)]
    return dict(zip(labels, np.vstack(series.across_samples(np.array(differences))), strict=True))
