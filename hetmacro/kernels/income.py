"""The distribution of log permanent income within cells, as Fourier series and as bins."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel
from hetmacro.kernels.interpolate import ONE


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
        first = int(low[i])
        last = min(int(high[i]), size - 1)
        j = int(shift[i])
        up = weight[i] * (shift[i] - j)
        source = density[i]
        target = out[j:]
        for step, part in ((0, weight[i] - up), (1, up)):
            taken = source[first : last + 1]
            given = target[first + step :]
            for m in range(taken.size):
                given[m] += part * taken[m]
            target[first + step] -= part * source[first] * (low[i] - first)
            target[last + step] -= part * source[last] * (last + 1 - high[i])


@kernel
def merge(values: Array, rows: Array, weight: Array, shift: Array, out: Array) -> None:
    """Add each ``weight * values[row]`` to the two rows of `out` around its `shift`."""
    for i in range(rows.size):
        j = np.uint64(shift[i])
        row = np.uint64(rows[i])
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
            j = np.uint64(position[i])
            row = np.uint64(rows[i])
            up = position[i] - j
            total = 0.0
            for c in range(values.shape[1]):
                total += values[row, c] * (table[j, c] + up * (table[j + ONE, c] - table[j, c]))
            out[i] = total
    return out
