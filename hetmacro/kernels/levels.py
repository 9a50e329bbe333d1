"""The level of value between the nodes of a grid, where its slope is known too."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.envelope import FLAT
from hetmacro.kernels.interpolate import ONE, Segments, part

NOTHING = 1e-6  # consumption at a first node, over that at the second, which stands for none


@kernel
def roots_between(first: int, roots: Array, segments: Segments, out: Array) -> None:
    """Fill `out` (member, draw, row, K) with `roots` (member, row, node), kept from falling far."""
    for i in range(len(out)):
        node = segments.node[part(segments.node, first + i)]
        share = segments.share[part(segments.share, first + i)]
        for draw in range(out.shape[1]):
            for row in range(out.shape[2]):
                for k in range(out.shape[3]):
                    j = np.uint64(node[draw, k])
                    low = roots[i, row, j]
                    high = roots[i, row, j + ONE]
                    straight = low + share[draw, k] * (high - low)
                    out[i, draw, row, k] = max(straight, 0.5 * min(low, high))


@kernel
def levels_between(
    first: int,
    grids: Array,
    at_nodes: Array,
    far: Array,
    segments: Segments,
    slope: Array,
    level: Array,
) -> None:
    """Turn the marginal utility and the utility of `roots_between` into value, in place.

    `at_nodes` (4, member, row, node) has the slope of value, its level, the slope's root, and the
    utility of that. Where the slope falls, the level is linear in that utility. Elsewhere both the
    slope and the level are straight lines. A first node with nothing to consume only stands in for
    infinities, so from there the level is the integral of the slope. If `far` (member, row) has
    members, it is the rise of the level in that utility above the last node.
    """
    for i in range(len(slope)):
        node = segments.node[part(segments.node, first + i)]
        share = segments.share[part(segments.share, first + i)]
        grid = grids[part(grids, first + i)]
        first_gap = grid[1] - grid[0]
        for draw in range(slope.shape[1]):
            for row in range(slope.shape[2]):
                slopes = at_nodes[0, i, row]
                levels = at_nodes[1, i, row]
                roots = at_nodes[2, i, row]
                utility = at_nodes[3, i, row]
                starves = roots[0] < NOTHING * roots[1]
                for k in range(slope.shape[3]):
                    j = np.uint64(node[draw, k])
                    up = share[draw, k]
                    if starves and j == 0 and up > 0:
                        ahead = (utility[1] - level[i, draw, row, k]) * first_gap / roots[1]
                        level[i, draw, row, k] = max(levels[1] - ahead, levels[0])
                        continue
                    if up > 1 and len(far):
                        beyond = level[i, draw, row, k] - utility[j + ONE]
                        level[i, draw, row, k] = levels[j + ONE] + far[i, row] * beyond
                        continue
                    to_go = 1 - up
                    gain = utility[j + ONE] - utility[j]
                    if not slopes[j + ONE] < slopes[j]:
                        rise = min(max(up, 0.0), 1.0) * (slopes[j + ONE] - slopes[j])
                        slope[i, draw, row, k] = slopes[j] + rise
                    elif abs(gain) > FLAT * abs(utility[j + ONE]):
                        to_go = (utility[j + ONE] - level[i, draw, row, k]) / gain
                    level[i, draw, row, k] = levels[j + ONE] - to_go * (levels[j + ONE] - levels[j])


@inline
def hermite_at(values: Array, slopes: Array, width: float, j: int, share: float) -> float:
    """Return rising `values` within their segment j, by the cubic that has their `slopes`.

    A slope is capped, so that the cubic rises too. Below the first node the answer is the first
    value, and above the last it goes on straight.
    """
    t = max(share, 0.0)
    rise = values[j + 1] - values[j]
    straight = values[j] + t * rise
    if not (0 < t < 1 and rise > 0):
        return straight
    early = slopes[j] * width
    late = slopes[j + 1] * width
    late = late if late < 3 * rise else 3 * rise
    if values[j] < NOTHING * values[j + 1]:  # where the slope means nothing
        early = max(2 * rise - late, 0.0)
    early = early if early < 3 * rise else 3 * rise
    return straight + t * (1 - t) * ((1 - t) * (early - rise) - t * (late - rise))


@kernel
def hermite(values: Array, slopes: Array, widths: Array, row: Array, segments: Segments) -> Array:
    """Do the same for a flat list of households, in tables (row, node)."""
    out = np.empty(row.size)
    for i in range(row.size):
        r = row[i]
        j = segments.node[i]
        out[i] = hermite_at(values[r], slopes[r], widths[r, j], j, segments.share[i])
    return out
