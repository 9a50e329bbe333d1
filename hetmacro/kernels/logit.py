"""The choice among options under Gumbel taste shocks of scale σ, on a grid of assets.

With v the options' values, ``V = σ log Σ exp(v / σ)``, and chances are ``exp((v − V) / σ)``.
Where chances change too fast for the grid to follow, as they always do at σ = 0, a node gets their
mean over its cell, with values taken as linear between nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.cells import Menu, spare
from hetmacro.kernels.interpolate import ONE, part
from hetmacro.kernels.powers import exp2, log2

OUT_OF_REACH = 37.0  # in units of σ: a gap in value whose chance rounds to nothing
FAINT = 25.0  # and one whose chance is too small to be worth averaging
LN2 = math.log(2)
HOPELESS = 1e200  # stands in for minus infinity at the next node
# Per cell and in units of σ, the change in a gap at which averaging starts, and is complete. Below
# it, a sum over the nodes is as good as the integral, to 0.1% even in its derivative.
RESOLVED = 1.8
UNRESOLVED = 2.5

Node = int | np.uint64  # an unsigned index spares the test for a negative one


class Lines(NamedTuple):
    """Options by node, (member, line, T, K). Their value is ``base + weight × utility``."""

    base: Array
    weight: Array
    utility: Array
    marginal: Array  # the slope of that value, over the slope of `Cash`


class Work(NamedTuple):
    """Room for one line of nodes, whose options are (D, K)."""

    values: Array
    chances: Array
    top: Array  # (K,): the best value
    total: Array
    least: Array  # (K,): the least that any option's value rises over a cell
    most: Array
    reach: Array  # (K,): the number of options that have a chance somewhere in it
    by_option: Array  # (4, D)


@inline
def _at_nodes(options: int, scale: float, work: Work, level: Array) -> None:
    """Fill in the chances and the log-sum at each node. A tie goes to the first option."""
    top = work.top
    total = work.total
    for k in range(top.size):
        top[k] = -np.inf
        total[k] = 0.0
    for d in range(options):
        values = work.values[d]
        for k in range(top.size):
            top[k] = values[k] if values[k] > top[k] else top[k]
    octaves = 1 / (scale * LN2)
    for d in range(options):
        values = work.values[d]
        odds = work.chances[d]
        if scale > 0:
            for k in range(top.size):
                gap = values[k] - top[k]
                odds[k] = exp2(gap * octaves) if gap > -OUT_OF_REACH * scale else 0.0
                total[k] += odds[k]
        else:
            for k in range(top.size):
                odds[k] = 1 - total[k] if values[k] == top[k] else 0.0
                total[k] += odds[k]
    for k in range(top.size):
        level[k] = top[k] + scale * LN2 * log2(total[k])
        total[k] = 1 / total[k]
    for d in range(options):
        odds = work.chances[d]
        for k in range(top.size):
            odds[k] *= total[k]


@inline
def _mean_odds(start: float, end: float) -> float:
    """Return the odds of the mean of a logistic chance, whose log odds run from start to end."""
    if not max(start, end) > -OUT_OF_REACH:
        return 0.0
    if abs(end - start) < 1e-5:
        return math.exp((start + end) / 2)
    chance = (math.log1p(math.exp(end)) - math.log1p(math.exp(start))) / (end - start)
    return chance / (1 - chance)


@inline
def _add_mean(
    here: Array, rise: Array, scale: float, width: float, work: Array, out: Array
) -> None:
    """Add `width` times the mean chances along ``here + t × rise``, for t from 0 to 1.

    The line is cut where the best option changes. Each other option then gets the odds that it
    would have against the best alone, which is exact for two options.
    """
    best = 0
    for d in range(1, here.size):
        if here[d] > here[best]:
            best = d
    start = 0.0
    while start < 1:
        end = 1.0
        heir = best
        for d in range(here.size):
            if here[d] > -np.inf and rise[d] > rise[best]:
                meeting = max((here[best] - here[d]) / (rise[d] - rise[best]), start)
                if meeting < end:
                    end = meeting
                    heir = d
        total = 0.0
        for d in range(here.size):
            work[d] = 1.0 if d == best else 0.0
            if scale > 0 and d != best and here[d] > -np.inf:
                gap = (here[d] - here[best]) / scale
                gain = (rise[d] - rise[best]) / scale
                work[d] = _mean_odds(min(gap + start * gain, 0.0), min(gap + end * gain, 0.0))
            total += work[d]
        for d in range(here.size):
            out[d] += width * (end - start) * work[d] / total
        start = end
        best = heir


@inline
def _survey(values: Array, k: Node, left: Node, right: Node, scale: float, work: Work) -> None:
    """Note how one option's value runs through the cell of node k."""
    is_open = values[k] > -np.inf
    rise = (values[right] - values[left]) / 2
    work.least[k] = rise if is_open & (rise < work.least[k]) else work.least[k]
    work.most[k] = rise if is_open & (rise > work.most[k]) else work.most[k]
    top = work.top
    faint = FAINT * scale
    near = (values[left] + faint >= top[left]) | (values[right] + faint >= top[right])
    work.reach[k] += 1.0 if is_open & (near | (values[k] + faint >= top[k])) else 0.0


@inline
def _any_steep(options: int, scale: float, values: Array) -> bool:
    """Say whether any gap between two options' values may change too fast for the grid."""
    first = values[0]
    steep = 0
    for d in range(1, options):
        other = values[d]
        for k in range(np.uint64(first.size - 1)):
            change = (other[k + ONE] - other[k]) - (first[k + ONE] - first[k])
            steep += not abs(change) * min(options - 1, 2) <= RESOLVED * scale
    return steep > 0


@inline
def _over_cells(options: int, grid: Array, scale: float, work: Work) -> None:
    """Move the chances toward their means over the cells that need it."""
    if not _any_steep(options, scale, work.values):
        return
    last = grid.size - 1
    for k in range(grid.size):
        work.least[k] = np.inf
        work.most[k] = -np.inf
        work.reach[k] = 0.0
    for d in range(options):
        values = work.values[d]
        _survey(values, 0, 0, 1, scale, work)
        for k in range(np.uint64(last - 1)):
            _survey(values, k + ONE, k, k + ONE + ONE, scale, work)
        _survey(values, last, last - 1, last, scale, work)
    here = work.by_option[0, :options]
    rise = work.by_option[1]
    mean = work.by_option[2]
    for k in range(grid.size):
        steepness = work.most[k] - work.least[k]
        if not (steepness > RESOLVED * scale and work.reach[k] > 1):
            continue
        weight = min((steepness / scale - RESOLVED) / (UNRESOLVED - RESOLVED), 1.0)
        left = max(k - 1, 0)
        right = min(k + 1, last)
        for d in range(options):
            here[d] = work.values[d, k]
            mean[d] = 0.0
        for beside in (left, right):
            for d in range(options):
                rise[d] = (max(work.values[d, beside], -HOPELESS) - here[d]) / 2
            width = abs(grid[beside] - grid[k]) / (grid[right] - grid[left])
            _add_mean(here, rise, scale, width, work.by_option[3], mean)
        for d in range(options):
            work.chances[d, k] += weight * (mean[d] - work.chances[d, k])


@inline
def _strike_infeasible(menu: Menu, b: int, rows: Array, t: int, values: Array) -> None:
    """Strike out the options with nothing to spare, or if all are such, all but the best."""
    for k in range(values.shape[1]):
        best = 0
        least = np.inf
        for d in range(rows.size):
            least = min(least, spare(menu, b, rows[d], t, k))
            if spare(menu, b, rows[d], t, k) > spare(menu, b, rows[best], t, k):
                best = d
        if least > 0:
            break
        for d in range(rows.size):
            if d != best and spare(menu, b, rows[d], t, k) <= 0:
                values[d, k] = -np.inf


@kernel
def choose(
    first: int, menu: Menu, source: Array, lines: Lines, level: Array, slope: Array, chances: Array
) -> None:
    """Fill V's `level` and `slope` (member, S, T, K), for the members from `first`.

    `source` has the line of each row. Either `slope` or `chances` (member, P, T, K) may be empty.
    A value that is NaN belongs to an option that is not to be had.
    """
    members, states, draws, size = level.shape
    count = menu.options
    work = Work(
        np.empty((count, size)),
        np.empty((count, size)),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty((4, count)),
    )
    rows = np.empty(count, np.int64)
    for i in range(members):
        b = first + i
        scale = menu.taste_scale[part(menu.taste_scale, b)]
        extra = menu.utility[part(menu.utility, b)]
        for s in range(states):
            for t in range(draws):
                options = 0
                for p in range(s * count, (s + 1) * count):
                    if extra[p, t] > -np.inf:
                        _fill_values(lines, i, source[p], t, extra[p, t], work.values[options])
                        rows[options] = p
                        options += 1
                if options > 1:
                    _strike_infeasible(menu, b, rows[:options], t, work.values)
                    _at_nodes(options, scale, work, level[i, s, t])
                    _over_cells(options, menu.carried[part(menu.carried, b)], scale, work)
                else:
                    _copy(work.values[0], level[i, s, t])
                    work.chances[0] = 1.0
                if len(slope):
                    slope[i, s, t] = 0.0
                for d in range(options):
                    if len(slope):
                        marginal = lines.marginal[i, source[rows[d]], t]
                        factor = menu.cash.slope[b, rows[d], t]
                        _add_slope(work.chances[d], marginal, factor, slope[i, s, t])
                    if len(chances):
                        _copy(work.chances[d], chances[i, rows[d], t])


@inline
def _fill_values(lines: Lines, i: int, line: int, t: int, extra: float, out: Array) -> None:
    base = lines.base[i, line, t]
    weight = lines.weight[i, line, t]
    utility = lines.utility[i, line, t]
    for k in range(out.size):
        value = extra + base[k] + weight[k] * utility[k]
        out[k] = value if value > -np.inf else -np.inf


@inline
def _add_slope(chances: Array, marginal: Array, factor: float, out: Array) -> None:
    for k in range(out.size):
        out[k] += chances[k] * factor * marginal[k] if chances[k] > 0 else 0.0


@inline
def _copy(values: Array, out: Array) -> None:
    for k in range(out.size):
        out[k] = values[k]
