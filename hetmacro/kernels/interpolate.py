"""Piecewise-linear interpolation. Beyond the last node, the last segment is extended."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import in_place, inline, kernel, pasted

ONE = np.uint64(1)  # unsigned indices spare the test for a negative one


class Segments(NamedTuple):
    """Where points lie on a grid: the node below each, and how far it is toward the next."""

    node: Array
    share: Array


@inline
def part(table: Array, member: int) -> int:
    """Return which row of a table is a member's. The last row serves all later members."""
    return min(member, len(table) - 1)


@inline
def of_state(table: Array, member: int, state: int) -> float:
    """Return a member's entry in one state. Either axis may have one entry for all."""
    return table[min(member, table.shape[0] - 1), min(state, table.shape[1] - 1)]


@pasted
def row_of(table: Array, member: int, state: int) -> Array:
    """Do the same for a table with further axes."""
    return table[min(member, table.shape[0] - 1), min(state, table.shape[1] - 1)]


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
def walk_from_guess(nodes: Array, x: float, j: np.uint64, guesses: Array, k: int) -> np.uint64:
    """Do the same unless x is in the segment ``guesses[k]``, and leave the answer there.

    From one date to the next few points change segment, so the processor can foresee this test.
    """
    guess = np.uint64(guesses[k])
    if nodes[guess] <= x < nodes[guess + ONE]:
        return guess
    j = walk(nodes, x, j)
    guesses[k] = j
    return j


@kernel
def search(nodes: Array, rows: Array, x: Array, node: Array, share: Array) -> None:
    """Find the segment of ``nodes[rows[i]]`` that holds ``x[i]``, and how far along it is.

    The share is below 0 or above 1 for a point outside the nodes. Points are bisected in blocks,
    level by level, so that the processor can overlap them.
    """
    flat = nodes.ravel()
    size = nodes.shape[1]
    for start in range(0, x.size, 512):
        at = node[start : start + 512]
        points = x[start : start + 512]
        row = rows[start:]
        for i in range(at.size):
            at[i] = row[i] * size
        width = size - 1
        while width > 1:
            half = width >> 1
            for i in range(at.size):  # a mask in place of a branch, which would be mispredicted
                at[i] += half & -np.int64(flat[np.uint64(at[i] + half)] <= points[i])
            width -= half
        along = share[start:]
        for i in range(at.size):
            j = np.uint64(at[i])
            along[i] = (points[i] - flat[j]) / (flat[j + ONE] - flat[j])
            at[i] -= row[i] * size


def locate(nodes: Array, rows: Array, x: Array) -> Segments:
    """Return the segments that `search` finds."""
    found = Segments(np.empty(x.size, np.int64), np.empty(x.size))
    search(nodes, rows, x, found.node, found.share)
    return found


@in_place
def _bracket(nodes: Array, points: Array, chances: Array, node: Array, share: Array) -> None:
    for member in range(len(node)):
        grid = nodes[part(nodes, member)]
        own = points[part(points, member)]
        for draw in range(len(own)):
            if chances[part(chances, member), draw] == 0:
                continue
            j = np.uint64(0)
            for k in range(own.shape[1]):
                j = walk(grid, own[draw, k], j)
                node[member, draw, k] = j
                share[member, draw, k] = (own[draw, k] - grid[j]) / (grid[j + ONE] - grid[j])


def bracket(nodes: Array, points: Array, chances: Array) -> Segments:
    """Return the segments of each member's nodes that hold its `points`, (member, draw, K).

    It is fast where points rise along their last axis. Draws with no chance are left out.
    """
    shape = max(len(nodes), len(points), len(chances)), *points.shape[1:]
    found = Segments(np.zeros(shape, np.int64), np.zeros(shape))
    _bracket(nodes, points, chances, found.node, found.share)
    return found


@in_place
def gather(first: int, values: Array, node: Array, share: Array, floor: float, out: Array) -> None:
    """Fill `out` (member, draw, row, K) with `values` at what `bracket` found, from member `first`.

    The first entry, which lies at the borrowing limit, is at least `floor`.
    """
    for i in range(len(out)):
        below = node[part(node, first + i)]
        up = share[part(share, first + i)]
        for row in range(values.shape[1]):
            value = values[i, row]
            for draw in range(out.shape[1]):
                result = out[i, draw, row]
                for k in range(result.size):
                    j = np.uint64(below[draw, k])
                    result[k] = value[j] + up[draw, k] * (value[j + ONE] - value[j])
                result[0] = max(result[0], floor)


@inline
def combine(weights: Array, rows: Array, out: Array) -> None:
    """Fill `out` with a weighted sum of rows, five to a pass so that it is seldom stored.

    Past the last row, a pass repeats that row with a weight of zero.
    """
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
