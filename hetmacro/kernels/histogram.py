"""Young's (2010) lottery, and the stationary histogram by elimination."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel
from hetmacro.kernels.interpolate import ONE


@kernel
def scatter(mass: Array, chances: Array, index: Array, share: Array, out: Array) -> None:
    """Split ``chances[t] * mass[row, i]`` between node ``index[row, t, i]`` and the next.

    The next node gets `share`. If `index` has one row, it serves all rows.
    """
    out[:] = 0.0
    for row in range(mass.shape[0]):
        own = min(row, index.shape[0] - 1)
        source, target = mass[row], out[row]
        for t in range(chances.size):
            for i in range(source.size):
                j, moving = np.uint64(index[own, t, i]), chances[t] * source[i]
                up = moving * share[own, t, i]
                target[j] += moving - up
                target[j + ONE] += up


@kernel
def fill_flows(
    transition: Array,
    transitory: Array,
    index: Array,
    share: Array,
    growth: Array,
    growth_index: Array,
    growth_share: Array,
    origin: Array,
    flows: Array,
) -> None:
    """Add up one period's flows between cells, numbered ``node * states + state``.

    The flow from cell n to cell m is stored at ``flows[origin[n] + m]``.
    """
    states = transition.shape[0]
    for i in range(index.shape[2]):
        for p in range(states):
            start = origin[i * states + p]
            for t in range(transitory.size):
                for side in range(2):
                    a = index[p, t, i] + side
                    saved = transitory[t] * (share[p, t, i] if side else 1 - share[p, t, i])
                    for g in range(growth.size):
                        at = np.uint64(start + growth_index[g, a] * states)
                        up = saved * growth[g] * growth_share[g, a]
                        down = saved * growth[g] - up
                        for q in range(states):
                            flows[at + np.uint64(q)] += down * transition[p, q]
                            flows[at + np.uint64(states + q)] += up * transition[p, q]


@kernel
def eliminate(
    flows: Array, origin: Array, low: Array, high: Array, mass: Array, closed: bool
) -> None:
    """Solve ``x = x @ flows + mass`` in place, where row n spans columns low[n] to high[n].

    Both bounds rise with n, so elimination from the last cell fills in nothing outside them. A
    `closed` system conserves mass and has no inflow; it is solved up to scale, without
    subtraction, after Grassmann, Taksar and Heyman (1985).
    """
    size = mass.size
    first = np.empty(size, np.int64)  # the lowest cell that flows into each cell
    base, source = 0, size - 1
    for n in range(size - 1, -1, -1):
        while source > 0 and high[source - 1] >= n:
            source -= 1
        first[n] = source
        row = flows[origin[n] + low[n] : origin[n] + n]
        leaving = row.sum() if closed else 1 - flows[origin[n] + n]
        if closed and abs(leaving) < 1e-100:  # no way down: the cells below are empty
            base, mass[n] = n, 1
            break
        scale = 1 / leaving
        mass[n] *= scale
        if mass[n] != 0:
            for m in range(row.size):
                mass[low[n] + m] += mass[n] * row[m]
        for i in range(source, n):
            factor = flows[origin[i] + n] * scale
            flows[origin[i] + n] = factor
            if factor != 0:
                target = flows[origin[i] + low[n] : origin[i] + n]
                for m in range(row.size):
                    target[m] += factor * row[m]
    for n in range(base + 1, size):
        total = mass[n]
        for i in range(first[n], n):
            total += mass[i] * flows[origin[i] + n]
        mass[n] = total
        if closed and abs(total) > 1e100:
            for i in range(n + 1):
                mass[i] *= 1e-100
