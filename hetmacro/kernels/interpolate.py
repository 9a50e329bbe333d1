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
            end: Any = np.int64(_key(nodes[row, j + 1], low, scale) >> shifts[row]) + 1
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


@inline
def part(table: Array, b: int) -> int:
    """Return which part of a table is member b's. A table with one part serves all members."""
    return min(b, len(table) - 1)


@inline
def line(grid: Array, spending: Array, values: Array, work: Array) -> None:
    """Fill `work` (2, A) with a policy's nodes of cash, and the slopes of `values` after them."""
    at, slopes = work[0], work[1]
    for j in range(grid.size):
        at[j] = spending[j] + grid[j]
    for j in range(grid.size - 1):
        slopes[j] = (values[j + 1] - values[j]) / (at[j + 1] - at[j])


@inline
def along(work: Array, values: Array, x: Array, scale: float, shift: float, out: Array) -> Any:
    """Evaluate a `line` at the rising points ``scale * x + shift``.

    Those at or below its first node are left in `out` as they are. Return how many there are.
    """
    at, slopes, size, last = work[0], work[1], np.uint64(out.size), np.uint64(values.size - 2)
    first = j = np.uint64(0)
    while first < size and scale * x[first] + shift <= at[0]:
        out[first] = scale * x[first] + shift
        first += ONE
    for i in range(first, size):
        point = scale * x[i] + shift
        while point >= at[j + ONE] and j < last:
            j += ONE
        out[i] = values[j] + slopes[j] * (point - at[j])
    return np.int64(first)


@kernel
def sweep(
    first: int,
    grid: Array,
    spending: Array,
    consumption: Array,
    x: Array,
    terms: Array,
    bound: Array,
    floor: float,
    out: Array,
) -> int:
    """Fill `out` (B, P, T, K) with consumption at each cash on hand, for members from `first`.

    Cash is ``terms[0] * x + terms[1]``. At the borrowing limit all of it is spent, or if the table
    `bound` has members, it gives consumption. Return the most points that any row has there.
    """
    work, most = np.empty((2, grid.size)), 0
    for i in range(out.shape[0]):
        b = first + i
        for p in range(out.shape[1]):
            line(grid, spending[i, p, 0], consumption[i, p, 0], work)
            for t in range(out.shape[2]):
                points, result = (
                    x[part(x, b), min(p, x.shape[1] - 1), min(t, x.shape[2] - 1)],
                    out[i, p, t],
                )
                scale, shift = terms[0, b, p, t], terms[1, b, p, t]
                count = along(work, consumption[i, p, 0], points, scale, shift, result)
                most = max(most, count)
                for k in range(min(count, bound.shape[3])):
                    result[k] = bound[b, p, t, k] if len(bound) else result[k] - grid[0]
                for k in range(result.size):
                    if not result[k] < floor:
                        break
                    result[k] = floor
    return most


@kernel
def brackets(nodes: Array, x: Array, growth: Array, index: Array, share: Array) -> None:
    """Do as `search` does for each member's rising ``x / growth``, in arrays (B, G, K)."""
    for b in range(len(index)):
        at, points, factors = nodes[part(nodes, b)], x[part(x, b)], growth[part(growth, b)]
        for g in range(factors.size):
            if g and factors[g] == factors[g - 1]:  # padding
                for i in range(points.size):
                    index[b, g, i], share[b, g, i] = index[b, g - 1, i], share[b, g - 1, i]
                continue
            j = np.uint64(0)
            for i in range(points.size):
                point = points[i] / factors[g]
                index[b, g, i] = j = walk(at, point, j)
                share[b, g, i] = (point - at[j]) / (at[j + ONE] - at[j])


def shrunk(nodes: Array, x: Array, growth: Array) -> tuple[Array, Array]:
    """Return the segments and shares that `brackets` finds."""
    shape = max(len(nodes), len(x), len(growth)), growth.shape[1], x.shape[1]
    index, share = np.empty(shape, np.int64), np.empty(shape)
    brackets(nodes, x, growth, index, share)
    return index, share


@kernel
def gather(
    b: int, values: Array, index: Array, share: Array, growth: Array, floor: float, out: Array
) -> None:
    """Fill `out` (G, row, K) with each growth factor times `values` at member b's `brackets`.

    The first entry, which lies at the borrowing limit, is at least `floor`.
    """
    at, up, factors = index[part(index, b)], share[part(share, b)], growth[part(growth, b)]
    for row in range(values.shape[0]):
        value = values[row]
        for g in range(out.shape[0]):
            for i in range(out.shape[2]):
                j = np.uint64(at[g, i])
                out[g, row, i] = factors[g] * (value[j] + up[g, i] * (value[j + ONE] - value[j]))
            out[g, row, 0] = max(out[g, row, 0], floor)


@inline
def combine(weights: Array, rows: Array, out: Array) -> None:
    """Fill `out` with a weighted sum of rows, five to a pass so that it is seldom stored."""
    last = weights.size - 1
    for k in range(0, weights.size, 5):
        i, j, m, n = min(k + 1, last), min(k + 2, last), min(k + 3, last), min(k + 4, last)
        a, b, c = weights[k], weights[i] * (i > k), weights[j] * (j > i)
        d, e = weights[m] * (m > j), weights[n] * (n > m)
        v, w, x, y, z = rows[k], rows[i], rows[j], rows[m], rows[n]
        if k == 0:
            for s in range(out.size):
                out[s] = a * v[s] + b * w[s] + c * x[s] + d * y[s] + e * z[s]
        else:
            for s in range(out.size):
                out[s] += a * v[s] + b * w[s] + c * x[s] + d * y[s] + e * z[s]
