"""A policy on the endogenous grid, evaluated at the cash that goes with a grid of assets."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE, part


class Cash(NamedTuple):
    """Cash on hand on a rising grid, as ``slope * points + intercept``."""

    points: Array  # (member, P, T, K), with length one on any axis along which they are alike
    slope: Array  # (member, P, T)
    intercept: Array


class Saving(NamedTuple):
    """What it takes to put each member's savings on a histogram's grid."""

    grid: Array  # (member or 1, A): the policy's nodes of end-of-period assets
    spending: Array  # (member, P, 1, A): what is spent at each
    cash: Cash
    chances: Array  # (member or 1, T): of the transitory states
    final: Array  # (member or 1, K): the histogram's grid


@inline
def line(grid: Array, spending: Array, values: Array, work: Array) -> None:
    """Fill `work` (2, A) with a policy's nodes of cash, and the slopes of `values` after them."""
    nodes = work[0]
    slopes = work[1]
    for j in range(grid.size):
        nodes[j] = spending[j] + grid[j]
    for j in range(grid.size - 1):
        slopes[j] = (values[j + 1] - values[j]) / (nodes[j + 1] - nodes[j])


@inline
def along(work: Array, values: Array, cash: Cash, b: int, p: int, t: int, out: Array) -> np.int64:
    """Evaluate a `line` at the cash of member b in the states p and t.

    Cash at or below its first node is left in `out` as it is. Return how many such points it has.
    """
    nodes = work[0]
    slopes = work[1]
    table = cash.points
    points = table[part(table, b), min(p, table.shape[1] - 1), min(t, table.shape[2] - 1)]
    slope = cash.slope[b, p, t]
    intercept = cash.intercept[b, p, t]
    size = np.uint64(out.size)
    last = np.uint64(values.size - 2)
    first = j = np.uint64(0)
    while first < size and slope * points[first] + intercept <= nodes[0]:
        out[first] = slope * points[first] + intercept
        first += ONE
    k = first
    while k < size:
        amount = slope * points[k] + intercept
        while amount >= nodes[j + ONE] and j < last:
            j += ONE
        while True:  # for as long as each point is one segment above the last, as most are
            out[k] = values[j] + slopes[j] * (amount - nodes[j])
            k += ONE
            if k == size or j == last:
                break
            amount = slope * points[k] + intercept
            if amount < nodes[j + ONE]:
                continue
            j += ONE
            if amount >= nodes[j + ONE]:
                break
    return np.int64(first)


@kernel
def consume(
    first: int,
    grids: Array,
    spending: Array,
    consumption: Array,
    points: Array,
    slope: Array,
    intercept: Array,
    at_limit: Array,
    floor: float,
    out: Array,
) -> int:
    """Fill `out` (member, P, T, K) with consumption, for the members from `first`.

    The fields of `Cash` come one by one, which makes a call cheaper. At the borrowing limit all
    cash above it is spent, or if the table `at_limit` has members, that gives consumption. Return
    the most points that any row has at the limit.
    """
    cash = Cash(points, slope, intercept)
    work = np.empty((2, grids.shape[1]))
    most = 0
    for i in range(out.shape[0]):
        b = first + i
        grid = grids[part(grids, b)]
        for p in range(out.shape[1]):
            line(grid, spending[i, p, 0], consumption[i, p, 0], work)
            for t in range(out.shape[2]):
                result = out[i, p, t]
                count = along(work, consumption[i, p, 0], cash, b, p, t, result)
                most = max(most, int(count))
                for k in range(min(count, at_limit.shape[3])):
                    result[k] = at_limit[b, p, t, k] if len(at_limit) else result[k] - grid[0]
                for k in range(result.size):
                    if not result[k] < floor:
                        break
                    result[k] = floor
    return most
