"""A batch of dates or ages, each with its own policy and grids: histograms and expectations.

Tables have a first axis of B members, or of one that serves them all. The tuples are:

arrival
    (weights, index, share, transition, newborns): what each growth factor passes on (B, G), its
    lottery (B, G, K), the Markov move (P, P), and the mass that is born (B, P, K).
decision
    (grid, spending, x, terms, chances, final): the policy, cash as `sweep` takes it, the
    transitory chances (B, T), and the grid of final assets (B, K).
"""

from typing import Any

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE, along, combine, line, part


@inline
def _save(decision: Any, b: int, p: int, t: int, work: Array, saved: Array) -> None:
    """Fill `saved` with final assets, given the policy's `line` in `work`."""
    grids, _, x, terms, _, _ = decision
    grid = grids[part(grids, b)]
    points = x[part(x, b), min(p, x.shape[1] - 1), min(t, x.shape[2] - 1)]
    for k in range(along(work, grid, points, terms[0, b, p, t], terms[1, b, p, t], saved)):
        saved[k] = grid[0]


@inline
def _split(final: Array, saved: Array, index: Array, share: Array) -> None:
    """Find the lottery of rising `saved`. Below the grid it keeps the mean, with shares below 0."""
    j, last = np.uint64(0), np.uint64(final.size - 2)
    for k in range(saved.size):
        while saved[k] >= final[j + ONE] and j < last:
            j += ONE
        index[k], share[k] = j, min((saved[k] - final[j]) / (final[j + ONE] - final[j]), 1.0)


@kernel
def lotteries(decision: Any, index: Array, share: Array) -> None:
    """Fill in the lottery on final assets, (B, P, T, K), of every state that can occur."""
    grid, spending, _, _, chances, final = decision
    work, saved = np.empty((2, grid.shape[1])), np.empty(final.shape[1])
    for b in range(index.shape[0]):
        nodes = grid[part(grid, b)]
        for p in range(index.shape[1]):
            line(nodes, spending[b, p, 0], nodes, work)
            for t in range(index.shape[2]):
                if chances[part(chances, b)][t] > 0:
                    _save(decision, b, p, t, work, saved)
                    _split(final[part(final, b)], saved, index[b, p, t], share[b, p, t])


@inline
def _arrive(arrival: Any, b: int, before: Array, carried: Array, out: Array) -> None:
    weights, index, share, transition, newborns = arrival
    own, at, up, born = (
        weights[part(weights, b)],
        index[part(index, b)],
        share[part(share, b)],
        newborns[part(newborns, b)],
    )
    source, factor = before, own[0]
    if at.size:  # otherwise the grids are the same, and nothing grows
        source, factor = carried, 1.0
        for p in range(out.shape[0]):
            for k in range(out.shape[1]):
                carried[p, k] = 0.0
            for g in range(own.size):
                for k in range(out.shape[1] if own[g] else 0):
                    j, moving = np.uint64(at[g, k]), own[g] * before[p, k]
                    carried[p, j] += moving * (1 - up[g, k])
                    carried[p, j + ONE] += moving * up[g, k]
    for q in range(out.shape[0]):
        target = out[q]
        combine(transition[:, q], source, target)
        for k in range(target.size):
            target[k] = factor * target[k] + born[q, k]


@inline
def _spread(final: Array, saved: Array, mass: Array, chance: float, out: Array) -> float:
    """Add `chance` times `mass` to `out` by the lottery of `_split`, and return its savings."""
    j, k, size, last = np.uint64(0), np.uint64(0), np.uint64(saved.size), np.uint64(final.size - 2)
    while k < size:
        low, high, heads, beyond = final[j], final[j + ONE], 0.0, 0.0
        while k < size and (saved[k] < high or j == last):
            heads += mass[k]
            beyond += mass[k] * (min(saved[k], high) - low)
            k += ONE
        up = min(beyond / (high - low), heads)
        out[j] += chance * (heads - up)
        out[j + ONE] += chance * up
        j += ONE
    total = 0.0
    for i in range(size):
        total += mass[i] * saved[i]
    return chance * total


@kernel
def carry(
    arrival: Any, decision: Any, before: Array, opening: Array, after: Array, assets: Array
) -> None:
    """Move each member's mass `before` through its shocks to `opening`, and on to `after`.

    Members are taken in order, so `before` may overlap `after`. `assets` gets their totals.
    """
    grid, spending, _, _, chances, final = decision
    work, carried = np.empty((2, grid.shape[1])), np.empty(opening.shape[1:])
    saved = np.empty(final.shape[1])
    for b in range(len(opening)):
        _arrive(arrival, b, before[part(before, b)], carried, opening[b])
        total, nodes = 0.0, grid[part(grid, b)]
        for p in range(opening.shape[1]):
            mass, out = opening[b, p], after[b, p]
            out[:] = 0.0
            line(nodes, spending[b, p, 0], nodes, work)
            for t, chance in enumerate(chances[part(chances, b)]):
                if chance > 0:
                    _save(decision, b, p, t, work, saved)
                    total += _spread(final[part(final, b)], saved, mass, chance, out)
        assets[b] = total


@inline
def _blend(values: Array, index: Array, share: Array, weight: float, out: Array) -> None:
    """Add `weight` times the mean of `values` under a lottery to `out`."""
    for k in range(out.size if weight else 0):
        j = np.uint64(index[k])
        out[k] += weight * (values[j] + share[k] * (values[j + ONE] - values[j]))


@kernel
def expectations(arrival: Any, saving: Any, discount: Array, values: Array, out: Array) -> None:
    """Fill ``out[n]`` (B, P, K) with what final assets lead one to expect n + 1 periods later.

    `values` is the outcome by opening cell, and is left as the outcome expected as many periods
    ahead as `out` is long. Several members are ages, and a lone one follows itself. `saving`
    holds the transitory chances and the `lotteries`, and `discount` is (B, P).
    """
    (weights, index, share, transition, _), (chances, saved, up) = arrival, saving
    ages, states, size = values.shape
    mixed, step = np.empty(size), int(ages > 1)
    for n in range(len(out)):
        out[n] = 0.0
        alive = ages - step * (n + 1)  # the ages that last that long
        for b in range(alive):
            own, at = weights[part(weights, b + step)], index[part(index, b + step)]
            for p in range(states):
                target = mixed if at.size else out[n, b, p]
                combine(transition[p], values[b + step], target)
                factor = discount[b, p] * (1.0 if at.size else own[0])
                for k in range(size):
                    target[k] *= factor
                for g in range(len(at)):
                    _blend(mixed, at[g], share[part(share, b + step)][g], own[g], out[n, b, p])
        values[:] = 0.0
        for b in range(alive):
            for p in range(states):
                for t, chance in enumerate(chances[part(chances, b)]):
                    _blend(out[n, b, p], saved[b, p, t], up[b, p, t], chance, values[b, p])


@kernel
def cumulate(news: Array) -> None:
    """Turn fake-news matrices (output, t, s) into Jacobians, by summing down their diagonals."""
    for i in range(len(news)):
        for t in range(1, news.shape[1]):
            for s in range(news.shape[2] - 1):
                news[i, t, s + 1] += news[i, t - 1, s]
