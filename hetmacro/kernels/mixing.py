"""The arithmetic between the steps of a fixed-point iteration."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import in_place, kernel


@kernel
def normal_equations(rows: Array, target: Array, weights: Array, out: Array) -> None:
    """Fill `out` (n, n + 1) with the weighted products of the rows with each other and `target`."""
    count = len(rows)
    work = np.empty(target.size)
    for a in range(count):
        total = 0.0
        for i in range(work.size):
            work[i] = rows[a, i] * weights[i] * weights[i]
            total += work[i] * target[i]
        out[a, count] = total
        for b in range(a + 1):
            total = 0.0
            for i in range(work.size):
                total += work[i] * rows[b, i]
            out[a, b] = out[b, a] = total


@in_place
def subtract_mix(system: Array, rows: Array, out: Array) -> None:
    """Take from `out` the mix of `rows` that solves the `normal_equations`, with a slight ridge."""
    count = len(rows)
    for a in range(count):
        system[a, a] += 1e-11 * system[a, a] + 1e-300
    for a in range(count):  # the matrix is positive definite, so no pivots are needed
        for b in range(count):
            factor = 0.0 if a == b else system[b, a] / system[a, a]
            for c in range(a, count + 1):
                system[b, c] -= factor * system[a, c]
    for a in range(count):
        share = system[a, count] / system[a, a]
        for i in range(out.size):
            out[i] -= share * rows[a, i]


@in_place
def flattens(new: Array, old: Array, slack: float) -> bool:
    """Say whether a step along any row of `new` falls short of that in `old` by over 70% of it."""
    count = 0
    for row in range(len(old)):
        for i in range(old.shape[1] - 1):
            rise = old[row, i + 1] - old[row, i]
            count += not new[row, i + 1] - new[row, i] - rise + 0.7 * abs(rise) >= -slack
    return count > 0


@kernel
def note_change(row: Array, steady: Array, factors: Array, change: Array, sums: Array) -> None:
    """Fill `change` with ``row - steady``, and add it times `factors` to `sums` in turn."""
    for first in range(0, row.size, sums.size):
        for i in range(min(sums.size, row.size - first)):
            k = np.uint64(first + i)
            difference = row[k] - steady[k]
            change[k] = difference
            sums[i] += difference * factors[k]


@in_place
def add_steps(rows: Array, factors: Array, sums: Array) -> None:
    """Add the steps along each row, times `factors`, to that row of `sums` in turn."""
    steps = rows.shape[1] - 1
    for n in range(len(rows)):
        for first in range(0, steps, sums.shape[1]):
            for i in range(min(sums.shape[1], steps - first)):
                k = np.uint64(first + i)
                sums[n, i] += factors[k] * (rows[n, k + np.uint64(1)] - rows[n, k])
