"""The moves of a household with one asset, fused over a batch of dates or ages."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import helper, inline, kernel
from hetmacro.kernels.interpolate import ONE, Segments, combine, part, row_of, walk_from_guess
from hetmacro.kernels.moves import blend, spread
from hetmacro.kernels.policy import Saving, line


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


@helper
def _save(saving: Saving, b: int, p: int, t: int, work: Array, guess: Array, saved: Array) -> None:
    """Fill `saved` with end-of-period assets, given the `line` of the policy's grid in `work`."""
    grid = saving.grid[part(saving.grid, b)]
    by_draw = row_of(saving.cash.points, b, p)
    points = by_draw[part(by_draw, t)]
    slope = saving.cash.slope[b, p, t]
    intercept = saving.cash.intercept[b, p, t]
    nodes = work[0]
    j = np.uint64(0)
    for k in range(saved.size):
        cash = slope * points[k] + intercept
        cash = cash if cash > nodes[0] else nodes[0]
        j = walk_from_guess(nodes, cash, j, guess, k)
        saved[k] = grid[j] + work[1, j] * (cash - nodes[j])


@helper
def _land(
    bins: Array, per_gap: Array, saved: Array, mass: Array, chance: float, guess: Array, out: Array
) -> None:
    """Add `chance` times `mass` to `out` (2, K), by what stays at a node and what goes to the next.

    Below the grid the lottery keeps the mean, with shares below 0.
    """
    j = np.uint64(0)
    for k in range(saved.size):
        j = walk_from_guess(bins, saved[k], j, guess, k)
        share = (saved[k] - bins[j]) * per_gap[j]
        heads = chance * mass[k]
        up = heads * (share if share < 1 else 1.0)
        out[0, j] += heads - up
        out[1, j + ONE] += up


@kernel
def carry(
    arrival: Arrival, saving: Saving, before: Array, opening: Array, final: Array, assets: Array
) -> None:
    """Move each member's mass `before` through its shocks to `opening`, and on to `final`.

    Members are taken in order, so `before` may overlap `final`. `assets` gets their totals.
    """
    _, states, size = opening.shape
    work = np.empty((2, saving.grid.shape[1]))
    grown = np.empty((states, size))
    saved = np.empty(size)
    per_gap = np.empty(size - 1)
    landed = np.zeros((2, size))
    guesses = np.zeros((states, saving.chances.shape[1], 2, size), np.uint32)
    for b in range(len(opening)):
        _arrive(arrival, b, before[part(before, b)], grown, opening[b])
        grid = saving.grid[part(saving.grid, b)]
        bins = saving.final[part(saving.final, b)]
        if b < len(saving.final):
            for k in range(size - 1):
                per_gap[k] = 1 / (bins[k + 1] - bins[k])
        total = 0.0
        for p in range(states):
            mass = opening[b, p]
            line(grid, saving.spending[b, p, 0], grid, work)
            for t, chance in enumerate(saving.chances[part(saving.chances, b)]):
                if chance > 0:
                    _save(saving, b, p, t, work, guesses[p, t, 0], saved)
                    _land(bins, per_gap, saved, mass, chance, guesses[p, t, 1], landed)
                    for k in range(size):
                        total += chance * mass[k] * saved[k]
            for k in range(size):
                final[b, p, k] = landed[0, k] + landed[1, k]
                landed[0, k] = landed[1, k] = 0.0
        assets[b] = total


@kernel
def on_ends(up: Array, mass: Array) -> Array:
    """Return a mass (member, P, K) on two nodes, the second with the shares `up` (member, K)."""
    out = np.empty((*mass.shape[:2], 2))
    for b in range(len(mass)):
        share = up[part(up, b)]
        for p in range(mass.shape[1]):
            low = high = 0.0
            for k in range(share.size):
                low += mass[b, p, k] * (1 - share[k])
                high += mass[b, p, k] * share[k]
            out[b, p, 0] = low
            out[b, p, 1] = high
    return out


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
