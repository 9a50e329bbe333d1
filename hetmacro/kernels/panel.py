"""Simulation of individual households at fixed prices.

Each random number is a hash of the stream, the household and the date (the SplitMix64 finalizer
of Steele, Lea and Flood 2014). So draws do not depend on the order in which they are made, and
any stretch of a simulation can be replayed.
"""

from typing import Any

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE, search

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


@kernel
def simulate(
    key: np.uint64,
    first: int,
    finite: bool,
    tables: Any,
    lives: Array,
    births: Any,
    start: Any,
    carried: Array,
    saved: Array,
    permanent: Array,
    cell: Array,
    ages: Array,
) -> None:
    """Fill the last five arrays, (date, household), for the households numbered from `first`.

    Tables have a row per age if life is `finite`, and otherwise one. `cell` numbers the row and
    the persistent and transitory states together. A household that carries in ``nodes[cell, i]``
    saves ``grid[row, i]``. Chances are cumulative. `lives` draws growth, and death if it has one
    more outcome. In `start`, a state below zero and an amount of NaN are drawn.
    """
    nodes, grid, transition, shares, transitory, growth, trend = tables
    start_assets, start_state, start_level, start_age = start
    size, slots, rows = carried.shape[1], transitory.shape[1], len(grid)
    state, index, share = np.empty(size, np.uint64), np.empty(size, np.int64), np.empty(size)
    for date in range(carried.shape[0]):
        stream = mix(key, date)
        for h in range(size):
            counter = 8 * (first + h)
            age = ages[date - 1, h] + 1 if date else start_age[h]
            row = np.uint64(min(age, rows - 1))
            g = pick(lives[row], stream, counter)
            if date == 0 or g == growth.shape[1] or (finite and age == rows):
                k, level = be_born(births, stream, counter + 3)
                p = pick(shares, stream, counter + 1)
                if date:
                    age, row = 0, np.uint64(0)
                else:
                    k = k if np.isnan(start_assets[h]) else start_assets[h]
                    level = level if np.isnan(start_level[h]) else start_level[h]
                    p = p if start_state[h] < 0 else np.uint64(start_state[h])
            else:
                k = saved[date - 1, h] / growth[row, g]
                level = permanent[date - 1, h] * (growth[row, g] / trend)
                p = pick(transition[state[h]], stream, counter + 1)
            t = pick(transitory[row], stream, counter + 2)
            carried[date, h], permanent[date, h], ages[date, h], state[h] = k, level, age, p
            cell[date, h] = (np.int64(row) * shares.size + np.int64(p)) * slots + np.int64(t)
        search(nodes, cell[date], carried[date], index, share)
        for h in range(size):
            row, j = np.uint64(min(ages[date, h], rows - 1)), np.uint64(index[h])
            saved[date, h] = grid[row, j] + max(share[h], 0.0) * (grid[row, j + ONE] - grid[row, j])
