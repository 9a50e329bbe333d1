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
    sure: Array  # flat: the same, numbered over all rows, if they allow no other; or else -1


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


@kernel
def _fill(tables: Chooser, usual: int) -> None:
    width = 2 ** (32 - GUIDED)
    for row in range(len(tables.edges)):
        outcome = 0
        for lead in range(2**GUIDED):
            while tables.edges[row, outcome] <= lead * width:
                outcome += 1
            is_sure = outcome < usual and tables.edges[row, outcome] >= (lead + 1) * width
            tables.first[row, lead] = outcome
            tables.sure[row * 2**GUIDED + lead] = row * usual + outcome if is_sure else -1


def chooser(chances: Array, usual: int | None = None) -> Chooser:
    """Return the tables for these rows of chances, each scaled to sum to one.

    With `usual`, only so many outcomes are numbered in `sure`.
    """
    totals = np.cumsum(chances, axis=1)
    edges = np.round(totals / totals[:, -1:] * 2.0**32).astype(np.uint64)
    first = np.empty((len(edges), 2**GUIDED), np.int32)
    tables = Chooser(edges, first, first.flatten())
    _fill(tables, usual or chances.shape[1])
    return tables


@inline
def choose(tables: Chooser, row: np.uint64, bits: np.uint64) -> np.uint64:
    """Draw an outcome from one row of chances, with 32 random bits."""
    outcome = np.uint64(tables.first[row, bits >> np.uint64(32 - GUIDED)])
    while bits >= tables.edges[row, outcome]:
        outcome += ONE
    return outcome
