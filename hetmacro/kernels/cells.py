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
    taste_scale: Array  # (member or 1,)
    utility: Array  # of each option; minus infinity if it is closed
    carried: Array  # (member or 1, K): the grid
    cash: Cash  # on it, before any top-up
    floor: float  # on cash; minus infinity if there is none
    least_cash: Array  # with which nothing is left to consume


class Valued(NamedTuple):
    """What some rows give at each node, (member, line, T, K). Value is ``base + weight × u(c)``."""

    consumption: Array
    mean_consumption: Array  # over the cell, as far as jumps go. It may be empty
    base: Array
    weight: Array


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
def spare(menu: Menu, b: int, p: int, t: int, k: int) -> float:
    """Return the most that can be consumed at a node."""
    table = menu.cash.points
    point = table[part(table, b), min(p, table.shape[1] - 1), min(t, table.shape[2] - 1), k]
    cash = max(menu.cash.slope[b, p, t] * point + menu.cash.intercept[b, p, t], menu.floor)
    return cash - menu.least_cash[part(menu.least_cash, b), p, t]


@inline
def _value_line(branches: Branches, row: int, x: Array, floor: float, out: Valued) -> np.int64:
    """Evaluate a row at the resources `x`. Return how many are at the limit, and so spend all."""
    nodes = branches.cash[row]
    consumed = branches.consumption[row]
    base = branches.base[row]
    tilt = branches.tilt[row]
    weight = branches.weight[row]
    size = np.uint64(x.size)
    last = np.uint64(nodes.size - 2)
    first = j = np.uint64(0)
    while first < size and max(x[first], floor) <= nodes[0]:
        out.consumption[first] = max(x[first], floor) - branches.assets[row, 0]
        out.base[first] = branches.at_limit[row]
        out.weight[first] = 1.0
        first += ONE
    for k in range(first, size):
        cash = max(x[k], floor)
        while cash >= nodes[j + ONE] and j < last:
            j += ONE
        share = (cash - nodes[j]) / (nodes[j + ONE] - nodes[j])
        out.consumption[k] = consumed[j] + share * (consumed[j + ONE] - consumed[j])
        out.base[k] = base[j] + tilt[j] * cash
        out.weight[k] = weight[j]
    return np.int64(first)


@kernel
def evaluate(
    first: int,
    rows: Array,
    branches: Branches,
    menu: Menu,
    at_limit: Array,
    least: float,
    out: Valued,
) -> int:
    """Fill `out` for some `rows` of the members from `first`, which are all that `branches` has.

    `at_limit` is as for `consume`, and so is what is returned. Consumption is at least `least`.
    """
    members, lines, draws, size = out.base.shape
    x = np.empty(size)
    drops = Drops(np.empty(size), np.empty(size), np.empty(size))
    most = 0
    for i in range(members):
        for q in range(lines):
            row = i * lines + q
            falls = len(out.mean_consumption) > 0 and _falls(branches.consumption[row])
            for t in range(draws):
                c = out.consumption[i, q, t]
                _resources(menu.cash, first + i, rows[q], t, x)
                line = Valued(c, c, out.base[i, q, t], out.weight[i, q, t])
                count = _value_line(branches, row, x, menu.floor, line)
                most = max(most, int(count))
                for k in range(min(count, at_limit.shape[3])):
                    c[k] = at_limit[first + i, rows[q], t, k]
                for k in range(size):
                    if not c[k] < least:
                        break
                    c[k] = least
                if len(out.mean_consumption) == 0:
                    continue
                mean = out.mean_consumption[i, q, t]
                for k in range(size):
                    mean[k] = c[k]
                if falls:
                    _find_drops(branches.cash[row], branches.consumption[row], x, menu.floor, drops)
                    for k in range(size):
                        mean[k] += max(drops.below[k] - drops.mean[k], -0.9 * abs(c[k]))
    return most


@inline
def _save_line(nodes: Array, saved: Array, x: Array, floor: float, out: Array) -> None:
    j = np.uint64(0)
    last = np.uint64(nodes.size - 2)
    for k in range(x.size):
        cash = max(x[k], floor)
        while cash >= nodes[j + ONE] and j < last:
            j += ONE
        share = max((cash - nodes[j]) / (nodes[j + ONE] - nodes[j]), 0.0)
        out[k] = saved[j] + share * (saved[j + ONE] - saved[j])


@inline
def _list_line(
    chances: Array, weight: float, saved: Array, drops: Drops, out: Sides, n: int
) -> int:
    """List one line's cells from the place n, and return the next.

    A cell in which spending drops has two sides. Both have the node's wealth, and each follows one
    of the branches there.
    """
    for k in range(saved.size):
        chance = weight * chances[k]
        drop = drops.below[k] + drops.above[k]
        upper = min(drops.mean[k] / drop, 1.0) if drop > 0 else 0.0
        if chance * (1 - upper) > 0:
            out.node[np.uint64(n)] = k
            out.chance[np.uint64(n)] = chance * (1 - upper)
            out.assets[np.uint64(n)] = saved[k] - drops.below[k]
            n += 1
        if chance * upper > 0:
            out.node[np.uint64(n)] = k
            out.chance[np.uint64(n)] = chance * upper
            out.assets[np.uint64(n)] = saved[k] + drops.above[k]
            n += 1
    return n


@kernel
def list_sides(
    first: int,
    source: Array,
    branches: Branches,
    menu: Menu,
    chances: Array,
    weights: Array,
    out: Sides,
) -> int:
    """List the cells that have `chances`, for the members from `first`. Return their number.

    `source` has the line of `branches` for each row, and `weights` the chances of the draws.
    """
    members, rows, possible, size = chances.shape
    lines = len(branches.cash) // members
    x = np.empty(size)
    saved = np.empty((lines, possible, size))
    below, above, mean = np.empty((3, lines, possible, size))
    spending = np.empty(branches.cash.shape[1])
    n = 0
    for i in range(members):
        b = first + i
        known = 0  # lines come in the order of their first rows
        for p in range(rows):
            q = source[p]
            if q < 0:
                continue
            nodes = branches.cash[i * lines + q]
            assets = branches.assets[i * lines + q]
            is_new = q == known
            if is_new:
                known += 1
                for j in range(spending.size):
                    spending[j] = nodes[j] - assets[j]
            for t in range(possible):
                drops = Drops(below[q, t], above[q, t], mean[q, t])
                if is_new:
                    _resources(menu.cash, b, p, t, x)
                    _save_line(nodes, assets, x, menu.floor, saved[q, t])
                    _find_drops(nodes, spending, x, menu.floor, drops)
                if menu.utility[part(menu.utility, b), p, t] == -np.inf:
                    continue
                start = n
                n = _list_line(
                    chances[i, p, t], weights[part(weights, b), t], saved[q, t], drops, out, n
                )
                for m in range(start, n):
                    out.cell[m] = (b * rows + p) * weights.shape[1] + t
                    out.origin[m] = p // menu.options * size + out.node[m]
                for m in range(start, n):
                    k = out.node[m]
                    if out.assets[m] != saved[q, t, k]:  # a coarse grid could take a branch too far
                        left = max(spare(menu, b, p, t, k) + assets[0] - saved[q, t, k], 0.0)
                        out.assets[m] = min(
                            max(out.assets[m], assets[0]), saved[q, t, k] + 0.9 * left
                        )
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


@kernel
def total(origin: Array, chance: Array, values: Array, mass: Array) -> float:
    """Return the total of the sides' values under a flat `mass`. Empty nodes add nothing."""
    out = 0.0
    for n in range(origin.size):
        held = mass[np.uint64(origin[n])]
        out += held * chance[n] * values[n] if held != 0 else 0.0
    return out
