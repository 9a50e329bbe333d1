"""Curves with a row of nodes for each kind of household, evaluated for many households at once."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import helper, kernel
from hetmacro.kernels.interpolate import ONE, part, walk


@kernel
def straight(nodes: Array, values: Array, rows: Array, points: Array, out: Array) -> None:
    """Fill `out` (n, m) with `values` (R, J), linear between `nodes` and flat beyond them.

    `rows` (n,) says which of the R curves each row of `points` is on. Nodes may tie.
    """
    j = np.uint64(0)
    for i in range(rows.size):
        x = nodes[rows[i]]
        y = values[rows[i]]
        for k in range(points.shape[1]):
            point = points[i, k]
            j = walk(x, point, j)
            if point <= x[j]:
                out[i, k] = y[j]
            elif point >= x[j + ONE]:
                out[i, k] = y[j + ONE]
            else:
                out[i, k] = y[j] + (y[j + ONE] - y[j]) * (point - x[j]) / (x[j + ONE] - x[j])


@helper
def along_cubics(x: Array, y: Array, slope: Array, points: Array) -> None:
    """Put in the place of each of the `points` Hermite's cubic through the nodes x.

    Below the first node the curve is a line through the origin, and above the last its tangent.
    Slopes are held to three times the secant, so that a rising curve does not overshoot.
    """
    size = np.uint64(points.size)
    k = np.uint64(0)
    j = np.uint64(x.size // 2 - 1)
    while k < size:
        j = walk(x, points[k], j)
        low = x[j]
        high = x[j + ONE]
        if not low < points[k] < high:
            if points[k] >= high and points[k] > 0:
                points[k] = y[j + ONE] + slope[j + ONE] * (points[k] - high)
            else:
                points[k] = 0.0 if points[k] <= 0 else y[j] * points[k] / low
            k += ONE
            continue
        start = y[j]
        rise = y[j + ONE] - start
        early = min(slope[j] * (high - low), 3 * abs(rise)) - rise
        late = rise - min(slope[j + ONE] * (high - low), 3 * abs(rise))
        per_width = 1 / (high - low)
        while k < size and low < points[k] < high:
            t = (points[k] - low) * per_width
            points[k] = start + t * (rise + (1 - t) * (early + t * (late - early)))
            k += ONE


@kernel
def cubic(
    nodes: Array, values: Array, slopes: Array, rows: Array, points: Array, out: Array
) -> None:
    """Do as `straight` does with the cubics that have these `slopes` at the nodes."""
    for i in range(rows.size):
        for k in range(points.shape[1]):
            out[i, k] = points[i, k]
        x = nodes[part(nodes, rows[i])]
        along_cubics(x, values[part(values, rows[i])], slopes[rows[i]], out[i])
