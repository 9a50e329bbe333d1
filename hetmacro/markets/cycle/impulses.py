"""Generalized impulse responses (Koop, Pesaran and Potter 1996)."""

from typing import Any

import numpy as np

from hetmacro import progress, series
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.run import Run
from hetmacro.markets.cycle.samples import Sampler

AMOUNTS = ("K", "A", "w", "Y", "C", "I", "outside_income")  # these grow with aggregate efficiency


def _path(edges: Array, first: int, draws: Array) -> Array:
    path = [first]
    for draw in draws.tolist():
        path.append(int(edges[path[-1]].searchsorted(draw, side="right")))
    return np.array(path)


def mean_differences(
    sampler: Sampler, states: tuple[Any, ...], horizon: int, count: int, seed: int, burn_in: int
) -> dict[str, Array]:
    """Return mean differences by date between pairs of runs, and their standard errors.

    `states` holds the state at date 0, the one in its place if that is not drawn, and the one
    before if that is required. A pair starts from one distribution and shares its draws, which
    are stratified at each date.
    """
    (state, baseline, before), economy, solved = states, sampler.economy, sampler.solved
    moves, rng = economy.cycle.transition, np.random.default_rng(seed)
    edges = np.cumsum(moves, axis=1)
    edges /= edges[:, -1:]
    starts = np.arange(-(-burn_in // solved.interval), len(solved.checkpoints))
    last = solved.states[starts * solved.interval - 1]
    possible = (moves[last, state] > 0) & (baseline is None or moves[last, baseline] > 0)
    starts = starts[possible & (before is None or last == before)]
    if starts.size == 0:
        raise ParameterError(
            "The solved path has no stored date from which the economy can move as asked. Leave "
            "out before= or baseline=, or solve with more periods."
        )
    strata = rng.permuted(np.tile(np.arange(count), (horizon, 1)), axis=1).T
    draws, columns = (
        (strata + rng.random(strata.shape)) / count,
        economy.cycle._columns("productivity"),
    )
    differences = []
    for i, which in enumerate(np.resize(rng.permutation(starts), count)):
        progress.report(f"impulse {i + 1} of {count}")
        z = solved.states[which * solved.interval - 1]
        other = _path(edges, z, draws[i, :1])[1] if baseline is None else baseline
        pair = []
        for first in (state, other):
            path = _path(edges, first, draws[i, 1:])
            run, _ = sampler.run(sampler.stored(which)[0], path, z, None, 0.0)
            history, level = (
                Run(run, sampler.steady, 0, seed)._history,
                economy.growth[path].cumprod(),
            )
            table = {
                k: x * (level if k in AMOUNTS else 1) for k, x in history.items() if k != "state"
            }
            pair.append(table | {name: x[path].astype(float) for name, x in columns.items()})
        differences.append([pair[0][name] - pair[1][name] for name in pair[0]])
    labels = [*pair[0], *(f"{name} s.e." for name in pair[0])]
    return dict(zip(labels, np.vstack(series.across_samples(np.array(differences))), strict=True))
