"""The best risky share, from the value of savings at a few shares.

Between those, anything is the cubic through the four nearest. So the answer moves smoothly with
prices, which a search over a list of shares would not.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import part

INDIFFERENT = 1e-14  # an excess return, as the household weighs it, that rounding could cause
STARVING = 1e4  # marginal value this many times that at the next node stands for infinity


class ShareGrid(NamedTuple):
    """Rising shares. Those of each cubic are evenly spaced."""

    nodes: Array  # (J,)
    first: Array  # (J − 1,): the first node of each interval's cubic, or -1 if it spans a kink


@inline
def _between(grid: ShareGrid, j: int, values: Array, share: float) -> float:
    """Return `values` (J,) at a share in the interval j."""
    first = grid.first[j]
    if first < 0:
        along = (share - grid.nodes[j]) / (grid.nodes[j + 1] - grid.nodes[j])
        return values[j] + along * (values[j + 1] - values[j])
    t = (share - grid.nodes[first]) / (grid.nodes[first + 1] - grid.nodes[first])
    rise = values[first + 1] - values[first]
    bend = values[first + 2] - values[first + 1] - rise
    twist = values[first + 3] - 2 * values[first + 2] + values[first + 1] - bend
    return values[first] + t * (rise + (t - 1) / 2 * (bend + (t - 2) / 3 * twist))


@inline
def _root(grid: ShareGrid, j: int, premium: Array) -> float:
    """Return the share at which `premium` falls through zero, by bracketed secant steps."""
    low = grid.nodes[j]
    high = grid.nodes[j + 1]
    share = high
    gap = min(premium[j + 1], 0.0)
    last = low
    last_gap = premium[j]
    for _ in range(60):
        following = share - gap * (share - last) / (gap - last_gap)
        if not low <= following <= high:
            following = (low + high) / 2
        if abs(following - share) < 1e-11:
            return following
        last = share
        last_gap = gap
        share = following
        gap = _between(grid, j, premium, share)
        if gap > 0:
            low = share
        else:
            high = share
    return share


@inline
def _beyond(nodes: Array, premium: Array, end: int, inner: int) -> float:
    """Return the share that is wanted past a limit that binds, up to the width of the limits."""
    width = nodes[-1] - nodes[0]
    fall = (premium[inner] - premium[end]) / (nodes[end] - nodes[inner])
    if abs(premium[end]) <= INDIFFERENT:
        return nodes[end]
    if abs(premium[end]) >= fall * width:
        return nodes[end] + np.sign(premium[end]) * width
    return nodes[end] + premium[end] / fall


@inline
def _best(grid: ShareGrid, work: Array, cell: float, compare: bool) -> tuple[float, float, float]:
    """Return the share, and the slope and the level of value there, from `work` (3, J).

    Where values are to be compared, there may be several peaks. Two that change places within a
    `cell` of assets each count for their part of it.
    """
    slopes = work[0]
    levels = work[1]
    premium = work[2]
    last = grid.nodes.size - 1
    best = best_slope = best_level = np.nan
    for j in range(-1, last + 1):
        rises_to = j < 0 or premium[j] > INDIFFERENT
        falls_from = j == last or not premium[j + 1] > INDIFFERENT
        if not (rises_to and falls_from):
            continue
        if j < 0 or j == last:
            end = max(j, 0)
            share = _beyond(grid.nodes, premium, end, 1 if j < 0 else last - 1)
            slope = slopes[end]
            level = levels[end]
        else:
            share = _root(grid, j, premium)
            slope = max(_between(grid, j, slopes, share), 0.5 * min(slopes[j], slopes[j + 1]))
            level = _between(grid, j, levels, share)
        if not compare:
            return share, slope, level
        if np.isnan(best):
            best, best_slope, best_level = share, slope, level
            continue
        lead = (level - best_level) / (abs(slope - best_slope) * cell + 1e-300)
        weight = min(max(0.5 + lead, 0.0), 1.0)
        best += weight * (share - best)
        best_slope += weight * (slope - best_slope)
        best_level = max(level, best_level)
    return best, best_slope, best_level


@kernel
def allocate(
    grid: ShareGrid, assets: Array, slope: Array, level: Array, excess: Array, compare: bool
) -> Array:
    """Return the best share, and the slope and the level of value: (3, member, P, 1, K).

    The arguments are (member, P, J, K), and `level` may have no members. With no assets, a share
    that their first node cannot tell is that of the next.
    """
    members, rows, count, size = slope.shape
    out = np.empty((3, members, rows, 1, size))
    work = np.zeros((3, count))
    for b in range(members):
        own = assets[part(assets, b)]
        for p in range(rows):
            for k in range(size - 1, -1, -1):
                for j in range(count):
                    work[0, j] = slope[b, p, j, k]
                    work[2, j] = excess[b, p, j, k] / work[0, j] if work[0, j] > 0 else 0.0
                    if len(level):
                        work[1, j] = level[b, p, j, k]
                cell = (own[min(k + 1, size - 1)] - own[max(k - 1, 0)]) / 2
                best = _best(grid, work, cell, compare)
                for i in range(3):
                    out[i, b, p, 0, k] = best[i]
            starving = out[1, b, p, 0, 0] > STARVING * out[1, b, p, 0, 1]
            if own[0] == 0 and (starving or abs(work[2, 0]) <= INDIFFERENT):
                out[0, b, p, 0, 0] = out[0, b, p, 0, 1]
    return out


@kernel
def at_shares(grid: ShareGrid, values: Array, shares: Array) -> Array:
    """Return each row of `values` (row, J) at its own share."""
    out = np.empty(shares.size)
    for row in range(shares.size):
        j = 0
        while j < grid.nodes.size - 2 and shares[row] > grid.nodes[j + 1]:
            j += 1
        out[row] = _between(grid, j, values[row], shares[row])
    return out
