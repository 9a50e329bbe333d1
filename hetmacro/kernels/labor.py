"""What chosen hours earn, and what that lets a household consume at the borrowing limit."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import helper, in_place, inline, kernel
from hetmacro.kernels.curves import along_cubics
from hetmacro.kernels.interpolate import of_state, part, row_of
from hetmacro.kernels.policy import Saving, along, line
from hetmacro.kernels.powers import fill_powers
from hetmacro.kernels.tastes import Labor, fill_bent

ROUNDING = 4e-15  # in a budget, relative to its terms
MOST_TRIALS = 200
BLOCK = 64  # households at the limit whose consumption is sought together


@helper
def fill_spending(labor: Labor, b: int, p: int, c: Array, out: Array) -> None:
    """Fill `out` with what consumption costs, net of the pay for the hours chosen with it."""
    wage = of_state(labor.wage, b, p)
    if wage == 0:
        for k in range(out.size):
            out[k] = c[k]
        return
    weight = of_state(labor.weight, b, p)
    if labor.time.x.size:
        fill_bent(labor.time, b, p, c, weight, out)
    else:
        fill_powers(c, of_state(labor.exponent, b, p), weight, out)
    endowment = of_state(labor.endowment, b, p)
    if not labor.pay.hours.size:
        for k in range(out.size):
            out[k] = c[k] - wage * max(endowment + out[k], 0.0)
        return
    for k in range(out.size):
        out[k] += endowment
    pay = labor.pay
    along_cubics(row_of(pay.hours, b, p), row_of(pay.earnings, b, p), row_of(pay.slope, b, p), out)
    for k in range(out.size):
        out[k] = c[k] - out[k]


@helper
def _seek(labor: Labor, b: int, p: int, spending: Array, c: Array, work: Array) -> None:
    """Do as `fill_afforded` does for a block, by secant steps that keep within a bracket.

    Hours never rise with consumption, so a c that costs too much by x is too high by at most x.
    """
    size = c.size
    cost = work[0, :size]
    low = work[1]
    high = work[2]
    earlier = work[3]
    earlier_excess = work[4]
    for k in range(size):
        low[k] = max(spending[k], labor.least)
        high[k] = np.inf
        earlier[k] = np.nan
        if not low[k] <= c[k] < np.inf:
            c[k] = low[k] + 0.5 * of_state(labor.wage, b, p)
    for trial in range(MOST_TRIALS):
        fill_spending(labor, b, p, c, cost)
        settled = True
        for k in range(size):
            excess = cost[k] - spending[k]
            if excess > 0:
                high[k] = c[k]
                low[k] = max(low[k], c[k] - excess)
            else:
                low[k] = c[k]
                high[k] = min(high[k], c[k] - excess)
            is_close = abs(excess) <= ROUNDING * (c[k] + abs(spending[k]))
            if is_close or high[k] - low[k] <= ROUNDING * c[k] or np.isnan(excess):
                continue
            settled = False
            target = c[k] - excess * (c[k] - earlier[k]) / (excess - earlier_excess[k])
            if not low[k] <= target <= high[k] or (trial > 8 and trial % 2):
                target = np.sqrt(low[k]) * np.sqrt(min(high[k], 1e6 * c[k]))
            earlier[k] = c[k]
            earlier_excess[k] = excess
            c[k] = target
        if settled:
            return
    for k in range(size):
        c[k] = np.nan


@inline
def fill_afforded(labor: Labor, b: int, p: int, spending: Array, c: Array, work: Array) -> None:
    """Fill c, which holds guesses or NaN, with the consumption that costs `spending`.

    `work` is (5, BLOCK).
    """
    if of_state(labor.wage, b, p) == 0:
        for k in range(c.size):
            c[k] = max(spending[k], labor.least)
        return
    for first in range(0, c.size, BLOCK):
        _seek(labor, b, p, spending[first : first + BLOCK], c[first : first + BLOCK], work)


@in_place
def spend(labor: Labor, consumption: Array, out: Array) -> None:
    """Fill `out` with the spending that goes with a table (member, P, n) of consumption."""
    for b in range(out.shape[0]):
        for p in range(out.shape[1]):
            fill_spending(labor, b, p, consumption[b, p], out[b, p])


@kernel
def afford(labor: Labor, states: int, rows: Array, spending: Array) -> Array:
    """Return the consumption that costs each household's `spending`. `rows` numbers (member, P)."""
    out = np.full(spending.size, np.nan)
    work = np.empty((5, BLOCK))
    first = 0
    for stop in range(1, rows.size + 1):
        if stop == rows.size or rows[stop] != rows[first]:
            b, p = divmod(rows[first], states)
            fill_afforded(labor, b, p, spending[first:stop], out[first:stop], work)
            first = stop
    return out


@helper
def _total_hours(labor: Labor, b: int, p: int, earned: Array, mass: Array, work: Array) -> float:
    """Return the total of the hours that earn these amounts along a schedule, and use those up."""
    slope = row_of(labor.pay.slope, b, p)
    for j in range(slope.size):
        work[j] = 1 / max(slope[j], 1e-200)
    along_cubics(row_of(labor.pay.earnings, b, p), row_of(labor.pay.hours, b, p), work, earned)
    total = 0.0
    for k in range(mass.size):
        total += mass[k] * earned[k]
    return total


@kernel
def total_work(
    labor: Labor, saving: Saving, consumption: Array, opening: Array, earnings: Array, hours: Array
) -> None:
    """Fill `earnings` and `hours` (member, P) with their totals over an opening mass.

    Both are read off the budget, so that it holds exactly.
    """
    size = saving.grid.shape[1]
    at_nodes = np.empty(size)
    lined = np.empty((2, size))
    earned = np.empty(opening.shape[2])
    at_limit = np.full(opening.shape[1:], np.nan)  # consumption, which guides the next member's
    work = np.empty((5, BLOCK))
    per_good = np.empty(labor.pay.slope.shape[2])
    for b in range(len(opening)):
        grid = saving.grid[part(saving.grid, b)]
        for p in range(opening.shape[1]):
            wage = of_state(labor.wage, b, p)
            earnings[b, p] = hours[b, p] = 0.0
            if wage == 0:
                continue
            for j in range(size):
                at_nodes[j] = consumption[b, p, 0, j] - saving.spending[b, p, 0, j]
            line(grid, saving.spending[b, p, 0], at_nodes, lined)
            count = along(lined, at_nodes, saving.cash, b, p, 0, earned)
            for k in range(count):
                earned[k] -= grid[0]
            fill_afforded(labor, b, p, earned, at_limit[p, :count], work)
            for k in range(count):
                earned[k] = at_limit[p, k] - earned[k]
            total = 0.0
            for k in range(earned.size):
                total += opening[b, p, k] * max(earned[k], 0.0)
            earnings[b, p] = total
            hours[b, p] = total / wage
            if per_good.size:
                hours[b, p] = _total_hours(labor, b, p, earned, opening[b, p], per_good)
