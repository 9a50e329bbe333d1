"""Curves with a row of nodes for each kind of household, evaluated for many households at once."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel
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


@kernel
def cubic(
    nodes: Array, values: Array, slopes: Array, rows: Array, points: Array, out: Array
) -> None:
    """Do the same with Hermite's cubics, which have these `slopes` at the nodes.

    Below the first node the curve is a line through the origin, and above the last its tangent.
    Slopes are held to three times the secant, so that a rising curve does not overshoot.
    """
    j = np.uint64(0)
    for i in range(rows.size):
        x = nodes[part(nodes, rows[i])]
        y = values[part(values, rows[i])]
        slope = slopes[rows[i]]
        for k in range(points.shape[1]):
            point = points[i, k]
            j = walk(x, point, j)
            width = x[j + ONE] - x[j]
            if point <= 0:
                out[i, k] = 0.0
            elif point <= x[j]:
                out[i, k] = y[j] * point / x[j]
            elif point >= x[j + ONE]:
                out[i, k] = y[j + ONE] + slope[j + ONE] * (point - x[j + ONE])
            else:
                t = (point - x[j]) / width
                rise = y[j + ONE] - y[j]
                early = min(slope[j] * width, 3 * abs(rise)) - rise
                late = rise - min(slope[j + ONE] * width, 3 * abs(rise))
                out[i, k] = y[j] + t * (rise + (1 - t) * (early + t * (late - early)))
