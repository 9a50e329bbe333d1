"""Households' incomes summed over a year, without sampling noise."""

from typing import Any

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE, find, guide


@inline
def _follow_bin(grid: Array, guides: Any, year: Any, shocks: Any, cells: Array, out: Array) -> None:
    """Carry ``cells[0]`` through the year, and add its mass and income by bucket to `out`."""
    savings, flow, factors, level, transition, births = year
    transitory, survival, limit, growth = shocks
    periods, states, buckets = len(savings), np.uint64(cells.shape[1]), np.uint64(cells.shape[2])
    first = highest = np.uint64(0)
    for period in range(periods):
        now, ahead, occupied = cells[period & 1], cells[1 - (period & 1)], highest + ONE
        for p in range(states):
            for m in range(occupied):
                mass, held, earned, summed = now[p, m, 0], now[p, m, 1], now[p, m, 2], now[p, m, 3]
                now[p, m, 0] = now[p, m, 1] = now[p, m, 2] = now[p, m, 3] = 0.0
                if mass < 1e-14:
                    continue
                each = 1 / mass
                k = held * each
                j = find(grid, guides, first, k)
                up = (k - grid[0, j]) / (grid[0, j + ONE] - grid[0, j])
                earned = earned * each + factors[period, 1] * k
                for t in range(np.uint64(transitory.size)):
                    low, high = flow[period, p, t, j], flow[period, p, t, j + ONE]
                    income = earned + factors[period, 0] * (low + up * (high - low))
                    marks, moving = summed * each + level[p, t], mass * transitory[t]
                    bucket = min(np.uint64(np.int64(marks + 0.5)), buckets - ONE)
                    if period == periods - 1:
                        out[0, bucket] += moving
                        out[1, bucket] += moving * income
                        continue
                    low, high = savings[period, p, t, j], savings[period, p, t, j + ONE]
                    saved = max(low + up * (high - low), limit) * (1 / growth)
                    highest = max(highest, bucket)
                    for q in range(states):
                        living = moving * survival * transition[period, p, q]
                        total = living + moving * (1 - survival) * births[period, q]
                        ahead[q, bucket, 0] += total
                        ahead[q, bucket, 1] += living * saved
                        ahead[q, bucket, 2] += total * income
                        ahead[q, bucket, 3] += total * marks


@kernel
def follow_years(
    grid: Array, opening: Array, years: Any, shocks: Any, which: Array, out: Array
) -> None:
    """Add one type's mass and yearly income to `out`, (year, bin, 2, bucket).

    `opening` (year, P, N) is the mass on `grid` as each year starts, and `which` is the bin of
    each node, rising. Within a bin, a cell is a current state and a bucket of the sum so far of
    `level`, which marks high incomes. It carries mass, and mass times assets, times income to
    date and times that sum. A newborn carries on its predecessor's sums.

    `years` holds savings and a flow (year, period, P, T, N), the factors (year, period, 2) on
    that flow and on assets that make up income, level (year, P, T), and the transition and births
    after each period. `shocks` holds the transitory chances, survival, the borrowing limit and
    the growth of permanent income.
    """
    savings, flow, factors, level, transition, births = years
    cells, rows = np.zeros((2, opening.shape[1], out.shape[3], 4)), grid.reshape(1, -1)
    guides = guide(rows)
    for y in range(len(opening)):
        node, year = 0, (savings[y], flow[y], factors[y], level[y], transition[y], births[y])
        for b in range(out.shape[1]):
            while node < grid.size and which[y, node] == b:
                for p in range(opening.shape[1]):
                    cells[0, p, 0, 0] += opening[y, p, node]
                    cells[0, p, 0, 1] += opening[y, p, node] * grid[node]
                node += 1
            _follow_bin(rows, guides, year, shocks, cells, out[y, b])
