"""Piecewise-linear interpolation. Beyond the last node, the last segment is extended."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel

ONE = np.uint64(1)  # unsigned indices spare the test for a negative one


@inline
def walk(nodes: Array, x: float, j: np.uint64) -> np.uint64:
    """Return the segment that holds `x`, starting from the nearby segment `j`."""
    last = np.uint64(nodes.size - 2)
    while j < last and x >= nodes[j + ONE]:
        j += ONE
    while j > 0 and x < nodes[j]:
        j -= ONE
    return j


@inline
def search(nodes: Array, x: float) -> np.uint64:
    """Return the segment that holds `x`, by bisection without branches."""
    j, width = np.uint64(0), np.uint64(nodes.size - 1)
    while width > ONE:
        half = width >> ONE
        j += half * np.uint64(nodes[j + half] <= x)
        width -= half
    return j


@kernel
def sweep(nodes: Array, values: Array, x: Array, below: Array, floor: float, out: Array) -> None:
    """Interpolate each row's `values` at its rising `x[row, t]`; left of the nodes, take `below`.

    `nodes` and `values` are (row, node); the others are (row, t, point).
    """
    size, last = np.uint64(x.shape[2]), np.uint64(nodes.shape[1] - 2)
    for row in range(x.shape[0]):
        at, value = nodes[row], values[row]
        for t in range(x.shape[1]):
            points, result = x[row, t], out[row, t]
            first = j = np.uint64(0)
            while first < size and points[first] <= at[0]:
                result[first] = below[row, t, first]
                first += ONE
            for i in range(first, size):
                point = points[i]
                while j < last and point >= at[j + ONE]:
                    j += ONE
                share = (point - at[j]) / (at[j + ONE] - at[j])
                result[i] = value[j] + share * (value[j + ONE] - value[j])
            for i in range(size):
                if not result[i] < floor:
                    break
                result[i] = floor


@kernel
def locate(nodes: Array, rows: Array, x: Array) -> tuple[Array, Array]:
    """Return the segment of ``nodes[rows[i]]`` that holds ``x[i]``, and how far along it is.

    The share is below 0 or above 1 for a point outside the nodes.
    """
    index, share = np.empty(x.size, np.int64), np.empty(x.size)
    for i in range(x.size):
        at = nodes[rows[i]]
        j = search(at, x[i])
        index[i], share[i] = j, (x[i] - at[j]) / (at[j + ONE] - at[j])
    return index, share


@kernel
def gather(values: Array, index: Array, lower: Array, upper: Array, out: Array) -> None:
    """Set ``out[row, g, i]`` to a weighted sum of ``values[row]`` at ``index[g, i]`` and above."""
    for row in range(values.shape[0]):
        value = values[row]
        for g in range(index.shape[0]):
            for i in range(index.shape[1]):
                j = np.uint64(index[g, i])
                out[row, g, i] = lower[g, i] * value[j] + upper[g, i] * value[j + ONE]
