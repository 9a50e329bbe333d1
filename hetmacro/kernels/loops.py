"""The moves of a household with one asset, fused over a batch of dates or ages."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import Segments, combine, part
from hetmacro.kernels.moves import blend, spread, spread_savings
from hetmacro.kernels.policy import Saving, line, save


class Arrival(NamedTuple):
    """Growth, the Markov move, death and birth. Each table has a row per member, as in `part`."""

    weights: Array  # (member, G): what each growth factor passes on to the survivors
    node: Array  # (member, G, K): its lottery. Empty if nothing grows and the grid stays
    share: Array
    transition: Array  # (member, P, P)
    newborns: Array  # (member, P, K)


@inline
def _arrive(arrival: Arrival, b: int, before: Array, grown: Array, out: Array) -> None:
    weights = arrival.weights[part(arrival.weights, b)]
    node = arrival.node[part(arrival.node, b)]
    share = arrival.share[part(arrival.share, b)]
    transition = arrival.transition[part(arrival.transition, b)]
    born = arrival.newborns[part(arrival.newborns, b)]
    source = before
    surviving = weights[0]
    if node.size:
        source = grown
        surviving = 1.0
        for p in range(len(out)):
            spread(before[p], weights, node, share, grown[p])
    for q in range(len(out)):
        target = out[q]
        combine(transition[:, q], source, target)
        for k in range(target.size):
            target[k] = surviving * target[k] + born[q, k]


@kernel
def carry(
    arrival: Arrival, saving: Saving, before: Array, opening: Array, final: Array, assets: Array
) -> None:
    """Move each member's mass `before` through its shocks to `opening`, and on to `final`.

    Members are taken in order, so `before` may overlap `final`. `assets` gets their totals.
    """
    work = np.empty((2, saving.grid.shape[1]))
    grown = np.empty(opening.shape[1:])
    saved = np.empty(opening.shape[2])
    for b in range(len(opening)):
        _arrive(arrival, b, before[part(before, b)], grown, opening[b])
        grid = saving.grid[part(saving.grid, b)]
        bins = saving.final[part(saving.final, b)]
        total = 0.0
        for p in range(opening.shape[1]):
            out = final[b, p]
            out[:] = 0.0
            line(grid, saving.spending[b, p, 0], grid, work)
            for t, chance in enumerate(saving.chances[part(saving.chances, b)]):
                if chance > 0:
                    save(saving, b, p, t, work, saved)
                    total += spread_savings(bins, saved, opening[b, p], chance, out)
        assets[b] = total


@kernel
def expectations(
    arrival: Arrival, chances: Array, saved: Segments, discount: Array, values: Array, out: Array
) -> None:
    """Fill ``out[n]`` (member, P, K) with what final assets lead one to expect n + 1 periods on.

    `values` is the outcome by opening cell, and is left as the outcome expected as many periods
    ahead as `out` is long. Several members are ages, and a lone one follows itself. `saved` holds
    the saving lotteries, whose transitory states have these `chances`.
    """
    members, states, size = values.shape
    mixed = np.empty(size)
    step = int(members > 1)
    for n in range(len(out)):
        out[n] = 0.0
        alive = members - step * (n + 1)  # the ages that last that long
        for b in range(alive):
            weights = arrival.weights[part(arrival.weights, b + step)]
            node = arrival.node[part(arrival.node, b + step)]
            share = arrival.share[part(arrival.share, b + step)]
            transition = arrival.transition[part(arrival.transition, b + step)]
            for p in range(states):
                target = mixed if node.size else out[n, b, p]
                combine(transition[p], values[b + step], target)
                factor = discount[b, p] * (1.0 if node.size else weights[0])
                for k in range(size):
                    target[k] *= factor
                for g in range(len(node)):
                    blend(mixed, node[g], share[g], weights[g], out[n, b, p])
        values[:] = 0.0
        for b in range(alive):
            for p in range(states):
                ahead = out[n, b, p]
                for t, chance in enumerate(chances[part(chances, b)]):
                    blend(ahead, saved.node[b, p, t], saved.share[b, p, t], chance, values[b, p])


@kernel
def cumulate(news: Array) -> None:
    """Turn fake-news matrices (output, t, s) into Jacobians, by summing down their diagonals."""
    for i in range(len(news)):
        for t in range(1, news.shape[1]):
            for s in range(news.shape[2] - 1):
                news[i, t, s + 1] += news[i, t - 1, s]
