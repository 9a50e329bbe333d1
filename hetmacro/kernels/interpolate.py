"""Piecewise-linear interpolation. Beyond the last node, the last segment is extended."""

from typing import Any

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
def _key(x: float, low: float, scale: float) -> np.uint64:
    """Return a number that rises like ``log(x - low + scale)``: the bits of a float."""
    bits = np.float64(max(x - low, 0.0) + scale).view(np.uint64)
    return bits - np.float64(scale).view(np.uint64)


@kernel
def guide(nodes: Array) -> tuple[Array, Array, Array]:
    """Return tables with which `find` gets to a segment of each row in one step, or nearly."""
    rows, size = nodes.shape
    scales, shifts = np.empty(rows), np.zeros(rows, np.uint64)
    table = np.empty((rows, 8 * size), np.uint32)
    for row in range(rows):
        low = nodes[row, 0]
        scales[row] = scale = max(nodes[row, max(size // 16, 1)] - low, 1e-300)
        while _key(nodes[row, -1], low, scale) >> shifts[row] >= table.shape[1]:
            shifts[row] += ONE
        done = 0
        for j in range(size - 1):
            end = np.int64(_key(nodes[row, j + 1], low, scale) >> shifts[row]) + 1
            for key in range(done, table.shape[1] if j == size - 2 else end):
                table[row, key] = j
            done = end
    return scales, shifts, table


@inline
def find(nodes: Array, guides: Any, row: np.uint64, x: float) -> np.uint64:
    """Return the segment of ``nodes[row]`` that holds `x`."""
    (scales, shifts, table), last = guides, np.uint64(nodes.shape[1] - 2)
    key = min(_key(x, nodes[row, 0], scales[row]) >> shifts[row], np.uint64(table.shape[1] - 1))
    j = np.uint64(table[row, key])
    j = min(j + np.uint64(x >= nodes[row, j + ONE]), last)
    while x >= nodes[row, j + ONE] and j < last:
        j += ONE
    return j


@kernel
def search(nodes: Array, rows: Array, x: Array, index: Array, share: Array) -> None:
    """Find the segment of ``nodes[rows[i]]`` that holds ``x[i]``, and how far along it is.

    The share is below 0 or above 1 for a point outside the nodes. Points are bisected in blocks,
    level by level, so that the processor can overlap them.
    """
    flat, size = nodes.ravel(), nodes.shape[1]
    for start in range(0, x.size, 512):
        at, points, row = index[start : start + 512], x[start : start + 512], rows[start:]
        for i in range(at.size):
            at[i] = row[i] * size
        width = size - 1
        while width > 1:
            half = width >> 1
            for i in range(at.size):
                at[i] += half & -np.int64(flat[np.uint64(at[i] + half)] <= points[i])
            width -= half
        along = share[start:]
        for i in range(at.size):
            j = np.uint64(at[i])
            along[i] = (points[i] - flat[j]) / (flat[j + ONE] - flat[j])
            at[i] -= row[i] * size


def locate(nodes: Array, rows: Array, x: Array) -> tuple[Array, Array]:
    """Return the segments and shares that `search` finds."""
    index, share = np.empty(x.size, np.int64), np.empty(x.size)
    search(nodes, rows, x, index, share)
    return index, share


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
def gather(
    values: Array, index: Array, lower: Array, upper: Array, floor: float, out: Array
) -> None:
    """Set ``out[g, row, i]`` to a weighted sum of ``values[row]`` at ``index[g, i]`` and above.

    The first entry, which lies at the borrowing limit, is at least `floor`.
    """
    for row in range(values.shape[0]):
        value = values[row]
        for g in range(index.shape[0]):
            for i in range(index.shape[1]):
                j = np.uint64(index[g, i])
                out[g, row, i] = lower[g, i] * value[j] + upper[g, i] * value[j + ONE]
            out[g, row, 0] = max(out[g, row, 0], floor)
