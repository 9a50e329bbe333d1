"""Random numbers that can be made in any order.

Each is a hash of a stream's key and a counter (the SplitMix64 finalizer of Steele, Lea and Flood
2014). So draws do not depend on the number of threads, and any stretch can be replayed.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE

GUIDED = 10  # leading bits of a draw by which its outcome is looked up
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Chooser(NamedTuple):
    """Rows of chances, in the form from which `choose` draws."""

    edges: Array  # cumulative chances, in units of 2**-32
    first: Array  # the first outcome that the leading bits of a draw allow


@inline
def mix(key: np.uint64, counter: int) -> np.uint64:
    """Return 64 random bits: entry `counter` of the stream `key`."""
    z = key + _GOLDEN * np.uint64(counter + 1)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def random_bits(key: np.uint64, date: int, counters: Array) -> Array:
    """Return these entries of one date's stream."""
    stream = mix(key, date)
    out = np.empty(counters.size, np.uint64)
    for i in range(counters.size):
        out[i] = mix(stream, counters[i])
    return out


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


def chooser(chances: Array) -> Chooser:
    """Return the tables for these rows of chances, each scaled to sum to one."""
    totals = np.cumsum(chances, axis=1)
    edges = np.round(totals / totals[:, -1:] * 2.0**32).astype(np.uint64)
    starts = np.arange(2**GUIDED, dtype=np.uint64) << np.uint64(32 - GUIDED)
    first = np.array([row.searchsorted(starts, "right") for row in edges], np.uint16)
    return Chooser(edges, first)


@inline
def choose(tables: Chooser, row: np.uint64, bits: np.uint64) -> np.uint64:
    """Draw an outcome from one row of chances, with 32 random bits."""
    outcome = np.uint64(tables.first[row, bits >> np.uint64(32 - GUIDED)])
    while bits >= tables.edges[row, outcome]:
        outcome += ONE
    return outcome
