"""Simulation of an economy with aggregate risk, many periods to a call.

Arrays are padded to a common size over the I types. The tuples are:

space
    (center, inverse, nodes, counts): the polynomial interpolation over the rule's variables.
tables
    (savings, inflow, labor), each (I, Z, X × W, P, T, N) on X nodes of the rule's variables and W
    gaps between log labor and its forecast; then (gaps, forecast) and (incoming, grid). `labor`
    is empty unless hours are a choice, and an `inflow` that is linear has only its two ends.

`path[t]` is the aggregate state before date t and `path[t + 1]` that of date t. Row t of `record`
holds the rule's variables, then the labor gap, households' inflow and their final assets.
"""

from typing import Any

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import ONE, combine, search, walk
from hetmacro.kernels.panel import mix, pick, uniform

REACH = 1.25  # how far capital may stray, in half-widths of its grid, before a run stops


@inline
def lagrange(nodes: Array, count: int, j: int, u: float) -> float:
    """Return the polynomial that is one at node j and zero at the others."""
    weight = 1.0
    for k in range(count):
        if k != j:
            weight *= (u - nodes[k]) / (nodes[j] - nodes[k])
    return weight


@kernel
def node_weights(space: Any, x: Array, out: Array) -> float:
    """Fill `out` with each node's weight at `x`, and return the scaled first variable."""
    center, inverse, nodes, counts = space
    out[0], size, first = 1.0, 1, 0.0
    for d in range(center.size):
        u = 0.0
        for e in range(d + 1):
            u += inverse[d, e] * (x[e] - center[e])
        if d == 0:
            first = u
        for old in range(size - 1, -1, -1):
            weight = out[old]
            for j in range(counts[d]):
                out[old * counts[d] + j] = weight * lagrange(nodes[d], counts[d], j, u)
        size *= counts[d]
    return first


@kernel
def all_node_weights(space: Any, x: Array, out: Array) -> None:
    """Do as `node_weights` does, for each row."""
    for i in range(len(x)):
        node_weights(space, x[i], out[i])


@kernel
def on_ends(incoming: Array, opening: Array) -> Array:
    """Return the mass moved to the two ends of its grid, with the same means."""
    ends = np.empty((*opening.shape[:3], 2))
    for i in range(opening.shape[0]):
        low, high = incoming[i, 0], incoming[i, -1]
        for p in range(opening.shape[1]):
            for t in range(opening.shape[2]):
                heads = held = 0.0
                for n in range(opening.shape[3]):
                    heads += opening[i, p, t, n]
                    held += opening[i, p, t, n] * (incoming[i, n] - low)
                ends[i, p, t, 0], ends[i, p, t, 1] = (
                    heads - held / (high - low),
                    held / (high - low),
                )
    return ends


@kernel
def expected(table: Array, z: int, node: int, opening: Array) -> float:
    """Return the total of a table's entries at one node, over the mass `opening`."""
    total = 0.0
    for i in range(opening.shape[0]):
        for p in range(opening.shape[1]):
            for t in range(opening.shape[2]):
                for n in range(opening.shape[3]):
                    total += opening[i, p, t, n] * table[i, z, node, p, t, n]
    return total


@kernel
def clear_labor(tables: Any, z: int, weights: Array, opening: Array) -> float:
    """Return the gap from forecast log labor at which households supply what firms hire."""
    labor, gaps, forecast = tables[2], tables[3], tables[4]
    supply, planned = np.zeros(3), 0.0
    for x in range(weights.size):
        planned += weights[x] * forecast[z, x]
        for j in range(3):
            supply[j] += weights[x] * expected(labor, z, 3 * x + j, opening)
    step = gaps[2]
    slope = (supply[2] - supply[0]) / (2 * step)
    bend = (supply[2] - 2 * supply[1] + supply[0]) / (2 * step * step)
    gap = 0.0
    for _ in range(8):  # Newton's method, which needs three or four
        hired = np.exp(planned + gap)
        gap -= (supply[1] + gap * (slope + gap * bend) - hired) / (slope + 2 * gap * bend - hired)
    return gap


@kernel
def decide(tables: Any, z: int, weights: Array, opening: Array, policy: Array, row: Array) -> None:
    """Fill `policy` with this period's savings, and record the labor gap and the inflow."""
    savings, inflow, labor, gaps = tables[0], tables[1], tables[2], tables[3]
    gap = clear_labor(tables, z, weights, opening) if labor.size else 0.0
    mass = on_ends(tables[5], opening) if inflow.shape[-1] == 2 else opening
    shares, received = np.empty(savings.shape[2]), 0.0
    for node in range(shares.size):
        x, j = divmod(node, gaps.size)
        shares[node] = weights[x] * lagrange(gaps, gaps.size, j, gap)
        received += shares[node] * expected(inflow, z, node, mass)
    row[-3], row[-2] = gap, received
    for i in range(policy.shape[0]):
        combine(shares, savings[i, z].reshape(shares.size, -1), policy[i].ravel())


@kernel
def arrive(shocks: Any, before: int, z: int, mass: Array, carried: Array, opening: Array) -> None:
    """Move the final `mass` (I, P, N) through growth, death and the Markov chain."""
    transition, transitory, births, newborns, growth, index, share, regrid = shocks
    size = mass.shape[2]
    for i in range(mass.shape[0]):
        source, surviving = (carried, 1.0) if regrid[i] else (mass[i], growth[i, 0])
        for p in range(mass.shape[1] * regrid[i]):
            carried[p] = 0.0
            for g in range(growth.shape[1]):
                for n in range(size):
                    j, moving = np.uint64(index[i, g, n]), growth[i, g] * mass[i, p, n]
                    carried[p, j] += moving * (1 - share[i, g, n])
                    carried[p, j + ONE] += moving * share[i, g, n]
        for q in range(mass.shape[1]):
            born, chance = births[i, z, q], surviving * transition[i, before, z, 0, q]
            for n in range(size):
                opening[i, q, 0, n] = born * newborns[i, n] + chance * source[0, n]
            for p in range(1, mass.shape[1]):
                chance = surviving * transition[i, before, z, p, q]
                if chance != 0:
                    for n in range(size):
                        opening[i, q, 0, n] += chance * source[p, n]
            for t in range(opening.shape[2] - 1, -1, -1):
                chance = transitory[i, t]
                if t or chance != 1:
                    for n in range(size):
                        opening[i, q, t, n] = chance * opening[i, q, 0, n]


@kernel
def advance(grid: Array, policy: Array, opening: Array, mass: Array) -> None:
    """Fill `mass` by Young's lottery on the savings in `policy`."""
    mass[:] = 0.0
    for i in range(mass.shape[0]):
        nodes = grid[i]
        for p in range(mass.shape[1]):
            for t in range(policy.shape[2]):
                j = np.uint64(0)
                for n in range(policy.shape[3]):
                    moving = opening[i, p, t, n]
                    if moving > 1e-100:  # keeps clear of subnormal numbers, which are slow
                        saved = policy[i, p, t, n]
                        j = walk(nodes, saved, j)
                        share = (saved - nodes[j]) / (nodes[j + ONE] - nodes[j])
                        up = moving * min(max(share, 0.0), 1.0)
                        mass[i, p, j] += moving - up
                        mass[i, p, j + ONE] += up


@kernel
def holdings(grid: Array, mass: Array) -> float:
    """Return total assets."""
    total = 0.0
    for i in range(mass.shape[0]):
        for p in range(mass.shape[1]):
            for n in range(mass.shape[2]):
                total += mass[i, p, n] * grid[i, n]
    return total


@kernel
def run_histogram(
    start: int,
    stop: int,
    path: Array,
    carry: Array,
    space: Any,
    tables: Any,
    shocks: Any,
    record: Array,
    opening: Array,
    mass: Array,
) -> int:
    """Move `mass` from date `start` to `stop`, or until capital strays. Return the date reached."""
    grid, weights = tables[6], np.empty(tables[4].shape[1])
    carried, policy = np.empty(mass.shape[1:]), np.empty_like(opening)
    assets = holdings(grid, mass)
    for date in range(start, stop):
        z, row = path[date + 1], record[date]
        row[0] = np.log(assets * carry[z])
        if not abs(node_weights(space, row, weights)) <= REACH:
            return date
        arrive(shocks, path[date], z, mass, carried, opening)
        decide(tables, z, weights, opening, policy, row)
        advance(grid, policy, opening, mass)
        row[-1] = assets = holdings(grid, mass)
    return stop


@kernel
def match_unemployment(key: np.uint64, rate: float, states: Array) -> None:
    """Flip households at random until the unemployed, the even states, are `rate` of them."""
    surplus = -int(rate * states.size + 0.5)
    for state in states:
        surplus += 1 - (state & 1)
    tries = 0
    while surplus != 0:
        h = int(uniform(key, tries) * states.size)
        tries += 1
        if (states[h] & 1) == (surplus < 0):
            states[h] ^= 1
            surplus += 1 if surplus < 0 else -1


@kernel
def run_panel(
    start: int,
    stop: int,
    path: Array,
    carry: Array,
    space: Any,
    tables: Any,
    shocks: Any,
    record: Array,
    opening: Array,
    assets: Array,
    states: Array,
) -> int:
    """Do as `run_histogram` does, for households with these final `assets` and `states`."""
    keys, bounds, weight, transition, shares, transitory, edges, growth, unemployment = shocks
    incoming, grid, weights = tables[5], tables[6], np.empty(tables[4].shape[1])
    policy, along = np.empty_like(opening), np.empty(assets.size)
    segment, types = np.empty(assets.size, np.int64), np.empty(assets.size, np.int64)
    drawn, total = np.empty(assets.size, np.uint64), 0.0
    for i in range(keys.size):
        types[bounds[i] : bounds[i + 1]] = i
        total += weight[i] * assets[bounds[i] : bounds[i + 1]].sum()
    for date in range(start, stop):
        before, z, row = path[date], path[date + 1], record[date]
        row[0] = np.log(total * carry[z])
        if not abs(node_weights(space, row, weights)) <= REACH:
            return date
        opening[:] = 0.0
        for i in range(keys.size):
            stream, moves = mix(keys[i], date), transition[i, before, z]
            lives, births, brief = edges[i], shares[i, z], transitory[i]
            for h in range(bounds[i], bounds[i + 1]):
                counter = 4 * (h - bounds[i])
                g = pick(lives, stream, counter)
                if g == growth.shape[1]:
                    assets[h], states[h] = 0.0, pick(births, stream, counter + 1)
                else:
                    assets[h] /= growth[i, g]
                    states[h] = pick(moves[states[h]], stream, counter + 1)
                drawn[h] = pick(brief, stream, counter + 2)
            if unemployment[i, z] >= 0:
                own = states[bounds[i] : bounds[i + 1]]
                match_unemployment(mix(stream, -2), unemployment[i, z], own)
        search(incoming, types, assets, segment, along)
        for h in range(assets.size):
            m, p, j = np.uint64(types[h]), np.uint64(states[h]), np.uint64(segment[h])
            opening[m, p, drawn[h], j] += weight[m] * (1 - along[h])
            opening[m, p, drawn[h], j + ONE] += weight[m] * along[h]
        decide(tables, z, weights, opening, policy, row)
        total = 0.0
        for h in range(assets.size):
            m, p, j = np.uint64(types[h]), np.uint64(states[h]), np.uint64(segment[h])
            low, high = policy[m, p, drawn[h], j], policy[m, p, drawn[h], j + ONE]
            assets[h] = min(max(low + along[h] * (high - low), grid[m, 0]), grid[m, -1])
            total += weight[m] * assets[h]
        row[-1] = total
    return stop
