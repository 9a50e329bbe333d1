"""Tables that lead to the segment of a grid that holds a point, in one step or nearly.

A point's *key* rises like the log of its distance from a low end: it is the bits of a float.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE

KEYS = 6  # the most for each node
MOST_NODES = 2**32 // (KEYS + 2)  # in all rows together


class Guide(NamedTuple):
    """The first segment of each row of nodes that a point with each key can be in."""

    origin: float  # the low end, less the distance from it at which keys begin to thin out
    least: float  # any smaller distance from the origin has the key 0
    most: float  # and any greater one the last
    shift: int
    table: Array  # (row, key): the segment, numbered over all rows


@inline
def key_of(guide: Guide, x: float) -> np.uint64:
    """Return a point's key."""
    distance = x - guide.origin
    distance = distance if distance > guide.least else guide.least
    bits = np.float64(distance if distance < guide.most else guide.most).view(np.uint64)
    shift = np.uint64(guide.shift)
    return (bits + ((ONE << shift) - ONE - np.float64(guide.least).view(np.uint64))) >> shift


@kernel
def _fill(guide: Guide, nodes: Array, rows: Array) -> None:
    for row in rows:
        table = guide.table[row]
        for key in range(table.size):
            table[key] = row * nodes.shape[1]
        for j in range(1, nodes.shape[1] - 1):
            after = key_of(guide, nodes[row, j]) + ONE
            if after < table.size:
                table[after] = row * nodes.shape[1] + j
        passed = table[0]
        for key in range(table.size):
            passed = max(passed, table[key])
            table[key] = passed


def guide_to(
    nodes: Array, usual: tuple[float, float] | None = None, rows: Array | None = None
) -> Guide:
    """Return the guide to these `rows` of nodes, for points that mostly lie in a `usual` range."""
    rows = np.arange(len(nodes)) if rows is None else rows
    size = nodes.shape[1]
    low, high = map(float, usual or (nodes[rows, 0].min(), nodes[rows, -1].max()))
    scale = max(float((nodes[rows, max(size // 8, 1)] - nodes[rows, 0]).min()), 1e-300)
    ends = np.array([0.99 * scale, max(high - low, 0) + scale])
    span = int(np.diff(ends.view(np.int64))[0])
    shift = (span // (KEYS * size)).bit_length()
    table = np.empty((len(nodes), (span >> shift) + 2), np.uint32)
    guide = Guide(low - scale, float(ends[0]), float(ends[1]), shift, table)
    _fill(guide, nodes, rows)
    return guide


@inline
def find(nodes: Array, guide: Guide, row: np.uint64, x: float) -> np.uint64:
    """Return the segment of ``nodes[row]`` that holds `x`."""
    last = np.uint64(nodes.shape[1] - 2)
    j = guide.table[row, key_of(guide, x)] - row * np.uint64(nodes.shape[1])
    j = min(j + np.uint64(x >= nodes[row, j + ONE]), last)
    while x >= nodes[row, j + ONE] and j < last:
        j += ONE
    return j
