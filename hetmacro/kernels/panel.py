"""Simulation of individual households at fixed prices.

Each random number is a hash of the stream, the household and the date (the SplitMix64 finalizer
of Steele, Lea and Flood 2014). So draws do not depend on the order in which they are made, and
any stretch of a simulation can be replayed.
"""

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


@kernel
def simulate(
    key: np.uint64,
    first: int,
    nodes: Array,
    grid: Array,
    transition: Array,
    shares: Array,
    transitory: Array,
    growth_edges: Array,
    growth: Array,
    trend: float,
    start_assets: Array,
    start_state: Array,
    carried: Array,
    saved: Array,
    permanent: Array,
    cell: Array,
    ages: Array,
) -> None:
    """Fill the last five arrays, (date, household), for the households numbered from `first`.

    `cell` numbers the persistent and transitory states together. A household that carries in
    ``nodes[cell, i]`` saves ``grid[i]``. Chances are cumulative. The last outcome of `growth_edges`
    is death, if it has one more than `growth`. A `start_state` below zero is drawn.
    """
    count, size = transitory.size, carried.shape[1]
    state, index, share = np.empty(size, np.uint64), np.empty(size, np.int64), np.empty(size)
    for date in range(carried.shape[0]):
        stream = mix(key, date)
        for h in range(size):
            counter = 4 * (first + h)
            g = pick(growth_edges, stream, counter)
            if date == 0 or g == growth.size:
                k, level, age = (start_assets[h] if date == 0 else 0.0), 1.0, 0
                given = date == 0 and start_state[h] >= 0
                p = np.uint64(start_state[h]) if given else pick(shares, stream, counter + 1)
            else:
                k, age = saved[date - 1, h] / growth[g], ages[date - 1, h] + 1
                level = permanent[date - 1, h] * (growth[g] / trend)
                p = pick(transition[state[h]], stream, counter + 1)
            t = pick(transitory, stream, counter + 2)
            carried[date, h], permanent[date, h], ages[date, h] = k, level, age
            state[h], cell[date, h] = p, np.int64(p) * count + np.int64(t)
        search(nodes, cell[date], carried[date], index, share)
        for h in range(size):
            j = np.uint64(index[h])
            saved[date, h] = grid[j] + max(share[h], 0.0) * (grid[j + ONE] - grid[j])
