"""Households' incomes summed over a year, without sampling noise."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.guide import Guide, find
from hetmacro.kernels.interpolate import ONE

# What a cell carries: its mass, and that mass times its assets, its income and its marks so far.
MASS = 0
ASSETS = 1
INCOME = 2
MARKS = 3


class YearTables(NamedTuple):
    """One type's periods. Income is ``on_flow * flow + on_assets * assets``."""

    savings: Array  # (year, period, P, T, N)
    flow: Array
    on_flow: Array  # (year, period)
    on_assets: Array
    marks: Array  # (year, P, T): higher in states with higher incomes
    transition: Array  # (year, period, P, P): after each period
    birth_state: Array  # (year, period, P)


class OwnRisks(NamedTuple):
    """What is the same in every period."""

    transitory: Array
    survival: float
    limit: float
    growth: float  # of permanent income, on average


@inline
def _follow_bin(
    grid: Array, lookup: Guide, years: YearTables, y: int, risks: OwnRisks, cells: Array, out: Array
) -> None:
    """Carry ``cells[0]`` through year y, and add its mass and income by bucket to `out`."""
    savings = years.savings[y]
    flow = years.flow[y]
    level = years.marks[y]
    transition = years.transition[y]
    births = years.birth_state[y]
    periods = len(savings)
    states = np.uint64(cells.shape[1])
    buckets = np.uint64(cells.shape[2])
    row = highest = np.uint64(0)
    for period in range(periods):
        now = cells[period & 1]
        ahead = cells[1 - (period & 1)]
        on_flow = years.on_flow[y, period]
        on_assets = years.on_assets[y, period]
        occupied = highest + ONE
        for p in range(states):
            for m in range(occupied):
                mass = now[p, m, MASS]
                held = now[p, m, ASSETS]
                earned = now[p, m, INCOME]
                marked = now[p, m, MARKS]
                now[p, m, MASS] = now[p, m, ASSETS] = now[p, m, INCOME] = now[p, m, MARKS] = 0.0
                if mass < 1e-14:
                    continue
                each = 1 / mass
                assets = held * each
                j = find(grid, lookup, row, assets)
                up = (assets - grid[0, j]) / (grid[0, j + ONE] - grid[0, j])
                earned = earned * each + on_assets * assets
                for t in range(np.uint64(risks.transitory.size)):
                    low = flow[period, p, t, j]
                    income = earned + on_flow * (low + up * (flow[period, p, t, j + ONE] - low))
                    marks = marked * each + level[p, t]
                    moving = mass * risks.transitory[t]
                    bucket = min(np.uint64(np.int64(marks + 0.5)), buckets - ONE)
                    if period == periods - 1:
                        out[0, bucket] += moving
                        out[1, bucket] += moving * income
                        continue
                    low = savings[period, p, t, j]
                    saved = low + up * (savings[period, p, t, j + ONE] - low)
                    saved = max(saved, risks.limit) * (1 / risks.growth)
                    highest = max(highest, bucket)
                    for q in range(states):
                        living = moving * risks.survival * transition[period, p, q]
                        total = living + moving * (1 - risks.survival) * births[period, q]
                        ahead[q, bucket, MASS] += total
                        ahead[q, bucket, ASSETS] += living * saved
                        ahead[q, bucket, INCOME] += total * income
                        ahead[q, bucket, MARKS] += total * marks


@kernel
def follow_years(
    grid: Array,
    lookup: Guide,
    opening: Array,
    years: YearTables,
    risks: OwnRisks,
    bins: Array,
    out: Array,
) -> None:
    """Add one type's mass and yearly income to `out`, (year, bin, 2, bucket).

    `opening` (year, P, N) is the mass on `grid` as each year starts, and `bins` is the bin of each
    node, rising. Within a bin, a cell is a current state and a bucket of the marks so far. A
    newborn carries on its predecessor's sums.
    """
    cells = np.zeros((2, opening.shape[1], out.shape[3], 4))
    rows = grid.reshape(1, -1)
    for y in range(len(opening)):
        node = 0
        for b in range(out.shape[1]):
            while node < grid.size and bins[y, node] == b:
                for p in range(opening.shape[1]):
                    cells[0, p, 0, MASS] += opening[y, p, node]
                    cells[0, p, 0, ASSETS] += opening[y, p, node] * grid[node]
                node += 1
            _follow_bin(rows, lookup, years, y, risks, cells, out[y, b])
