"""Policies with branches, on a grid of the assets carried in. Tables are (member, P, T, K).

A node stands for its *cell*, the households from halfway to the node before to halfway to the next.
Where a policy jumps inside a cell, each side counts for its share. Otherwise totals would be step
functions of prices, and an iteration could flip between two sides for ever.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.envelope import Branches
from hetmacro.kernels.interpolate import ONE, part, walk
from hetmacro.kernels.policy import Cash


class Menu(NamedTuple):
    """What households may choose from. Tables are (member or 1, P, T), with options fastest."""

    options: int
    utility: Array  # of each option; minus infinity if it is closed
    least_cash: Array  # above the limit, with which nothing is left to consume
    floor: Array  # (member or 1,): on cash; minus infinity if there is none


class Valued(NamedTuple):
    """What each option gives at each node: ``value = base + weight × u(consumption)``."""

    consumption: Array  # where the limit binds, spending
    base: Array  # minus infinity if the option is not to be had
    weight: Array
    constrained: Array  # (member, P, T): the number of nodes at which the limit binds


class Drops(NamedTuple):
    """By how much a policy falls within each cell of one line."""

    below: Array  # between the cell's lower end and its node
    above: Array  # and from there to its upper end
    mean: Array  # over the cell, from its lower end


class Sides(NamedTuple):
    """A flat list of the parts of cells that hold anybody."""

    cell: Array  # numbers (member, P, T)
    node: Array
    origin: Array  # numbers (S, K), within the member
    chance: Array  # the share of that node's households
    assets: Array  # at the end of the period


@inline
def _resources(cash: Cash, b: int, p: int, t: int, out: Array) -> None:
    table = cash.points
    points = table[part(table, b), min(p, table.shape[1] - 1), min(t, table.shape[2] - 1)]
    slope = cash.slope[b, p, t]
    intercept = cash.intercept[b, p, t]
    for k in range(out.size):
        out[k] = slope * points[k] + intercept


@inline
def _ends(x: Array, k: int) -> tuple[float, float]:
    """Return where the cell of node k starts and ends."""
    return (x[max(k - 1, 0)] + x[k]) / 2, (x[k] + x[min(k + 1, x.size - 1)]) / 2


@inline
def _falls(values: Array) -> bool:
    count = 0
    for j in range(values.size - 1):
        count += values[j + 1] < values[j]
    return count > 0


@inline
def _find_drops(nodes: Array, values: Array, x: Array, floor: float, out: Drops) -> None:
    """Add up the falling segments of a policy, in the cells around the resources `x`."""
    for k in range(x.size):
        out.below[k] = 0.0
        out.above[k] = 0.0
        out.mean[k] = 0.0
    first = 0
    for j in range(nodes.size - 1):
        end = nodes[j + 1]
        if not (values[j + 1] < values[j] and end > floor):
            continue
        start = max(nodes[j], floor)
        rate = (values[j] - values[j + 1]) / (end - nodes[j])
        while first < x.size - 1 and x[first] + x[first + 1] <= 2 * start:
            first += 1
        for k in range(first, x.size):
            low, high = _ends(x, k)
            enters = max(start, low)
            leaves = min(end, high)
            if not enters < leaves:
                break
            at_node = min(max(x[k], enters), leaves)
            out.below[k] += rate * (at_node - enters)
            out.above[k] += rate * (leaves - at_node)
            out.mean[k] += rate * (leaves - enters) * (high - (enters + leaves) / 2) / (high - low)


@inline
def _value_line(
    branches: Branches, row: int, x: Array, floor: float, extra: float, out: Valued
) -> int:
    """Evaluate a row at the resources `x`. Return how many of them are at the limit."""
    nodes = branches.cash[row]
    consumed = branches.consumption[row]
    base = branches.base[row]
    tilt = branches.tilt[row]
    weight = branches.weight[row]
    limit = branches.assets[row, 0]
    size = np.uint64(x.size)
    first = j = np.uint64(0)
    while first < size and max(x[first], floor) <= nodes[0]:
        out.consumption[first] = max(x[first], floor) - limit
        out.base[first] = branches.at_limit[row] + extra
        out.weight[first] = 1.0
        first += ONE
    for k in range(first, size):
        cash = max(x[k], floor)
        j = walk(nodes, cash, j)
        share = (cash - nodes[j]) / (nodes[j + ONE] - nodes[j])
        out.consumption[k] = consumed[j] + share * (consumed[j + ONE] - consumed[j])
        out.base[k] = base[j] + tilt[j] * cash + extra
        out.weight[k] = weight[j]
    return np.int64(first)


@inline
def _strike_infeasible(spare: Array, base: Array) -> None:
    """Strike out the options (D, K) with nothing to spare, or if all are such, all but the best."""
    for k in range(spare.shape[1]):
        best = 0
        short = False
        for d in range(len(spare)):
            short |= -np.inf < spare[d, k] <= 0
            if spare[d, k] > spare[best, k]:
                best = d
        if not short:
            break
        for d in range(len(spare)):
            if spare[d, k] <= 0 and d != best:
                base[d, k] = -np.inf


@kernel
def evaluate(
    first: int, branches: Branches, cash: Cash, menu: Menu, out: Valued, mean_consumption: Array
) -> None:
    """Fill `out` for the members from `first`.

    Unless it is empty, `mean_consumption` gets what each cell's jumps add to the node's.
    """
    members, rows, draws, size = out.base.shape
    x = np.empty(size)
    spare = np.empty((menu.options, size))
    drops = Drops(np.empty(size), np.empty(size), np.empty(size))
    for i in range(members):
        b = first + i
        floor = menu.floor[part(menu.floor, b)]
        for group in range(0, rows, menu.options):
            for t in range(draws):
                for p in range(group, group + menu.options):
                    row = i * rows + p
                    extra = menu.utility[part(menu.utility, b), p, t]
                    line = Valued(
                        out.consumption[i, p, t], out.base[i, p, t], out.weight[i, p, t], x
                    )
                    if len(mean_consumption):
                        mean_consumption[i, p, t] = 0.0
                    if extra == -np.inf:
                        line.consumption[:] = branches.cash[row, -1] - branches.assets[row, 0]
                        line.base[:] = -np.inf
                        line.weight[:] = 0.0
                        spare[p - group] = -np.inf
                        out.constrained[i, p, t] = 0
                        continue
                    _resources(cash, b, p, t, x)
                    out.constrained[i, p, t] = _value_line(branches, row, x, floor, extra, line)
                    least = (
                        menu.least_cash[part(menu.least_cash, b), p, t] + branches.assets[row, 0]
                    )
                    for k in range(size):
                        spare[p - group, k] = max(x[k], floor) - least
                    if len(mean_consumption) and _falls(branches.consumption[row]):
                        _find_drops(branches.cash[row], branches.consumption[row], x, floor, drops)
                        for k in range(size):
                            mean_consumption[i, p, t, k] = drops.below[k] - drops.mean[k]
                _strike_infeasible(spare, out.base[i, group : group + menu.options, t])


@inline
def _save_line(nodes: Array, saved: Array, x: Array, floor: float, out: Array) -> None:
    j = np.uint64(0)
    for k in range(x.size):
        cash = max(x[k], floor)
        j = walk(nodes, cash, j)
        share = max((cash - nodes[j]) / (nodes[j + ONE] - nodes[j]), 0.0)
        out[k] = saved[j] + share * (saved[j + ONE] - saved[j])


@kernel
def list_sides(
    first: int, branches: Branches, cash: Cash, menu: Menu, chances: Array, out: Sides
) -> int:
    """List the cells that have `chances`, for the members from `first`. Return their number.

    A cell in which spending drops has two sides. Both have the node's wealth, and follow one of
    the branches there.
    """
    members, rows, draws, size = chances.shape
    x = np.empty(size)
    saved = np.empty(size)
    spending = np.empty(branches.cash.shape[1])
    drops = Drops(np.empty(size), np.empty(size), np.empty(size))
    n = 0
    for i in range(members):
        b = first + i
        floor = menu.floor[part(menu.floor, b)]
        for p in range(rows):
            nodes = branches.cash[i * rows + p]
            assets = branches.assets[i * rows + p]
            for j in range(spending.size):
                spending[j] = nodes[j] - assets[j]
            for t in range(draws):
                if menu.utility[part(menu.utility, b), p, t] == -np.inf:
                    continue
                _resources(cash, b, p, t, x)
                _save_line(nodes, assets, x, floor, saved)
                _find_drops(nodes, spending, x, floor, drops)
                least = menu.least_cash[part(menu.least_cash, b), p, t]
                for k in range(size):
                    drop = drops.below[k] + drops.above[k]
                    upper = min(drops.mean[k] / drop, 1.0) if drop > 0 else 0.0
                    for side in range(1 + (drop > 0)):
                        chance = chances[i, p, t, k] * (upper if side else 1 - upper)
                        if not chance > 0:
                            continue
                        if side:  # on a coarse grid, the upper branch may not be affordable here
                            spare = max(x[k], floor) - least - saved[k]
                            out.assets[n] = saved[k] + min(drops.above[k], 0.9 * max(spare, 0.0))
                        else:
                            out.assets[n] = max(saved[k] - drops.below[k], assets[0])
                        out.cell[n] = (b * rows + p) * draws + t
                        out.node[n] = k
                        out.origin[n] = p // menu.options * size + k
                        out.chance[n] = chance
                        n += 1
    return n


@kernel
def aim(grids: Array, sides: Sides, shape: tuple[int, int], target: Array, share: Array) -> None:
    """Find each side's lottery onto its member's grid. `target` numbers the lower node in (P, K).

    `shape` is (P, T). Below the grid the mean is kept, with shares below 0.
    """
    rows, draws = shape
    j = np.uint64(0)
    cell = -1
    grid = grids[0]
    start = 0
    for n in range(target.size):
        if sides.cell[n] != cell:
            cell = sides.cell[n]
            grid = grids[part(grids, cell // draws // rows)]
            start = cell // draws % rows * grid.size
            j = np.uint64(0)
        j = walk(grid, sides.assets[n], j)
        target[n] = start + np.int64(j)
        share[n] = min((sides.assets[n] - grid[j]) / (grid[j + ONE] - grid[j]), 1.0)


@kernel
def send(
    origin: Array, chance: Array, target: Array, share: Array, mass: Array, out: Array
) -> None:
    """Add a flat `mass` to `out`, by the lotteries that `aim` found."""
    for n in range(origin.size):
        moving = chance[n] * mass[np.uint64(origin[n])]
        j = np.uint64(target[n])
        up = moving * share[n]
        out[j] += moving - up
        out[j + ONE] += up


@kernel
def send_many(
    origin: Array, chance: Array, target: Array, share: Array, mass: Array, out: Array
) -> None:
    """Do as `send` does, for masses (node, column) that all move alike."""
    for n in range(origin.size):
        up = chance[n] * share[n]
        down = chance[n] - up
        for column in range(mass.shape[1]):
            out[target[n], column] += down * mass[origin[n], column]
            out[target[n] + 1, column] += up * mass[origin[n], column]


@kernel
def fetch(
    origin: Array, chance: Array, target: Array, share: Array, values: Array, out: Array
) -> None:
    """Add to `out` the mean of flat `values` over where each node's households land."""
    for n in range(origin.size):
        j = np.uint64(target[n])
        mean = values[j] + share[n] * (values[j + ONE] - values[j])
        out[np.uint64(origin[n])] += chance[n] * mean
