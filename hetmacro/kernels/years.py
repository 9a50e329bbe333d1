"""Households' incomes summed over a year, without sampling noise."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel
from hetmacro.kernels.interpolate import ONE, walk


@kernel
def follow_year(
    grid: Array,
    opening: Array,
    savings: Array,
    flow: Array,
    level: Array,
    transition: Array,
    transitory: Array,
    survival: float,
    births: Array,
    bins: int,
    buckets: int,
) -> tuple[Array, Array, Array]:
    """Return one type's mean yearly income and mass by (bin, bucket), and each node's bin.

    `opening` (P, N) is the mass on `grid` as the year starts. It is merged into `bins` of wealth,
    equal in households plus wealth. Within each, a cell is a current state and a bucket of the
    sum so far of `level` (P, T), which marks high incomes. It carries mass, mean assets and mean
    income to date. `savings` and `flow` are (period, P, T, N); `transition` and `births`
    describe the move after each period. A newborn carries on its predecessor's sum.
    """
    periods, states = savings.shape[0], opening.shape[0]
    by_node = opening.sum(axis=0)
    wealth = by_node * (grid - grid[0])
    size = by_node / by_node.sum() + wealth / max(wealth.sum(), 1e-300)
    which = np.minimum((np.cumsum(size) - size / 2) / size.sum() * bins, bins - 1)
    incomes, masses = np.zeros((bins, buckets)), np.zeros((bins, buckets))
    # Mass, then mass times assets, times income to date and times the sum of levels.
    now, ahead = np.empty((states, buckets, 4)), np.empty((states, buckets, 4))
    node, j = 0, np.uint64(0)
    for b in range(bins):
        now[:] = 0.0
        while node < grid.size and which[node] < b + 1:
            for p in range(states):
                now[p, 0, 0] += opening[p, node]
                now[p, 0, 1] += opening[p, node] * grid[node]
            node += 1
        for period in range(periods):
            ahead[:] = 0.0
            for p in range(states):
                for m in range(buckets):
                    mass = now[p, m, 0]
                    if mass < 1e-14:
                        continue
                    k = now[p, m, 1] / mass
                    j = walk(grid, k, j)
                    up = (k - grid[j]) / (grid[j + ONE] - grid[j])
                    for t in range(transitory.size):
                        saved = (1 - up) * savings[period, p, t, j] + up * savings[
                            period, p, t, j + ONE
                        ]
                        earned = (1 - up) * flow[period, p, t, j] + up * flow[period, p, t, j + ONE]
                        earned += now[p, m, 2] / mass
                        summed, moving = now[p, m, 3] / mass + level[p, t], mass * transitory[t]
                        bucket = min(int(summed + 0.5), buckets - 1)
                        if period == periods - 1:
                            masses[b, bucket] += moving
                            incomes[b, bucket] += moving * earned
                            continue
                        for q in range(states):
                            living = moving * survival * transition[period, p, q]
                            total = living + moving * (1 - survival) * births[period, q]
                            ahead[q, bucket, 0] += total
                            ahead[q, bucket, 1] += living * saved
                            ahead[q, bucket, 2] += total * earned
                            ahead[q, bucket, 3] += total * summed
            now, ahead = ahead, now
    return incomes / np.maximum(masses, 1e-300), masses, which.astype(np.int64)
