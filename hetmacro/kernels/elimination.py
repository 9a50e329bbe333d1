"""The stationary histogram, by elimination on a band of flows between cells.

Cells are numbered ``node * states + state``.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import in_place
from hetmacro.kernels.interpolate import Segments


class Band(NamedTuple):
    """Where flows are stored: that from cell n to cell m is at ``flows[origin[n] + m]``."""

    origin: Array
    low: Array  # the first cell that each can flow to
    high: Array  # and the last; both rise from cell to cell
    first: Array  # the lowest cell that can flow into each


@in_place
def fill_flows(
    transitory: Array,
    saved: Segments,
    growth: Array,
    grown: Segments,
    transition: Array,
    origin: Array,
    flows: Array,
) -> None:
    """Add up one period's flows: by the lotteries `saved` (P, T, K) and `grown` (G, K) in turn."""
    states = len(transition)
    for k in range(saved.node.shape[2]):
        for p in range(states):
            start = origin[k * states + p]
            for t in range(transitory.size):
                above = saved.share[p, t, k]
                for side in range(2):
                    final = saved.node[p, t, k] + side
                    moving = transitory[t] * (above if side else 1 - above)
                    for g in range(growth.size):
                        at = np.uint64(start + grown.node[g, final] * states)
                        up = moving * growth[g] * grown.share[g, final]
                        down = moving * growth[g] - up
                        for q in range(states):
                            flows[at + np.uint64(q)] += down * transition[p, q]
                            flows[at + np.uint64(states + q)] += up * transition[p, q]


@in_place
def fold(flows: Array, band: Band, mass: Array, closed: bool, start: int, stop: int) -> int:
    """Eliminate the cells from `start` down to above `stop`. Return any with no way down, or -1."""
    origin = band.origin
    low = band.low
    for n in range(start, stop, -1):
        row = flows[origin[n] + low[n] : origin[n] + n]
        leaving = 0.0 if closed else 1 - flows[origin[n] + n]
        for m in range(row.size if closed else 0):
            leaving += row[m]
        if closed and abs(leaving) < 1e-100:
            mass[n] = 1
            return n
        scale = 1 / leaving
        mass[n] *= scale
        if mass[n] != 0:
            for m in range(row.size):
                mass[low[n] + m] += mass[n] * row[m]
        for i in range(band.first[n], n):
            into = np.uint64(origin[i] + n)
            factor = flows[into] * scale
            flows[into] = factor
            if factor != 0:
                target = flows[into - np.uint64(row.size) :]
                for m in range(row.size):
                    target[m] += factor * row[m]
    return -1


@in_place
def unfold(flows: Array, band: Band, mass: Array, closed: bool, base: int) -> None:
    """Find the masses above the cell `base`, from the flows that `fold` has left."""
    for n in range(base + 1, mass.size):
        total = mass[n]
        for i in range(band.first[n], n):
            total += mass[np.uint64(i)] * flows[np.uint64(band.origin[np.uint64(i)] + n)]
        mass[n] = total
        if closed and abs(total) > 1e100:  # only proportions count, so keep clear of overflow
            for i in range(n + 1):
                mass[i] *= 1e-100
