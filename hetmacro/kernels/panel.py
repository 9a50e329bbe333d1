"""Simulation of individual households at fixed prices.

Each random number is a hash of the stream, the household and the date (the SplitMix64 finalizer
of Steele, Lea and Flood 2014). So draws do not depend on the order in which they are made, and
any stretch of a simulation can be replayed.
"""

from typing import Any

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE, find

GUIDED = 10  # leading bits of a draw by which its outcome is looked up
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def mix(key: np.uint64, counter: int) -> np.uint64:
    """Return 64 random bits: entry `counter` of the stream `key`."""
    z = key + _GOLDEN * np.uint64(counter + 1)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: np.uint64, counter: int) -> float:
    """Return a number in [0, 1): entry `counter` of the stream `key`."""
    return float(np.int64(mix(key, counter) >> np.uint64(11))) * 2.0**-53


@inline
def pick(edges: Array, key: np.uint64, counter: int) -> np.uint64:
    """Draw an outcome from cumulative chances. The last takes whatever is left."""
    outcome = np.uint64(0)
    if edges.size > 1:
        draw = uniform(key, counter)
        for i in range(edges.size - 1):
            outcome += np.uint64(draw >= edges[i])
    return outcome


@inline
def be_born(births: Any, stream: np.uint64, counter: int) -> tuple[float, float]:
    """Draw a newborn's assets and permanent income."""
    wealth, wealth_edges, income, income_edges, sd = births
    level = income[pick(income_edges, stream, counter + 1)]
    if sd > 0:  # by the method of Box and Muller
        radius = np.sqrt(-2 * np.log(1 - uniform(stream, counter + 2)))
        level *= np.exp(
            sd * radius * np.cos(2 * np.pi * uniform(stream, counter + 3)) - sd * sd / 2
        )
    return wealth[pick(wealth_edges, stream, counter)], level


def chooser(chances: Array) -> tuple[Array, Array]:
    """Return the tables with which `choose` draws from each row of chances."""
    totals = np.cumsum(chances, axis=1)
    edges = np.round(totals / totals[:, -1:] * 2.0**32).astype(np.uint64)
    starts = np.arange(2**GUIDED, dtype=np.uint64) << np.uint64(32 - GUIDED)
    return edges, np.array([row.searchsorted(starts, "right") for row in edges], np.uint16)


@inline
def choose(tables: Any, row: np.uint64, bits: np.uint64) -> np.uint64:
    """Draw an outcome from one row of a `chooser`, with 32 random bits."""
    edges, first = tables
    outcome = np.uint64(first[row, bits >> np.uint64(32 - GUIDED)])
    while bits >= edges[row, outcome]:
        outcome += ONE
    return outcome


@inline
def _arrive(stream: np.uint64, first: int, start: bool, shocks: Any, people: Any) -> None:
    """Give the households their shocks, and replace the dead."""
    lives, moves, brief, shares, growth, shrink, births, last_age = shocks
    assets, level, state, age, born, cell = people
    last_row, states, slots = len(growth) - 1, shares.size, brief[0].shape[1]
    for h in range(assets.size):
        counter = 8 * (first + h)
        bits, older = mix(stream, counter), age[h] + (not start)
        row = np.uint64(min(older, last_row))
        g, p = choose(lives, row, bits >> np.uint64(32)), np.uint64(0)
        if start or g == growth.shape[1] or older > last_age:
            wealth, income = be_born(births, stream, counter + 3)
            p = pick(shares, stream, counter + 1)
            if not start:
                assets[h], level[h], older, row = wealth, income, 0, np.uint64(0)
                born[h] += 1
            else:
                assets[h] = wealth if np.isnan(assets[h]) else assets[h]
                level[h] = income if np.isnan(level[h]) else level[h]
                p = p if state[h] < 0 else np.uint64(state[h])
        else:
            assets[h] *= shrink[row, g]
            level[h] *= growth[row, g]
            if states > 1:
                p = choose(moves, np.uint64(state[h]), mix(stream, counter + 1) >> np.uint64(32))
        t = choose(brief, row, bits & np.uint64(2**32 - 1))
        state[h], age[h] = p, older
        cell[h] = (np.int64(row) * states + np.int64(p)) * slots + np.int64(t)


@inline
def _save(policy: Any, assets: Array, cell: Array) -> None:
    nodes, guides, lines = policy
    for h in range(assets.size):
        row = np.uint64(cell[h])
        j = find(nodes, guides, row, assets[h])
        assets[h] = lines[row, j, 0] + lines[row, j, 1] * max(assets[h] - nodes[row, j], 0.0)


@inline
def _keep(values: Array, table: Array, row: int) -> None:
    for h in range(values.size if len(table) else 0):
        table[row, h] = values[h]


@kernel
def simulate(
    key: np.uint64, first: int, dates: Any, shocks: Any, policy: Any, people: Any, out: Any
) -> None:
    """Take the households numbered from `first` through the dates from one up to the other.

    `people` holds their assets, permanent income, state, age, the births in their place, and a
    cell that numbers the age, the state and the transitory state together. Before date 0, a state
    below zero and an amount of NaN are drawn. Tables have a row per age, or one. `lives` draws
    growth, or as a further outcome death. A household that carries in ``nodes[cell, j]`` saves
    ``lines[cell, j, 0]``, and beyond that at the slope ``lines[cell, j, 1]``.

    `out` has a table (date, household) for the assets carried in and for each of `people` but the
    state. Those without rows are not filled.
    """
    assets, level, _, age, born, cell = people
    for row, date in enumerate(range(dates[0], dates[1])):
        _arrive(mix(key, date), first, date == 0, shocks, people)
        _keep(assets, out[0], row)
        _save(policy, assets, cell)
        _keep(assets, out[1], row)
        _keep(level, out[2], row)
        _keep(age, out[3], row)
        _keep(born, out[4], row)
        _keep(cell, out[5], row)
