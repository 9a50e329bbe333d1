"""Young's (2010) lottery, and the stationary histogram by elimination."""

from typing import Any

import numpy as np

from hetmacro import threads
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
def fold(flows: Array, band: Any, mass: Array, closed: bool, start: int, stop: int) -> int:
    """Eliminate the cells from `start` down to above `stop`. Return any with none below."""
    origin, low, first = band
    for n in range(start, stop, -1):
        row = flows[origin[n] + low[n] : origin[n] + n]
        leaving = row.sum() if closed else 1 - flows[origin[n] + n]
        if closed and abs(leaving) < 1e-100:  # there is no way down
            mass[n] = 1
            return n
        scale = 1 / leaving
        mass[n] *= scale
        if mass[n] != 0:
            for m in range(row.size):
                mass[low[n] + m] += mass[n] * row[m]
        for i in range(first[n], n):
            factor = flows[origin[i] + n] * scale
            flows[origin[i] + n] = factor
            if factor != 0:
                target = flows[origin[i] + low[n] : origin[i] + n]
                for m in range(row.size):
                    target[m] += factor * row[m]
    return -1


@kernel
def unfold(flows: Array, band: Any, mass: Array, closed: bool, base: int) -> None:
    """Find the masses above the cell `base`, from the flows that `fold` has left."""
    origin, _, first = band
    for n in range(base + 1, mass.size):
        total = mass[n]
        for i in range(first[n], n):
            total += mass[i] * flows[origin[i] + n]
        mass[n] = total
        if closed and abs(total) > 1e100:
            for i in range(n + 1):
                mass[i] *= 1e-100


def eliminate(
    flows: Array, origin: Array, low: Array, high: Array, mass: Array, closed: bool
) -> None:
    """Solve ``x = x @ flows + mass`` in place, where row n spans columns low[n] to high[n].

    Both bounds rise with n, so elimination from the last cell fills in nothing outside them. A
    `closed` system conserves mass and has no inflow; it is solved up to scale, without
    subtraction, after Grassmann, Taksar and Heyman (1985).
    """
    cells = np.arange(mass.size)
    first = np.searchsorted(high, cells)  # the lowest cell that flows into each
    band, base = (origin, low, first), -1
    stride = int(5e8 / ((cells - low + 10.0) * (cells - first + 1)).max()) + 1  # for Ctrl-C
    for start in range(mass.size - 1, -1, -stride):
        threads.check()
        if (base := fold(flows, band, mass, closed, start, max(start - stride, -1))) >= 0:
            break
    unfold(flows, band, mass, closed, max(base, 0))


@kernel
def scatter_many(mass: Array, chances: Array, index: Array, share: Array, out: Array) -> None:
    """Do as `scatter` does, for masses (row, node, column) that all move alike."""
    out[:] = 0.0
    for row in range(mass.shape[0]):
        for i in range(mass.shape[1]):
            t = 0
            while t < chances.size:  # states that land in the same segment move together
                j, up, total = np.uint64(index[row, t, i]), 0.0, 0.0
                while t < chances.size and index[row, t, i] == j:
                    up, total, t = up + chances[t] * share[row, t, i], total + chances[t], t + 1
                for c in range(mass.shape[2]):
                    out[row, j, c] += (total - up) * mass[row, i, c]
                    out[row, j + ONE, c] += up * mass[row, i, c]


@kernel
def grow_many(mass: Array, weights: Array, index: Array, share: Array, out: Array) -> None:
    """Move masses (row, node, 2, power) by each growth factor, times its `weights` (g, 2, power).

    The axis of length 2 holds the real and imaginary parts.
    """
    out[:] = 0.0
    for row in range(mass.shape[0]):
        for g in range(weights.shape[0]):
            for i in range(mass.shape[1]):
                j, up = np.uint64(index[g, i]), share[g, i]
                for f in range(mass.shape[3]):
                    x, y = mass[row, i, 0, f], mass[row, i, 1, f]
                    real = x * weights[g, 0, f] - y * weights[g, 1, f]
                    imaginary = x * weights[g, 1, f] + y * weights[g, 0, f]
                    out[row, j, 0, f] += (1 - up) * real
                    out[row, j, 1, f] += (1 - up) * imaginary
                    out[row, j + ONE, 0, f] += up * real
                    out[row, j + ONE, 1, f] += up * imaginary


@kernel
def shift_add(
    density: Array, weight: Array, shift: Array, low: Array, high: Array, out: Array
) -> None:
    """Add each row of `density` times its `weight`, from bin `low` to `high`, moved by `shift`.

    All three may be fractional: a bin that is cut counts in part, and a shifted one is split.
    """
    size = density.shape[1]
    for i in range(weight.size):
        if not low[i] < high[i]:
            continue
        first, last, j = int(low[i]), min(int(high[i]), size - 1), int(shift[i])
        up = weight[i] * (shift[i] - j)
        source, target = density[i], out[j:]
        for step, part in ((0, weight[i] - up), (1, up)):
            taken, given = source[first : last + 1], target[first + step :]
            for m in range(taken.size):
                given[m] += part * taken[m]
            target[first + step] -= part * source[first] * (low[i] - first)
            target[last + step] -= part * source[last] * (last + 1 - high[i])


@kernel
def merge(values: Array, rows: Array, weight: Array, shift: Array, out: Array) -> None:
    """Add each ``weight * values[row]`` to the two rows of `out` around its `shift`."""
    for i in range(rows.size):
        j, row = np.uint64(shift[i]), np.uint64(rows[i])
        up = weight[i] * (shift[i] - j)
        for c in range(values.shape[1]):
            out[j, c] += (weight[i] - up) * values[row, c]
            out[j + ONE, c] += up * values[row, c]


@kernel
def series_at(values: Array, rows: Array, table: Array, position: Array) -> Array:
    """Return each ``values[row]`` times the table's row at its `position`; zero at the ends."""
    out = np.zeros(rows.size)
    for i in range(rows.size):
        if 0 < position[i] < len(table) - 1:
            j, row = np.uint64(position[i]), np.uint64(rows[i])
            up, total = position[i] - j, 0.0
            for c in range(values.shape[1]):
                total += values[row, c] * (table[j, c] + up * (table[j + ONE, c] - table[j, c]))
            out[i] = total
    return out
